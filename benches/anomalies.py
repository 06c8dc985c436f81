#!/usr/bin/env python3
"""Prints the tables of docs/anomalies.md (the paper's Table 3, its sensitivity, and speed) and docs/regions.md."""

import random
import statistics
from functools import partial

import numpy as np
import rrcf
from cases import CASES, duckdb_sql
from harness import Bench, heading, main, on_duckdb, row, timed

METHODS = ("freq", "sedanspot", "midas_r", "midas_f", "ds", "penminer", "perennial")
SEEDS = range(10)


def injected(bench: Bench, stream: str, seed: int) -> str:
    edges = {
        "Eu Email": f"'{bench.table('email')}', until => 90 * 86400",
        "taxis": f"'{bench.data}/green_tripdata_2025-11.parquet', since => '2025-11-01', until => '2025-12-01'",
        "MathOverflow": f"'{bench.data}/sx-mathoverflow-c2a.txt.gz', since => '2012-01-01', until => '2013-01-01'",
    }[stream]
    return f"inject_routes({edges}, seed => {seed})"


def quality(bench: Bench, stream: str, arguments: str) -> str:
    """AUC and F1. Injections and forests are averaged over seeds; DARPA, which is slow, has one."""
    if stream == "DARPA":
        queries = [
            f"SELECT roc_auc(score, is_anomaly), f1_at(score, is_anomaly, 2000000) FROM anomalies('{bench.table('darpa')}', {arguments})"
        ]
    else:
        scores = "SELECT roc_auc(score, injected), f1_at(score, injected, 1000)"
        queries = [
            f"{scores} FROM anomalies({injected(bench, stream, seed)}, {arguments}, seed => {seed})" for seed in SEEDS
        ]
    results = [bench.sql(query)[0] for query in queries]
    return " / ".join(f"{statistics.mean(map(float, figures)):.3f}" for figures in zip(*results))


def table3(bench: Bench) -> None:
    heading("AUC / F1", *METHODS)
    for stream in ("Eu Email", "taxis", "MathOverflow", "DARPA"):
        row(stream, *(quality(bench, stream, f"method => '{method}'") for method in METHODS))


def labelled(bench: Bench) -> None:
    heading("AUC", *METHODS)
    scores = {}
    for name in ("ctu13-6", "iot23-34", "ait-santos", "ait-shaw", "ait-wardbeck"):
        sql = f"SELECT roc_auc(score, label = 1) FROM anomalies('{bench.data}/labelled/{name}.parquet', method => '{{}}') WHERE label >= 0"
        scores[name] = np.array([float(bench.sql(sql.format(method))[0][0]) for method in METHODS])
        row(name, *(f"{auc:.3f}" for auc in scores[name]))
    ait = np.mean([aucs for name, aucs in scores.items() if name.startswith("ait")], axis=0)
    row("mean, with ait as one set", *(f"{auc:.3f}" for auc in (scores["ctu13-6"] + scores["iot23-34"] + ait) / 3))


def sensitivity(bench: Bench) -> None:
    settings = ((1, 1, 1), (0.2, 1, 1), (1, 0.2, 1), (1, 1, 0.2))
    heading("`penminer`, AUC / F1", *(", ".join(map(str, setting)) for setting in settings))
    arguments = "method => 'penminer', alpha => {}, beta => {}, gamma => {}"
    for stream in ("Eu Email", "taxis", "DARPA"):
        row(stream, *(quality(bench, stream, arguments.format(*setting)) for setting in settings))


def regions(bench: Bench) -> None:
    heading("stream", "routes found of 50, worst seed", "other edges called subtle, worst seed")
    for stream in ("Eu Email", "taxis", "MathOverflow"):
        found = """SELECT count(*) FILTER (WHERE injected AND is_subtle), avg(is_subtle::INT) FILTER (WHERE NOT injected)
            FROM (SELECT bool_or(injected) AS injected, pvf_region(count(*), persistence(ts)) OVER () = 'subtle' AS is_subtle
                  FROM {} GROUP BY src, dst)"""
        routes, others = zip(*(bench.sql(found.format(injected(bench, stream, seed)))[0] for seed in SEEDS))
        row(stream, min(map(int, routes)), f"{max(map(float, others)):.2%}")
    heading("exponents", "of DARPA's 20 most bursty edges, mostly attack traffic")
    for exponents in ("1, 1, 1", "1, 0.5, 3"):
        scored = f"""SELECT avg(is_anomaly::INT) AS attacks, pvf_score(count(*), persistence(ts, {exponents})) OVER () AS score
            FROM '{bench.table("darpa")}' GROUP BY src, dst ORDER BY score LIMIT 20"""
        row(exponents, bench.sql(f"SELECT count(*) FROM ({scored}) WHERE attacks > 0.5")[0][0])


def rrcf_seconds_per_update(points: list[list[str]], warm_up: int) -> float:
    trees, chooser = [rrcf.RCTree(random_state=seed) for seed in range(10)], random.Random(0)

    def feed(rows: list[list[str]]) -> None:
        for snippet, f, p in rows:
            for tree in trees:
                if snippet in tree.leaves:
                    tree.forget_point(snippet)
                elif len(tree.leaves) == 256:
                    tree.forget_point(chooser.choice(list(tree.leaves)))
                # rrcf fails on points that are nearly equal.
                tree.insert_point(np.array([float(f), float(p)]).round(9), index=snippet)
                tree.codisp(snippet)

    feed(points[:warm_up])
    return timed(partial(feed, points[warm_up:])) / (len(points) - warm_up)


def speed(bench: Bench) -> None:
    darpa = bench.table("darpa")
    scoring = {
        method: partial(bench.sql, f"SELECT count(*), sum(score) FROM anomalies('{darpa}', method => '{method}')")
        for method in METHODS
    }
    peer = partial(on_duckdb, duckdb_sql(darpa, CASES["darpa-k1"]))
    duck, midas, own, forest = bench.seconds(peer, scoring["midas_r"], scoring["perennial"], scoring["penminer"])
    points = bench.sql(f"SELECT snippet, f, p FROM anomalies('{darpa}', method => 'freq') WHERE seq % 1000 = 0")
    theirs, updates = rrcf_seconds_per_update(points, len(points) // 2), int(scoring["freq"]()[0][0])
    heading("on DARPA", "s", "peer", "ratio")
    row("`midas_r`", midas, f"DuckDB on darpa-k1, {duck:.2f} s", f"{midas / duck:.2f} times as long")
    row("`perennial`", own, "`midas_r`", f"{own / midas:.2f} times as long")
    row(
        "`penminer`",
        forest,
        f"`rrcf`, {theirs * 1000:.1f} ms an update",
        f"{theirs * updates / forest:,.0f} times faster",
    )


if __name__ == "__main__":
    main(
        __doc__,
        {part.__name__: part for part in (table3, labelled, sensitivity, speed, regions)},
        ["table3", "labelled"],
    )
