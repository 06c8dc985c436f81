"""Real objects of pandas, Polars, pyarrow and DuckDB, in and out."""

import gc
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import perennial
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

STATIONS = ["start_station", "end_station"]
FORMS = {
    "path": lambda path: path,
    "text": str,
    "pandas": pd.read_parquet,
    "pandas categories": lambda path: pd.read_parquet(path).astype(dict.fromkeys(STATIONS, "category")),
    "polars": pl.read_parquet,
    "polars categories": lambda path: pl.read_parquet(path).cast(dict.fromkeys(STATIONS, pl.Categorical)),
    "pyarrow": pq.read_table,
    "pyarrow reader": lambda path: pq.read_table(path).to_reader(max_chunksize=700),
    "duckdb": lambda path: duckdb.read_parquet(str(path)),
}
TWINS = [
    ("snippets", {"view": "order"}, "view => 'order'"),
    ("persistence_table", {"max_size": 2, "max_duration": timedelta(minutes=10)}, "max_size => 2, max_duration => 600"),
    ("persistence_windows", {"width": timedelta(days=7), "directed": False}, "INTERVAL '7 days', directed => false"),
    ("findings", {"fdr": 0.2}, "fdr => 0.2"),
    ("snippet_rows", {"snippet": '"station 0"->"station 1"'}, """'"station 0"->"station 1"'"""),
    ("alerts", {"since": date(2000, 1, 1)}, "since => '2000-01-01'"),
    ("anomalies", {"method": "midas_r", "seed": 3}, "method => 'midas_r', seed => 3"),
    ("inject_routes", {"routes": 2}, "routes => 2"),
]


def assert_same(ours, theirs):
    """The command prints times as text, so they are left out."""
    columns = [name for name, kind in ours.schema.items() if not kind.is_temporal()]
    ours, theirs = ours.select(columns), theirs.select(columns)
    assert_frame_equal(ours, theirs.cast(ours.schema), check_row_order=False)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_table_gives_the_commands_answer(form, trips, answer, db):
    expected = answer(f"FROM persistence_table('{trips}')")
    assert expected.height > 100
    assert_same(perennial.persistence_table(FORMS[form](trips)).to_polars(), expected)
    db.register("Trips", FORMS[form](trips))
    gc.collect()
    for _ in range(2):
        assert_same(db.sql("FROM persistence_table(Trips)").to_polars(), expected)
    grouped = "SELECT start_station::TEXT AS s, persistence(started_at) AS p FROM {} GROUP BY start_station"
    assert_same(db.sql(grouped.format("trips")).to_polars(), answer(grouped.format(f"'{trips}'")))


@pytest.mark.parametrize(("function", "options", "arguments"), TWINS)
def test_each_function_is_the_twin_of_its_sql(function, options, arguments, trips, answer):
    expected = answer(
        f"FROM {function}(read_edges('{trips}', src => 'end_station', dst => 'start_station'), {arguments})"
    )
    for edges in (trips, pl.read_parquet(trips)):
        result = getattr(perennial, function)(edges, src="end_station", dst="start_station", **options)
        assert_same(result.to_polars(), expected)


def test_a_result_streams_into_each_library_and_runs_twice(trips):
    result = perennial.persistence_table(trips)
    totals = [
        result.to_pandas().frequency.sum(),
        pa.table(result)["frequency"].to_numpy().sum(),
        pl.DataFrame(result)["frequency"].sum(),
        duckdb.sql("SELECT sum(frequency) FROM result").fetchall()[0][0],
    ]
    assert totals == [6000] * 4
    endless = pa.RecordBatchReader.from_stream(perennial.synthetic_edges(rows=10**12, per_day=10**9))
    assert endless.read_next_batch().num_rows > 0


def test_zones_categories_and_nanoseconds_survive_without_a_copy(db):
    times = pd.to_datetime([1_700_000_000_000_000_001, 1_700_000_000_000_000_002], utc=True).tz_convert("Asia/Tokyo")
    frame = pd.DataFrame({"ts": times, "src": pd.Categorical(["b", "a"], ["b", "a"], ordered=True), "dst": [1, 2]})
    db.register("edges", frame)
    pd.testing.assert_frame_equal(db.sql("FROM edges").to_pandas(), frame)
    assert set(db.persistence_table(frame).to_pandas().first_ts) == set(times)
    polars = pl.from_pandas(frame).with_columns(kind=pl.Series(["x", "y"], dtype=pl.Enum(["y", "x"])))
    db.register("polars", polars.with_columns(nothing=None))
    assert_frame_equal(db.sql("FROM polars").to_polars().drop("nothing"), polars)
    assert db.sql("FROM polars").to_pandas().src.dtype == "category"
    chunked = pl.concat([polars, polars], rechunk=False)
    db.register("chunked", chunked)
    assert chunked.n_chunks() == db.sql("FROM chunked").to_arrow()["ts"].num_chunks == 2
    table = pa.table({"n": range(1000)})
    db.register("t", table)
    addresses = [one["n"].chunk(0).buffers()[1].address for one in (table, db.sql("FROM t").to_arrow())]
    assert addresses[0] == addresses[1]


def test_messy_frames_are_read_as_messy_files_are():
    frame = pd.DataFrame({"time": ["2024-01-01 10:00", "2024-01-02 10:00", None], "from": [1.0, np.nan, 2.0], "to": 3})
    with pytest.warns(perennial.DataWarning, match="skipped 2 rows") as caught:
        assert perennial.persistence_table(frame).to_polars()["snippet"].to_list() == ["1->3"]
    assert caught[0].filename == __file__
    assert perennial.persistence_table(pl.DataFrame(schema=dict.fromkeys(["ts", "src", "dst"], int))).to_pandas().empty


@pytest.mark.parametrize(
    "value",
    [
        "it's; -- $2",
        -(2**63),
        1e-300,
        None,
        b"\x00",
        ["a'", None],
        Decimal("-1.50"),
        date(1900, 1, 2),
        datetime(9999, 1, 2, 3, 4, 5, 6, tzinfo=timezone(timedelta(hours=9))),
        pd.Timestamp(1),
        -pd.Timedelta(1),
        timedelta(days=1, microseconds=1),
        np.int8(3),
        np.datetime64("2024-01-01T00:00:00.000000001"),
    ],
)
def test_values_are_bound(value):
    assert perennial.sql("SELECT $value AS v", {"value": value}).to_arrow()["v"][0].as_py() == value


def test_names_are_never_sql(db):
    name = """x"; DROP TABLE t; -- '"""
    frame = pl.DataFrame({"ts": [1], name: ["a"], "dst": ["b"]})
    db.register(name, frame, src=name)
    assert (
        db.sql("SELECT table_name FROM information_schema.tables WHERE table_schema = 'public'").to_polars().item()
        == name
    )
    with pytest.raises(TypeError, match="no option"):
        db.findings(frame, **{name: 1})


def test_an_insert_runs_once_and_at_once(db):
    db.sql("CREATE TABLE t (n BIGINT)")
    assert repr(db.sql("INSERT INTO t VALUES (?), (?)", [1, 2])).split()[1] == "2"
    db.sql("INSERT INTO t VALUES (4)")
    assert db.sql("SELECT sum(n) FROM t").to_polars().item() == 7


def test_small_categoricals_can_be_combined(db):
    names = {side: pd.Categorical([f"{side}{row % 100}" for row in range(200)]) for side in ("src", "dst")}
    db.register("t", pd.DataFrame({"ts": range(200), **names}))
    rows = db.sql("SELECT least(src, dst) AS least, lag(src) OVER (ORDER BY ts) AS before FROM t ORDER BY ts DESC")
    assert rows.to_polars().row(0) == ("dst99", "src98")
    assert db.sql("SELECT src AS n FROM t UNION ALL SELECT dst FROM t ORDER BY n").to_polars()["n"].n_unique() == 200


def test_periods_are_not_taken_for_times_in_silence(tmp_path):
    frame = pd.DataFrame({"ts": pd.period_range("2021-03-13", periods=3, freq="h"), "src": "a", "dst": "b"})
    frame.to_parquet(tmp_path / "e.parquet")
    for edges in (frame, tmp_path / "e.parquet"):
        with pytest.warns(perennial.DataWarning, match="to_timestamp"):
            perennial.persistence_table(edges).to_arrow()


def test_pandas_gets_nested_text_and_every_digit(db):
    db.register("t", pl.DataFrame({"name": ["a", "b"], "id": [2**60 + 1, None]}))
    frame = db.sql("SELECT [name] AS list, {'n': [name]} AS struct, map([name], [name]) AS map, id FROM t").to_pandas()
    assert (list(frame.list[0]), list(frame.struct[1]["n"]), frame["map"][0]) == (["a"], ["b"], [("a", "a")])
    assert frame.id.tolist() == [2**60 + 1, pd.NA]
    with pytest.raises(perennial.InvalidInputError, match="rename one"):
        db.sql("SELECT a.name, b.name FROM t a, t b").to_polars()


def test_odd_columns_are_read_or_named(db):
    edges = {"ts": [1, 2], "src": ["a", "b"], "dst": ["b", "a"]}
    assert db.persistence_table(pl.DataFrame(edges | {"x": [[], []], "y": [{"a": None}] * 2})).to_polars().height == 2
    objects = pl.DataFrame(edges).with_columns(junk=pl.Series([object()] * 2, dtype=pl.Object))
    for frame in (objects, pd.DataFrame(edges | {"junk": [1, "a"]})):
        with pytest.raises(perennial.InvalidInputError, match="column junk"):
            db.persistence_table(frame)
    with pytest.raises(perennial.ExecutionError, match="zero"):
        db.register("t", db.sql("SELECT 1 / (value - 3) FROM range(5)"))
