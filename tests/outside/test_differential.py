"""Generated queries must give the rows that DuckDB gives. QUERIES=20000 runs more than the quick part."""

import collections
import json
import os
import random
import subprocess

import duckdb
import pytest
from generate_queries import DUCKDB_MACROS, NODES, query

QUERIES = int(os.environ.get("QUERIES", "300"))
FIRST_SEED = int(os.environ.get("FIRST_SEED", "0"))
SETUP = "CREATE TABLE month1 AS FROM 'jan/trips.parquet'; CREATE VIEW month2 AS FROM 'feb/trips.parquet';"
END = [("end", True)]


@pytest.fixture
def peer(perennial, tmp_path):
    """DuckDB, with the rows that the program finds in the test's folder."""
    db, chance = duckdb.connect(), random.Random(2020)
    db.execute(f"SET threads = 1; SET file_search_path = '{tmp_path}'; {DUCKDB_MACROS}")
    # DuckDB does not promise to test a guard before the division behind it.
    db.execute("SET error_on_division_by_zero = false")
    for number, month in enumerate(["jan", "feb"], 1):
        (tmp_path / month).mkdir()
        rows = [
            (chance.randrange(30), chance.choice(NODES), chance.choice(NODES), seq) for seq in range(14 + 6 * number)
        ]
        db.execute(f"CREATE TABLE month{number} (ts BIGINT, src TEXT, dst TEXT, seq BIGINT)")
        db.executemany(f"INSERT INTO month{number} VALUES (?, ?, ?, ?)", rows)
        for ending in ("parquet", "csv"):
            db.execute(f"COPY month{number} TO '{tmp_path / month}/trips.{ending}'")
        synthetic = (
            f"SELECT seq * 3 % 31 ts, 'n' || src src, 'n' || dst dst, seq FROM synthetic_edges({number * 15}, 4)"
        )
        perennial("-c", f"COPY ({synthetic}) TO 'synthetic{number}.parquet'")
        db.execute(f"CREATE TABLE synthetic{number} AS FROM 'synthetic{number}.parquet'")
    return db


def answers(folder, threads, queries):
    """The rows of each query, or its error. One process runs them all, until one fails."""
    found = []
    while len(found) < len(queries):
        rest = queries[len(found) :][:200]
        # Small batches make a few rows take the paths that many would.
        script = SETUP + ("SET datafusion.execution.batch_size = 4;" if threads == 2 else "")
        script += "".join(f'{sql};\nSELECT true AS "end";\n' for sql in rest)
        command = [os.environ["PERENNIAL"], "--format", "ndjson", "--threads", str(threads)]
        done = subprocess.run(
            command, input=script, cwd=folder, capture_output=True, text=True, check=False, timeout=900
        )
        rows = []
        for line in done.stdout.splitlines():
            row = json.loads(line, object_pairs_hook=list)
            if row == END:
                found.append(collections.Counter(rows))
                rows = []
            else:
                rows.append(tuple(value for _, value in row))
        if done.returncode:
            found.append(done.stderr[done.stderr.find("error") :][:400])
    return found


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_generated_queries_agree_with_duckdb(peer, tmp_path, threads):
    seeds = range(FIRST_SEED, FIRST_SEED + QUERIES)[threads // 2 :: 3]
    queries = [query(seed) for seed in seeds]
    found = answers(tmp_path, threads, [ours for ours, _ in queries])
    differences, with_rows = [], 0
    for seed, (ours, theirs), rows in zip(seeds, queries, found, strict=True):
        expected = collections.Counter(peer.execute(theirs).fetchall())
        with_rows += bool(expected)
        if rows != expected:
            fault = (
                rows
                if isinstance(rows, str)
                else f"extra {list(rows - expected)[:3]}, missing {list(expected - rows)[:3]}"
            )
            differences.append((len(ours), f"seed {seed}: {ours}\n  {fault}"))
    assert not differences, f"{len(differences)} differ:\n" + "\n".join(text for _, text in sorted(differences)[:8])
    # Queries without rows would agree whatever was wrong.
    assert with_rows > len(seeds) / 2
