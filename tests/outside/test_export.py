"""What COPY writes, DuckDB and pyarrow read back the same."""

import datetime

import duckdb
import pyarrow.csv
import pyarrow.ipc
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


@pytest.mark.parametrize("compression", [None, "lz4", "zstd"])
@pytest.mark.parametrize("writer", [pyarrow.ipc.new_file, pyarrow.ipc.new_stream])
def test_arrow_files_and_streams_are_read(perennial, tmp_path, writer, compression):
    names = pyarrow.array(NAMES).dictionary_encode()
    table = pyarrow.table(
        {"ts": pyarrow.array([TIME] * len(NAMES), pyarrow.timestamp("s")), "src": names, "dst": names}
    )
    path = tmp_path / "edges"
    with writer(path, table.schema, options=pyarrow.ipc.IpcWriteOptions(compression=compression)) as out:
        out.write_table(table, max_chunksize=4)
    perennial("-c", "COPY (SELECT ts, src FROM read_edges('edges') ORDER BY seq) TO 'out.parquet'")
    assert pyarrow.parquet.read_table(tmp_path / "out.parquet").to_pydict() == table.drop("dst").to_pydict()
    path.write_bytes(path.read_bytes()[:-30])
    assert "cannot read edges as Arrow" in perennial("-c", "FROM 'edges'", check=False).stderr
