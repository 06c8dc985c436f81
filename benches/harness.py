"""Running and timing Perennial and its peers. Needs a Unix, and: pip install duckdb polars pyarrow pandas rrcf"""

import argparse
import csv
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import workloads

Job = Callable[[], object]


@dataclass
class Bench:
    binary: str
    data: Path
    tables: Path
    scratch: Path
    runs: int

    def table(self, name: str) -> Path:
        return self.tables / f"{name}.parquet"

    def run(self, *arguments: str, wrapper: tuple[str, ...] = ()) -> subprocess.CompletedProcess[str]:
        command = [*wrapper, self.binary, *arguments]
        done = subprocess.run(command, cwd=self.scratch, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(f"perennial failed: {done.stderr.strip()}")
        return done

    def sql(self, sql: str, *flags: str) -> list[list[str]]:
        return list(csv.reader(self.run("--format", "csv", *flags, "-c", sql).stdout.splitlines()))[1:]

    def peak_megabytes(self, sql: str, *flags: str) -> float:
        return self.peak_of(*flags, "-c", sql)

    def peak_of(self, *arguments: str) -> float:
        """In megabytes. It is by GNU time, since a child of this process would start with its peak."""
        return int(self.run(*arguments, wrapper=("time", "-f", "%M")).stderr.split()[-1]) * 1024 / 1e6

    def seconds(self, *jobs: Job) -> list[float]:
        """The median time of each job. They take turns, so that a change in the machine touches all."""
        rounds = [[timed(job) for job in jobs] for _ in range(self.runs)]
        return [statistics.median(times) for times in zip(*rounds)]


def timed(job: Job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def on_duckdb(sql: str) -> list[Any]:
    with duckdb.connect() as db:
        db.execute("SET enable_progress_bar = false")
        return list(db.execute(sql).fetchall())


def shown(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:#.3g}" if cell < 99.95 else f"{cell:,.0f}"


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(shown, cells))} |", flush=True)


def heading(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def main(description: str | None, parts: Mapping[str, Callable[[Bench], None]], default: list[str]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "parts", nargs="*", default=default, help=f"of {', '.join(parts)}; by default {', '.join(default)}"
    )
    parser.add_argument("--binary", type=Path, default=Path("target/release/perennial"))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the folder of public streams")
    parser.add_argument("--tables", type=Path, default=Path(tempfile.gettempdir()) / "perennial-workloads")
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    for name in set(args.parts) - set(parts):
        parser.error(f"there is no part {name}; choose from {', '.join(parts)}")
    if not (args.tables / "complete").exists():
        workloads.build(args.data, args.tables)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(str(args.binary.resolve()), args.data.resolve(), args.tables.resolve(), Path(scratch), args.runs)
        for name in args.parts:
            parts[name](bench)
