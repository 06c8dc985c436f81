"""Errors, messages, threads and Ctrl-C."""

import logging
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import perennial
import polars as pl
import pyarrow as pa
import pytest

ENDLESS = [
    "FROM persistence_table(synthetic_edges(rows => 1000000000000, per_day => 1000000000, nodes => 9))",
    "SELECT count(*) FROM range(1000000000000000) WHERE value % 7 = 9",
    "SELECT sum(a.value + b.value) FROM range(10000000) a, range(10000000) b WHERE a.value <> b.value",
]


def test_errors_have_a_class_and_advice_in_pythons_terms(tmp_path, db):
    path = tmp_path / "e.csv"
    path.write_text("ts,src,dst\n01/02/2024,a,b\n")
    with pytest.raises(perennial.InvalidInputError, match=r"""pass date_order="dmy" or 'mdy'$"""):
        db.findings(path)
    with pytest.raises(perennial.InvalidInputError, match=r"pass date_order => 'dmy' to read_edges or"):
        db.sql("FROM findings($1)", [path])
    with pytest.raises(perennial.InvalidInputError, match=r"add max_duration=timedelta\(minutes=10\)"):
        db.findings(path, date_order="dmy", max_size=2)
    with pytest.raises(perennial.InvalidInputError, match='src="') as caught:
        db.findings(pl.DataFrame({"ts": [1], "a": [0.5], "b": [0.25]}))
    assert "--" not in str(caught.value)
    path.write_text("ts,src,dst\n1,a,b\n2,a,b\n3,a\n")
    with pytest.raises(perennial.ExecutionError, match=r"line 4.*skip_bad_rows=True$"):
        db.persistence_table(path).to_arrow()
    with pytest.raises(pa.ArrowException, match="line 4"):
        pa.table(db.persistence_table(path))
    with pytest.raises(perennial.ResourceError, match=r"raise memory_limit= of connect"):
        perennial.connect(memory_limit="1M").anomalies(db.synthetic_edges()).to_arrow()
    with pytest.raises(perennial.InvalidInputError, match="syntax"):
        db.sql("SELEC 1")
    with pytest.raises(TypeError, match="collect"):
        db.findings(pl.LazyFrame({"ts": [1]}))


def test_notes_go_to_logging_and_nothing_to_stderr(trips, caplog, capfd):
    with caplog.at_level(logging.INFO, "perennial"):
        perennial.read_edges(trips)
    assert "src = start_station" in caplog.text
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("take", [perennial.Result.to_arrow, repr, perennial.read_edges])
@pytest.mark.parametrize("sql", ENDLESS)
def test_ctrl_c_stops_a_query_and_leaves_the_connection_usable(sql, take):
    db = perennial.connect(threads=1)
    result = db.sql(sql)
    # The timer can only run if the query has released the GIL.
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        take(result)
    assert db.sql("SELECT count(*) FROM synthetic_edges(rows => 9)").to_polars().item() == 9


def test_long_work_shows_progress_in_a_terminal():
    ours, theirs = os.openpty()
    child = subprocess.Popen(
        [sys.executable, "-c", f"import perennial; perennial.sql('{ENDLESS[0]}').to_arrow()"], stderr=theirs
    )
    try:
        os.close(theirs)
        seen = b""
        while b"0%" not in seen:
            seen += os.read(ours, 1000)
        assert "░".encode() in seen
    finally:
        child.kill()
        child.wait()


def test_threads_share_a_connection(db):
    def count(rows):
        frame = pl.DataFrame({"ts": range(rows), "src": 1, "dst": 2})
        return db.persistence_table(frame).to_polars()["frequency"].item()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(count, range(1, 17))) == list(range(1, 17))


def test_the_package_needs_no_other():
    script = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "polars", "pyarrow", "numpy"]))
import perennial
result = perennial.persistence_table(perennial.synthetic_edges(rows=99))
print(result)
result.to_pandas()"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert "the first 20 rows" in done.stdout
    assert "to_pandas() needs pandas; install it" in done.stderr


def test_the_command_reads_stdin_and_gives_its_exit_code(command):
    assert command("--format", "csv", input="SELECT 1 AS one;").stdout == "one\n1\n"
    failed = command("-c", "FROM nowhere")
    assert (failed.returncode, failed.stderr[:6]) == (1, "error:")
