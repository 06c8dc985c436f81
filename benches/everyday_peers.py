"""The everyday jobs in the fastest form that we know for DuckDB and Polars. Each reads (ts in seconds, src, dst)."""

from pathlib import Path

import polars as pl
from everyday_files import ZEEK_FIELDS, ZEEK_HEADER


def duckdb_edges(path: Path) -> str:
    zeek = 'SELECT ts::DOUBLE AS ts, "id.orig_h" AS src, "id.resp_h" AS dst FROM '
    match path.suffix:
        case ".parquet":
            return f"SELECT epoch(ts) AS ts, src, dst FROM '{path}'"
        case ".log":
            return zeek + f"read_csv('{path}', delim = '\t', skip = {len(ZEEK_HEADER)}, names = {ZEEK_FIELDS})"
        case ".json":
            return zeek + f"read_json('{path}')"
    return f"SELECT epoch(started_at) AS ts, start_station_name AS src, end_station_name AS dst FROM '{path}'"


def duckdb_table(edges: str) -> str:
    """The persistence table, in one pass over the file. Lists of times take less CPU than a window with lag()."""
    return f"""SELECT *, w * f * s AS p FROM (
        SELECT src || '->' || dst AS snippet, 1 AS size, frequency, gaps, first_ts, last_ts,
               (last_ts - first_ts + 1) / (max(last_ts) OVER () - min(first_ts) OVER () + 1) AS w,
               log10(frequency + 1) AS f,
               if(gaps > 1, 1 + (ln(last_ts - first_ts) - weighted / (last_ts - first_ts)) / ln(gaps), 1) AS s
        FROM (SELECT * EXCLUDE (g), len(g) AS gaps, list_sum([gap * ln(gap) FOR gap IN g]) AS weighted
              FROM (SELECT src, dst, len(t) AS frequency, t[1] AS first_ts, t[-1] AS last_ts,
                           list_filter(list_transform(t[2:], lambda x, i: x - t[i]), lambda gap: gap > 0) AS g
                    FROM (SELECT src, dst, list_sort(list(ts)) AS t FROM ({edges}) GROUP BY ALL))))"""


def polars_edges(path: Path) -> pl.LazyFrame:
    zeek = {"src": "id.orig_h", "dst": "id.resp_h"}
    match path.suffix:
        case ".parquet":
            return pl.scan_parquet(path).with_columns(pl.col("ts").dt.epoch("s"))
        case ".log":
            rows = pl.scan_csv(path, separator="\t", comment_prefix="#", has_header=False, new_columns=ZEEK_FIELDS)
            return rows.select("ts", **zeek)
        case ".json":
            return pl.scan_ndjson(path).select("ts", **zeek)
    seconds = pl.col("started_at").str.to_datetime("%Y-%m-%d %H:%M:%S", cache=False).dt.epoch("s")
    return pl.scan_csv(path).select(ts=seconds, src="start_station_name", dst="end_station_name")


def polars_table(path: Path) -> pl.LazyFrame:
    ts, gap, gaps, first, last = map(pl.col, ("ts", "gap", "gaps", "first_ts", "last_ts"))
    src, dst, span = pl.col("src"), pl.col("dst"), last - first
    key = src.to_physical().cast(pl.UInt64) * (1 << 32) + dst.to_physical()
    return (
        polars_edges(path)
        .with_columns(src.cast(pl.Categorical), dst.cast(pl.Categorical))
        .with_columns(key=key)
        .sort("key", "ts")
        .with_columns(gap=pl.when((pl.col("key") == pl.col("key").shift()) & (ts > ts.shift())).then(ts.diff()))
        .with_columns(weighted=gap * gap.log())
        .group_by("key")
        .agg(
            src.first(),
            dst.first(),
            pl.sum("weighted"),
            frequency=pl.len(),
            gaps=gap.count(),
            first_ts=ts.min(),
            last_ts=ts.max(),
        )
        .select(
            pl.concat_str(src.cast(pl.String), dst.cast(pl.String), separator="->").alias("snippet"),
            pl.lit(1).alias("size"),
            "frequency",
            gaps,
            first,
            last,
            w=(span + 1) / (last.max() - first.min() + 1),
            f=(pl.col("frequency") + 1).log10(),
            s=pl.when(gaps > 1).then(1 + (span.log() - pl.col("weighted") / span) / gaps.log()).otherwise(1),
        )
        .with_columns(p=pl.col("w") * pl.col("f") * pl.col("s"))
    )


def ask_polars(query: pl.LazyFrame) -> list[tuple[float, ...]]:
    return query.collect().rows()


def polars_top_ten(path: Path) -> list[tuple[float, ...]]:
    return ask_polars(polars_table(path).sort("p", descending=True).head(10).select("frequency", "p"))


def polars_running_counts(path: Path) -> list[tuple[float, ...]]:
    counts = polars_edges(path).select(n=pl.int_range(1, pl.len() + 1).over("src", "dst", order_by="ts"))
    return ask_polars(counts.select(pl.len(), pl.sum("n")))


def polars_copy(path: Path, output: Path) -> None:
    polars_table(path).sink_parquet(output)
