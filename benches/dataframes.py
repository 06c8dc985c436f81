#!/usr/bin/env python3
"""Prints the table of docs/python.md. It needs the release wheel installed."""

import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

import duckdb
import perennial
import polars as pl
from everyday import FOLDER, ROWS, check
from everyday_files import file
from everyday_peers import duckdb_table
from harness import Bench, heading, main, row

# It prints the size of the frame, and how far the query raises the peak memory, in megabytes. It needs Linux.
MEMORY = """
import re, sys, perennial, polars
status = lambda name: int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1e3
frame = polars.read_parquet(sys.argv[1])
open("/proc/self/clear_refs", "w").write("5")
before = status("VmRSS")
perennial.persistence_table(frame).to_polars()
print(frame.estimated_size() / 1e6, status("VmHWM") - before)"""
IMPORT = "import time; start = time.perf_counter(); import perennial; print(time.perf_counter() - start)"


def python(*arguments: str) -> list[float]:
    return [float(word) for word in subprocess.check_output([sys.executable, "-c", *arguments]).split()]


def ours(edges: Path | pl.DataFrame) -> pl.DataFrame:
    return perennial.persistence_table(edges).to_polars()


def on_duckdb(frame: pl.DataFrame) -> pl.DataFrame:
    with duckdb.connect() as db:
        db.execute("SET enable_progress_bar = false")
        db.register("frame", frame)
        table: pl.DataFrame = db.sql(duckdb_table("SELECT epoch(ts) AS ts, src, dst FROM frame")).pl()
        return table


def sums(table: pl.DataFrame) -> list[tuple[float, ...]]:
    return table.select(pl.len(), pl.sum("frequency", "gaps", "p")).rows()


def frames(bench: Bench) -> None:
    heading("Polars frame", "s", "against Parquet", "times faster than DuckDB")
    path = file(FOLDER, "sorted.parquet", ROWS)
    names = {"started_at": "ts", "start_station_name": "src", "end_station_name": "dst"}
    csv = pl.read_csv(file(FOLDER, "trips.csv", ROWS), columns=list(names), try_parse_dates=True).rename(names)
    for name, frame in {"read from Parquet": pl.read_parquet(path), "read from CSV": csv}.items():
        check(name, sums(ours(frame)), sums(on_duckdb(frame)))
        own, parquet, peer = bench.seconds(partial(ours, frame), partial(ours, path), partial(on_duckdb, frame))
        row(name, own, own / parquet, peer / own)
    size, growth = python(MEMORY, str(path))
    seconds = statistics.median(python(IMPORT)[0] for _ in range(5))
    print(f"\nThe frame has {size:.0f} MB, and the peak grows by {growth:.0f} MB. The import takes {seconds:.3f} s.")


if __name__ == "__main__":
    main(__doc__, {"frames": frames}, ["frames"])
