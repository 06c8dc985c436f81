#!/usr/bin/env python3
"""Prints the tables of docs/performance.md and docs/cluster.md. Each peer runs in the same run, and must agree."""

import math
import re
import subprocess
import sys
import zipfile
from collections.abc import Sequence
from functools import partial

from cases import CASES, FORMS, Case, by_window, duckdb_sql, duckdb_table, perennial_sql
from harness import Bench, Job, heading, main, on_duckdb, row, timed


def check(name: str, ours: Sequence[str], theirs: Sequence[str | float]) -> None:
    if not all(math.isclose(float(a), float(b), rel_tol=1e-9) for a, b in zip(ours, theirs, strict=True)):
        sys.exit(f"{name}: the results differ: {ours} and {theirs}")


def mining(bench: Bench, name: str) -> str:
    return perennial_sql(bench.table(CASES[name].stream), CASES[name])


def race(bench: Bench) -> None:
    heading("case", "snippets", "DuckDB, s", "Perennial, s", "times faster", "decoding alone, s", "peak, MB")
    for name, case in CASES.items():
        ours = mining(bench, name)
        peers = [partial(on_duckdb, duckdb_sql(bench.table(case.stream), case, form)) for form in FORMS]
        columns = ["ts", "src", "dst"] + ["rel"] * case.stream.startswith("overflow")
        decoded = [f"count({column})" for column in columns] + ["max(seq)"] * (case.max_size > 1)
        floor = f"SELECT {', '.join(decoded)} FROM '{bench.table(case.stream)}'"
        answer = bench.sql(ours)[0]
        for form in peers:
            check(name, answer, form()[0])
        *forms, own, decoding = bench.seconds(*peers, partial(bench.sql, ours), partial(bench.sql, floor))
        peer = min(forms)
        row(name, f"{int(answer[0]):,}", peer, own, peer / own, decoding, bench.peak_megabytes(ours))


def jobs(bench: Bench) -> None:
    heading("job", "peer", "peer, s", "Perennial, s", "peer / Perennial")

    def compare(job: str, peer: str, theirs: Job, ours: Job) -> None:
        times = bench.seconds(theirs, ours)
        row(job, peer, *times, times[0] / times[1])

    path, top = bench.table("overflow_x20"), "SELECT snippet, p FROM ({}) ORDER BY p DESC LIMIT 10"
    ours, theirs = f"FROM persistence_table('{path}')", duckdb_table(path)
    check("top ten", [p for _, p in bench.sql(top.format(ours))], [p for _, p in on_duckdb(top.format(theirs))])
    compare(
        "top ten of overflow_x20, with text",
        "DuckDB",
        partial(on_duckdb, top.format(theirs)),
        partial(bench.sql, top.format(ours)),
    )
    copy = f"COPY ({{}}) TO '{bench.scratch}/table.parquet'"
    compare(
        "COPY of its whole table",
        "DuckDB",
        partial(on_duckdb, copy.format(theirs)),
        partial(bench.sql, copy.format(ours)),
    )
    report = partial(bench.run, "report", str(path), "-o", "report.html")
    compare("its report", "the COPY above", partial(bench.sql, copy.format(ours)), report)
    print(f"The report is {(bench.scratch / 'report.html').stat().st_size / 1e6:.2f} MB.", file=sys.stderr)
    every_column = f"SELECT max(snippet), sum(frequency + gaps), max(last_ts - first_ts), sum(w + f + s + p) {ours}"
    compare("its report", "its table, unsaved", partial(bench.sql, every_column), report)

    darpa = bench.table("darpa")
    motifs = partial(bench.sql, perennial_sql(darpa, Case("darpa", 3, 60, "order")))
    compare(
        "darpa, size 3, 60 s, order view",
        "DuckDB at size 1",
        partial(on_duckdb, duckdb_sql(darpa, CASES["darpa-k1"], by_window)),
        motifs,
    )
    with zipfile.ZipFile(bench.data / "darpa_original.zip") as archive:
        text = archive.extract("darpa_original.csv", bench.scratch)
    columns = "{'src': 'TEXT', 'dst': 'TEXT', 'ts': 'TIMESTAMP', 'label': 'TEXT'}"
    read = f"read_csv('{text}', header = false, columns = {columns}, timestampformat = '%m/%d/%Y-%H:%M', ignore_errors = true)"
    ingest = partial(bench.run, "ingest", text, "-o", "store", "--overwrite", "--rejects", "rejects.csv")
    compare(
        "ingest of the DARPA CSV",
        "DuckDB: read, sort, write",
        partial(on_duckdb, copy.format(f"FROM {read} ORDER BY ts")),
        ingest,
    )
    for name in ("email_x60-k1", "overflow_x20-k1", "overflow_x20-k2"):
        one, two = (partial(bench.sql, mining(bench, name), "--threads", threads) for threads in "12")
        compare(f"{name} on two threads", "one thread", one, two)


def memory(bench: Bench) -> None:
    heading("under `--memory-limit 256M`", "peak, MB", "s", "without the limit: peak, MB", "s")
    grouped = f"SELECT persistence(ts) AS p FROM '{bench.table('overflow_x20')}' GROUP BY src, dst"
    queries = {
        "overflow_x20-k2": mining(bench, "overflow_x20-k2"),
        "overflow_x20, `GROUP BY src, dst`": f"SELECT count(*), sum(p) FROM ({grouped})",
    }
    limit = ("--memory-limit", "256M")
    for name, sql in queries.items():
        check(name, bench.sql(sql, *limit)[0], bench.sql(sql)[0])
        limited, free = bench.seconds(partial(bench.sql, sql, *limit), partial(bench.sql, sql))
        row(name, bench.peak_megabytes(sql, *limit), limited, bench.peak_megabytes(sql), free)


def synthetic(rows: int, max_size: int) -> str:
    edges = f"synthetic_edges(rows => {rows}, nodes => 265, per_day => 500000)"
    return f"SELECT count(*), sum(frequency), sum(p) FROM persistence_table({edges}, {max_size}, 1)"


def scale(bench: Bench) -> None:
    heading("size", "rows", "s", "ten times the rows, s", "ratio")
    for max_size, rows in ((1, 30_000_000), (2, 5_000_000), (3, 2_000_000)):
        small, large = bench.seconds(*(partial(bench.sql, synthetic(count, max_size)) for count in (rows, 10 * rows)))
        row(max_size, f"{rows:,}", small, large, large / small)


def billions(bench: Bench) -> None:
    heading("updates", "s", "peak, MB")
    peaks = []
    seconds = timed(lambda: peaks.append(bench.peak_megabytes(synthetic(3_000_000_000, 1))))
    row("3,000,000,000", seconds, peaks[0])


def cluster(bench: Bench) -> None:
    servers: list[subprocess.Popen[str]] = []

    def start(*arguments: str) -> str:
        servers.append(subprocess.Popen([bench.binary, *arguments], stderr=subprocess.PIPE, text=True))
        assert servers[-1].stderr
        return str(servers[-1].stderr.readline().split()[-1])

    try:
        flags = ("--cluster", start("scheduler", "--port", "0"))
        for _ in range(2):
            start("executor", *flags, "--threads", "1")
        heading("case", "embedded, s", "two one-core executors, s", "ratio", "states shuffled", "bytes shuffled")
        for name in ("email_x60-k1", "overflow_x20-k1", "overflow_x20-k2"):
            here = partial(bench.sql, mining(bench, name), "--threads", "2")
            there = partial(here, *flags)
            check(name, there()[0], here()[0])
            embedded, remote = bench.seconds(here, there)
            plan = str(bench.sql(f"EXPLAIN ANALYZE {mining(bench, name)}", "--threads", "2", *flags))
            row(
                name,
                embedded,
                remote,
                remote / embedded,
                *re.findall(r"states_shuffled=([^,\]]+)", plan),
                *re.findall(r"bytes_shuffled=([^,\]]+)", plan),
            )
    finally:
        for server in reversed(servers):
            server.terminate()
            server.wait()


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (race, jobs, memory, scale, billions, cluster)}, ["race"])
