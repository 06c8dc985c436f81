#!/usr/bin/env python3
"""Prints the tables of docs/findings.md: findings on shuffled times, planted beacons, injected routes, and speed."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from harness import Bench, heading, main, row

DAY = 86400
SHAPES = ("steady", "late", "office", "retries", "mixed", "decoy")
JITTERS, MISSED, PERIODS = (0, 0.1, 0.25, 0.5), (0, 0.1, 0.3), (30, 300, 1800)
MIN_CALLS = 30
SEEDS = range(1, 4)
STREAMS = {
    "taxis": "(FROM read_edges('{data}/green_tripdata_2025-11.parquet') WHERE month(ts) = 11 AND year(ts) = 2025)",
    "Eu Email": "'{tables}/email.parquet'",
    "CollegeMsg": "read_edges('{data}/CollegeMsg.txt.gz')",
    "MathOverflow": "'{tables}/overflow.parquet'",
    "office-http": "'{data}/office-http.parquet'",
    "ctu13-6": "'{data}/labelled/ctu13-6.parquet'",
    "iot23-34": "'{data}/labelled/iot23-34.parquet'",
    "ait-shaw": "'{data}/labelled/ait-shaw.parquet'",
    "DARPA": "'{tables}/darpa.parquet'",
}


def load(bench: Bench, stream: str) -> pd.DataFrame:
    """The stream, with ts in seconds."""
    source = STREAMS[stream].format(data=bench.data, tables=bench.tables)
    bench.sql(f"COPY (SELECT ts, src, dst FROM {source}) TO 'stream.parquet'")
    rows = pd.read_parquet(bench.scratch / "stream.parquet").astype({"src": str, "dst": str})
    if rows.ts.dtype.kind == "M":
        rows["ts"] = rows.ts.to_numpy().astype("datetime64[us]").astype("int64") / 1e6
    return rows


def ask(bench: Bench, sql: str, rows: pd.DataFrame) -> list[list[str]]:
    rows.sort_values("ts", kind="stable").to_parquet(bench.scratch / "edges.parquet", index=False)
    return bench.sql(sql, "-t", "edges=edges.parquet")


def real_and_shuffled(bench: Bench, rows: pd.DataFrame, arguments: str = "") -> tuple[str, str]:
    orders = [rows.ts.to_numpy(), *(np.random.default_rng(seed).permutation(rows.ts.to_numpy()) for seed in SEEDS)]
    sql = f"SELECT count(*) FROM findings(edges{arguments})"
    real, *shuffled = (int(ask(bench, sql, rows.assign(ts=times))[0][0]) for times in orders)
    return f"{real:,}", f"{np.mean(shuffled):.1f}"


def chance(bench: Bench) -> None:
    larger = {"taxis": 1800, "Eu Email": 600, "CollegeMsg": 3600, "MathOverflow": 3600, "ctu13-6": 0.05}
    heading("stream", "findings", "shuffled", "pairs, shuffled", "motifs, shuffled")
    for stream in STREAMS:
        rows, window = load(bench, stream), f", max_duration => {larger.get(stream, 1)}"
        pairs = real_and_shuffled(bench, rows, f"{window}, max_size => 2")[1]
        motifs = real_and_shuffled(bench, rows, f"{window}, max_size => 3, view => 'order'")[1]
        row(stream, *real_and_shuffled(bench, rows), pairs, motifs)


def calls(
    rng: np.random.Generator, ends: tuple[float, float], period: int, case: tuple[str, float, float]
) -> np.ndarray:
    """The times of a beacon, whose gaps are uniform within its jitter. They are none if it has too few calls."""
    (start, end), (shape, jitter, missed) = ends, case
    gaps = period * (1 + jitter * rng.uniform(-1, 1, int(2 * (end - start) / period) + 9))
    times = start - period * rng.random() + np.cumsum(gaps) + rng.normal(0, 0.02, len(gaps))
    times = times[(rng.random(len(times)) >= missed) & (times >= start) & (times <= end - 2)]
    if shape == "late":
        times = times[times > start + 0.75 * (end - start)]
    if shape == "office":
        times = times[(times % DAY >= 9 * 3600) & (times % DAY < 17 * 3600)]
    if len(times) < MIN_CALLS:
        return times[:0]
    if shape == "retries":
        again = [(times + rng.uniform(0.1, 2, len(times)))[rng.random(len(times)) < 0.5] for _ in range(2)]
        times = np.concatenate([times, *again])
    if shape == "mixed":
        times = np.concatenate([times, rng.uniform(start, end, round(0.3 * len(times)))])
    return rng.uniform(start, end, len(times)) if shape == "decoy" else times


def planted(bench: Bench, rows: pd.DataFrame, seed: int) -> list[tuple[str, bool, bool, bool]]:
    """For each beacon: its shape, and whether it is found, with its period right to 10%, and in the first 20."""
    rng, host, results = np.random.default_rng(seed), rows.src.mode()[0], []
    for case in itertools.product(SHAPES, JITTERS, MISSED):
        times = {period: calls(rng, (rows.ts.min(), rows.ts.max()), period, case) for period in PERIODS}
        added = [pd.DataFrame({"ts": times[period], "src": host, "dst": f"planted{period}"}) for period in PERIODS]
        sql = "SELECT snippet_updates(snippet)[1].dst, period, rank FROM findings(edges) WHERE kind = 'periodic'"
        found = {dst: (float(period), int(rank)) for dst, period, rank in ask(bench, sql, pd.concat([rows, *added]))}
        for period in (period for period in PERIODS if len(times[period])):
            given, rank = found.get(f"planted{period}", (0.0, 0))
            results.append((case[0], rank > 0, abs(given / period - 1) <= 0.1, 0 < rank <= 20))
    return results


def beacons(bench: Bench) -> None:
    heading("stream", "beacons", "found", "in the worst shape", "period right", "in the first 20", "decoys found")
    for stream in ("office-http", "ctu13-6", "iot23-34", "taxis"):
        table = pd.DataFrame(planted(bench, load(bench, stream), SEEDS[0]), columns=["form", "found", "right", "top"])
        real, decoys = table[table.form != "decoy"], table[table.form == "decoy"]
        worst = real.groupby("form").found.mean().min()
        shares = real.found.mean(), worst, real[real.found].right.mean(), real.top.mean()
        row(stream, len(real), *(f"{share:.0%}" for share in shares), f"{decoys.found.sum()} of {len(decoys)}")


def routes(bench: Bench) -> None:
    heading("stream", "routes found of 50, worst of ten seeds")
    sql = """WITH stream AS (FROM inject_routes(edges, seed => {}))
        SELECT count(DISTINCT snippet) FROM findings(stream)
        WHERE kind IN ('subtle', 'periodic') AND snippet IN (SELECT edge_snippet(src, dst) FROM stream WHERE injected)"""
    for stream in ("taxis", "Eu Email", "CollegeMsg", "MathOverflow"):
        rows = load(bench, stream)
        row(stream, min(int(ask(bench, sql.format(seed), rows)[0][0]) for seed in range(10)))


def speed(bench: Bench) -> None:
    heading(
        "table",
        "`persistence_table`, s",
        "`findings`, times as long",
        "under 256M: times as long",
        "peak, MB",
        "50 windows, times as long",
    )
    for name in ("email_x60", "overflow_x20"):
        path, limit = f"'{bench.table(name)}'", ("--memory-limit", "256M")
        width = int(bench.sql(f"SELECT max(ts) - min(ts) FROM {path}")[0][0]) // 50 + 1
        sources = f"persistence_table({path})", f"findings({path})", f"persistence_windows({path}, {width})"
        table, findings, windows = (
            f"SELECT count(*), sum(frequency), round(sum(p), 3) FROM {source}" for source in sources
        )
        if bench.sql(findings) != bench.sql(findings, *limit):
            raise SystemExit(f"{name}: the findings differ under a memory limit")
        jobs = [table], [findings], [findings, *limit], [windows]
        base, free, limited, windowed = bench.seconds(*(partial(bench.sql, *job) for job in jobs))
        row(name, base, free / base, limited / base, bench.peak_megabytes(findings, *limit), windowed / base)


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (chance, beacons, routes, speed)}, ["chance", "beacons", "routes"])
