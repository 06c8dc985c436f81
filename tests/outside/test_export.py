"""What COPY writes, DuckDB and pyarrow read back the same."""

import datetime

import duckdb
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet
import pytest

NAMES = ["NULL", " a", "a ", 'a,"b"', "#x", "Clark St"]
TIME = datetime.datetime(2021, 1, 14, 10, 30)


def read_with_pyarrow(path):
    if "parquet" in path.name:
        return pyarrow.parquet.read_table(path)
    if "json" in path.name:
        return pyarrow.json.read_json(path)
    return pyarrow.csv.read_csv(
        path, parse_options=pyarrow.csv.ParseOptions(delimiter="\t" if "tsv" in path.name else ",")
    )


@pytest.mark.parametrize("name", ["a.parquet", "a.csv", "a.tsv", "a.csv.gz", "a.csv.zst", "a.jsonl", "a.ndjson.gz"])
def test_names_and_times_in_seconds_read_back(perennial, tmp_path, name):
    values = ", ".join(f"('{text}')" for text in NAMES)
    time = f"arrow_cast(TIMESTAMP '{TIME}', 'Timestamp(Second, None)')"
    # These rows make several batches, each of which is compressed by itself.
    perennial("-c", f"COPY (SELECT {time} ts, src, value n FROM (VALUES {values}) t(src), range(3000)) TO '{name}'")
    expected = sorted((TIME, text, n) for text in NAMES for n in range(3000))
    assert sorted(duckdb.sql(f"FROM '{tmp_path / name}'").fetchall()) == expected
    assert sorted(tuple(row.values()) for row in read_with_pyarrow(tmp_path / name).to_pylist()) == expected
