"""What a notebook shows, the graph, and the examples."""

import doctest
import importlib
import pkgutil
import re
from datetime import datetime
from html import unescape
from pathlib import Path

import nbformat
import networkx
import perennial
import polars as pl
import pytest
from nbclient import NotebookClient

DOCS = Path(__file__).parents[2] / "docs"
HOSTILE = "<img src=x onerror=alert(1)>"
EDGES = pl.DataFrame({"ts": range(0, 6000, 60), "src": HOSTILE, "dst": "b"})


def test_users_text_is_escaped(tmp_path):
    report = perennial.report(EDGES, names=pl.DataFrame({"id": ["b"], "name": ["Bay St"]}))
    snippet = f'"{HOSTILE}"->b'
    for shown in (perennial.read_edges(EDGES.with_columns(**{HOSTILE: 1})), report, perennial.timeline(EDGES, snippet)):
        assert "<img" not in shown._repr_html_()
        assert "img src" in shown._repr_html_()
    assert unescape(re.search('srcdoc="([^"]*)"', report._repr_html_())[1]) == report.html()
    assert "Bay St" in report.html()
    report.save(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_report_on_a_file_is_the_commands(trips, tmp_path, command):
    assert command("report", trips, "--undirected", "-o", tmp_path / "theirs.html").returncode == 0
    perennial.report(trips, directed=False).save(tmp_path / "ours.html")
    assert (tmp_path / "ours.html").read_text() == (tmp_path / "theirs.html").read_text()


def test_a_graph_has_the_single_edges_with_their_columns():
    start = datetime.fromisoformat("2024-01-01T00:00:00.500")
    edges = pl.DataFrame({"ts": start, "src": ["a>", "b"], "dst": ["b", "c d"]})
    with pytest.warns(perennial.DataWarning, match="left out 1"):
        graph = perennial.persistence_table(edges, max_size=2, max_duration=5).to_networkx()
    assert (type(graph), sorted(graph.edges)) == (networkx.DiGraph, [("a>", "b"), ("b", "c d")])
    assert {"frequency": 1, "first_ts": start}.items() <= graph.edges["a>", "b"].items()
    assert type(perennial.persistence_table(edges, directed=False).to_networkx()) is networkx.Graph
    assert perennial.sql("SELECT unnest(['a--b', 'b--a']) AS snippet").to_networkx().number_of_edges() == 2
    typed = perennial.persistence_table(edges.with_columns(src=1, dst=2, rel=pl.Series(["x", "y"]))).to_networkx()
    assert sorted(rel for *_, rel in typed.edges(data="rel")) == ["x", "y"]


def test_the_examples_in_the_docstrings_run():
    modules = [
        importlib.import_module(f"perennial.{module.name}") for module in pkgutil.iter_modules(perennial.__path__)
    ]
    public = [getattr(perennial, name) for name in ("Connection", "Result")]
    runner = doctest.DocTestRunner()
    for documented in [*modules, perennial, *public]:
        finder = doctest.DocTestFinder(recurse=documented in public)
        for test in finder.find(documented, module=False, globs={"perennial": perennial}):
            runner.run(test)
    assert (runner.failures, runner.tries > 25) == (0, True)


def test_the_examples_in_the_docs_run(tmp_path, monkeypatch, trips):
    monkeypatch.chdir(tmp_path)
    pl.read_parquet(trips).write_csv("trips.csv")
    blocks, names = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.DOTALL), {}
    for block in blocks:
        exec(block, names)  # noqa: S102
    assert Path("report.html").exists()


def test_the_example_notebook_runs(tmp_path):
    notebook = nbformat.read(DOCS / "example.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert all(tag in pages for tag in ("<table", "<iframe", "<pre"))


def test_a_result_shows_its_rows_as_they_are_now(db):
    db.sql("CREATE TABLE t AS SELECT 70 AS n")
    result = db.sql("SELECT sum(n) AS total FROM t")
    assert "70" in repr(result)
    db.sql("INSERT INTO t VALUES (7)")
    assert result._repr_mimebundle_() == {"text/plain": repr(result), "text/html": result._repr_html_()}
    assert "77" in repr(result)
