#!/usr/bin/env python3
"""Prints the tables of docs/alerts.md and docs/watch.md. The costs of a watch are read from /proc, and so need Linux."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from findings import DAY, SEEDS, STREAMS, ask, load
from harness import Bench, heading, main, row


def alerts(bench: Bench) -> None:
    heading("stream", "days", "alerts", "bursty", "spreading", "periodic", "shuffled")
    kinds = ", ".join(f"count(*) FILTER (WHERE kind = '{kind}')" for kind in ("bursty", "spreading", "periodic"))
    sql = f"SELECT count(*), {kinds} FROM alerts(edges)"
    for stream in STREAMS:
        rows = load(bench, stream)
        orders = (np.random.default_rng(seed).permutation(rows.ts.to_numpy()) for seed in SEEDS)
        shuffled = np.mean([int(ask(bench, sql, rows.assign(ts=times))[0][0]) for times in orders])
        row(stream, f"{(rows.ts.max() - rows.ts.min()) / DAY:,.1f}", *ask(bench, sql, rows)[0], f"{shuffled:.1f}")


def cpu_seconds(watch: subprocess.Popen[str]) -> float:
    tasks = Path(f"/proc/{watch.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


@contextmanager
def caught_up(bench: Bench, path: str, updates: int) -> Iterator[subprocess.Popen[str]]:
    """A watch that has read what is there. When it is stopped, it must have scored so many updates."""
    command = [bench.binary, "watch", path, "--alerts"]
    with subprocess.Popen(
        command, cwd=bench.scratch, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as watch:
        try:
            before = -1.0
            while (now := cpu_seconds(watch)) - before > 0.2:
                before = now
                time.sleep(2)
            yield watch
        finally:
            watch.terminate()
        summary = watch.communicate()[1]
    if f"{updates:,} updates" not in summary:
        sys.exit(f"{path}: {updates:,} updates were written, but: {summary}")


def appended(bench: Bench, megabytes: int) -> float:
    """The milliseconds of processor time for each row that is appended, with the polling between them."""
    rows, appends, path = megabytes * 40_000, 40, bench.scratch / "growing.csv"
    edges = f"SELECT 1700000000 + seq AS ts, 'n' || (10000 + src) AS src, 'n' || (10000 + dst) AS dst FROM synthetic_edges({rows}, 300)"
    bench.sql(f"COPY ({edges} ORDER BY seq) TO '{path}'")
    with caught_up(bench, path.name, rows + appends) as watch:
        before = cpu_seconds(watch)
        for number in range(appends):
            with path.open("a") as file:
                file.write(f"{1700000000 + rows + number},a,b\n")
            time.sleep(0.3)
        return (cpu_seconds(watch) - before) / appends * 1000


def idle(bench: Bench, files: int) -> float:
    """The share of a core that a watch takes when none of its files changes."""
    for number in range(files):
        path = bench.scratch / "many" / f"{number // 100:03}" / f"{number:05}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"ts,src,dst\n{1700000000 + number},a,b\n")
    with caught_up(bench, "many", files) as watch:
        before, seconds = cpu_seconds(watch), 60
        time.sleep(seconds)
        return (cpu_seconds(watch) - before) / seconds


def peak_megabytes(bench: Bench, *flags: str) -> float:
    with (bench.scratch / "nodes.csv").open() as rows:
        command = ["time", "-f", "%M", bench.binary, "watch", "-", *flags]
        done = subprocess.run(
            command,
            cwd=bench.scratch,
            stdin=rows,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            check=True,
        )
    return int(done.stderr.split()[-1]) * 1024 / 1e6


def costs(bench: Bench) -> None:
    heading("cost", "", "against", "ratio")
    small, large = appended(bench, 25), appended(bench, 250)
    row("a row appended to 250 MB, and to 25 MB", f"{large:.2f} ms", f"{small:.2f} ms", large / small)
    bench.sql(
        "COPY (SELECT value AS ts, 'a' || value AS src, 'b' || value AS dst FROM range(2000000) ORDER BY 1) TO 'nodes.csv'"
    )
    for name, flags in (("scores", ()), ("alerts", ("--alerts",))):
        without, saved = peak_megabytes(bench, *flags), peak_megabytes(bench, *flags, "--checkpoint", name)
        row(
            f"peak memory for {name} at 4 million nodes, with a checkpoint and without",
            f"{saved:,.0f} MB",
            f"{without:,.0f} MB",
            saved / without,
        )
    row("an idle watch of 10,000 files", f"{idle(bench, 10_000):.1%} of a core", "", "")


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (alerts, costs)}, ["alerts", "costs"])
