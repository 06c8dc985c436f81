"""The tests of the installed wheel. Its own command gives the answers to compare with."""

import io
import subprocess
import sys
from pathlib import Path

import perennial
import polars as pl
import pytest


@pytest.fixture(scope="session")
def command():
    def run(*arguments, **options):
        program = Path(sys.executable).with_name("perennial")
        return subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, check=False, **options)

    return run


@pytest.fixture(scope="session")
def answer(command):
    def ask(sql):
        done = command("--format", "csv", "-c", sql)
        assert done.returncode == 0, done.stderr
        return pl.read_csv(io.StringIO(done.stdout), infer_schema_length=None)

    return ask


@pytest.fixture(scope="session")
def trips(tmp_path_factory):
    """A Parquet file of trips, with the column names that a bike scheme has."""
    path = tmp_path_factory.mktemp("trips") / "trips.parquet"
    perennial.sql(
        """COPY (SELECT ts AS started_at, 'station ' || src AS start_station, 'station ' || dst AS end_station
                 FROM synthetic_edges(rows => 6000, nodes => 40, per_day => 200)) TO $1""",
        [path],
    )
    return path


@pytest.fixture
def db():
    return perennial.connect(threads=2, memory_limit="1G")
