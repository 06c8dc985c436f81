#!/usr/bin/env python3
"""Prints the tables of everyday jobs in docs/performance.md. Each peer runs in the same run, and must agree."""

import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from cases import Case, perennial_sql
from everyday_files import file
from everyday_peers import duckdb_edges, duckdb_table, polars_copy, polars_running_counts, polars_top_ten
from harness import Bench, Job, heading, main, on_duckdb, row

FOLDER = Path(tempfile.gettempdir()) / "perennial-everyday"
ROWS = 10_000_000
TOP = "ORDER BY p DESC LIMIT 10"
TEXT_FILES = {"CSV": "trips.csv", "CSV, gzipped": "trips.csv.gz", "Zeek TSV": "conn.log", "Zeek JSON": "conn.json"}
Rows = Sequence[Sequence[str | float]]
Peers = tuple[Callable[[], object], Callable[[], object]]


def check(job: str, ours: Rows, theirs: Rows) -> None:
    pairs = (pair for rows in zip(ours, theirs, strict=True) for pair in zip(*rows, strict=True))
    if not all(math.isclose(float(a), float(b), rel_tol=1e-8) for a, b in pairs):
        sys.exit(f"{job}: the results differ: {ours} and {theirs}")


def top_ten(path: Path) -> str:
    return f"SELECT frequency, p FROM persistence_table('{path}') {TOP}"


def grouped(relation: str) -> str:
    return f"SELECT count(*), persistence(ts) AS p FROM {relation} GROUP BY src, dst {TOP}"


def top_ten_peers(path: Path) -> tuple[Callable[[], Rows], Callable[[], Rows]]:
    table = duckdb_table(duckdb_edges(path))
    return partial(on_duckdb, f"SELECT frequency, p FROM ({table}) {TOP}"), partial(polars_top_ten, path)


def jobs(bench: Bench) -> None:
    heading("job", "DuckDB, s", "Polars, s", "Perennial, s", "times faster", "peak, MB")

    def timed(job: str, arguments: Sequence[str], peers: Peers) -> None:
        duckdb, polars, own = bench.seconds(*peers, partial(bench.run, *arguments))
        row(job, duckdb, polars, own, min(duckdb, polars) / own, bench.peak_of(*arguments))

    def compared(job: str, sql: str, peers: tuple[Callable[[], Rows], Callable[[], Rows]]) -> None:
        for peer in peers:
            check(job, bench.sql(sql), peer())
        timed(job, ["-c", sql], peers)

    parquet = {
        "sorted Parquet": "sorted.parquet",
        "unsorted Parquet": "unsorted.parquet",
        "a million names": "pairs.parquet",
    }
    paths = {kind: file(FOLDER, name, ROWS) for kind, name in (TEXT_FILES | parquet).items()}
    csv, ordered, pairs = paths["CSV"], paths["sorted Parquet"], paths["a million names"]
    for kind, path in paths.items():
        compared(f"top ten, {kind}", top_ten(path), top_ten_peers(path))
    compared("`GROUP BY src, dst`, CSV", grouped(f"read_edges('{csv}')"), top_ten_peers(csv))
    for kind in ("sorted Parquet", "a million names"):
        compared(f"`GROUP BY src, dst`, {kind}", grouped(f"'{paths[kind]}'"), top_ten_peers(paths[kind]))

    copies = [bench.scratch / f"{name}.parquet" for name in ("perennial", "duckdb", "polars")]
    copy = partial(on_duckdb, f"COPY ({duckdb_table(duckdb_edges(pairs))}) TO '{copies[1]}'")
    ours = f"COPY (FROM persistence_table('{pairs}')) TO '{copies[0]}'"
    timed("`COPY` of the table, a million names", ["-c", ours], (copy, partial(polars_copy, pairs, copies[2])))
    sums = [on_duckdb(f"SELECT count(snippet), sum(frequency), sum(gaps), sum(p) FROM '{path}'") for path in copies]
    for theirs in sums[1:]:
        check("COPY", sums[0], theirs)
    timed("`report`, CSV, against a top ten", ["report", str(csv), "-o", "report.html"], top_ten_peers(csv))
    running = f"SELECT row_number() OVER (PARTITION BY src, dst ORDER BY ts) AS n FROM ({duckdb_edges(ordered)})"
    compared(
        "`anomalies`, against a running count",
        f"SELECT count(score), sum(frequency) FROM anomalies('{ordered}')",
        (partial(on_duckdb, f"SELECT count(*), sum(n) FROM ({running})"), partial(polars_running_counts, ordered)),
    )


def watch(bench: Bench) -> None:
    heading("on the CSV", "million rows a second", "against `anomalies`")
    path = file(FOLDER, "trips.csv", ROWS)

    def piped(*flags: str) -> None:
        with path.open("rb") as rows:
            subprocess.run([bench.binary, "watch", "-", *flags], stdin=rows, capture_output=True, check=True)

    runs: dict[str, Job] = {
        "`anomalies`": partial(bench.sql, f"SELECT count(*) FROM anomalies('{path}') WHERE level = 3"),
        "`watch`": partial(piped, "--min-level", "3"),
        "`watch --alerts`": partial(piped, "--alerts"),
    }
    times = bench.seconds(*runs.values())
    for name, seconds in zip(runs, times):
        row(name, ROWS / 1e6 / seconds, times[0] / seconds)


def motifs(bench: Bench) -> None:
    heading("motifs of size 3 in email, by window", "s", "times as long")
    windows = {"an hour": 3600, "a day": 86_400, "a week": 604_800, "30 days": 2_592_000}
    queries = (perennial_sql(bench.table("email"), Case("email", 3, window, "order")) for window in windows.values())
    times = bench.seconds(*(partial(bench.sql, sql) for sql in queries))
    for name, seconds in zip(windows, times):
        row(name, seconds, seconds / times[0])


def tenfold(bench: Bench) -> None:
    """Each large file takes up to 14 GB, and so is removed once it is not needed."""
    heading("under `--memory-limit 1G`", "s", "ten times the rows, s", "ratio", "peak, MB")
    limit = ("--memory-limit", "1G")
    queries: list[tuple[str, str, Callable[[Path], str]]] = [
        ("`GROUP BY src, dst`, CSV", "trips.csv", lambda path: grouped(f"read_edges('{path}')")),
        *((f"top ten, {kind}", name, top_ten) for kind, name in TEXT_FILES.items()),
    ]
    for job, name, sql in queries:
        small, large = (file(FOLDER, name, rows) for rows in (ROWS, 10 * ROWS))
        times = bench.seconds(*(partial(bench.sql, sql(path), *limit) for path in (small, large)))
        row(job, *times, times[1] / times[0], bench.peak_megabytes(sql(large), *limit))
        # The gzipped file is made from the CSV.
        if name != "trips.csv":
            for path in large.parent.iterdir():
                path.unlink()


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (jobs, watch, motifs, tenfold)}, ["jobs", "watch", "motifs"])
