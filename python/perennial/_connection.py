"""A connection: its tables, SQL, and a method for each table function."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from . import _native
from ._engine import Engine
from ._errors import InvalidInputError
from ._options import READER, Duration, IntervalOptions, MeasureOptions, Path, ReaderOptions, SnippetOptions, Table
from ._pages import Report, Timeline
from ._result import Result
from ._values import paths_of, size_in_bytes

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The exponents of a report, which put less weight on frequency and more on spread.
PLOT_EXPONENTS = {"alpha": 1, "beta": 0.5, "gamma": 3}


def _given(function: str, options: Mapping[str, object]) -> dict[str, object]:
    """The options that are not `None`. Their names go into SQL, so none may be anything but a known word."""
    for name in options.keys() - MeasureOptions.__optional_keys__:
        known = ", ".join(sorted(MeasureOptions.__optional_keys__))
        raise TypeError(f"{function}() has no option {name!r}; the options are {known}")
    return {name: value for name, value in options.items() if value is not None}


def _named(arguments: Mapping[str, object]) -> list[str]:
    return [f"{name} => ${name}" for name in arguments]


def _table_name(name: str) -> str:
    """SQL takes a bare word in lower case."""
    return name.lower() if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) else name


class Connection:
    """Some tables, and the threads that query them. Threads of Python may share it.

    `threads` is by default one for each core. Past `memory_limit`, by default 60% of the machine's, queries spill to
    disk, up to `spill_limit`. With `progress`, long work shows a line of it in a terminal or a notebook.

    >>> db = perennial.connect(threads=2, memory_limit="2G")
    >>> db.register("edges", db.synthetic_edges(rows=1000))
    >>> db.sql("SELECT count(*) AS n FROM edges WHERE src >= $1", [0]).to_arrow().to_pylist()
    [{'n': 1000}]
    """

    __module__ = "perennial"

    def __init__(
        self,
        threads: int | None = None,
        memory_limit: int | str | None = None,
        spill_limit: int | str | None = None,
        progress: bool = True,
    ) -> None:
        if threads is not None and not 1 <= threads <= 1024:
            raise InvalidInputError(f"threads must be from 1 to 1024, not {threads}")
        limits = size_in_bytes("memory_limit", memory_limit), size_in_bytes("spill_limit", spill_limit)
        self._engine = Engine(threads, *limits, progress)

    def register(self, name: str, table: Table, **reader: "Unpack[ReaderOptions]") -> None:
        """Makes a path or a dataframe a table, in place of any of that name. A dataframe is not copied.

        A table called `edges`, or one with any of the reader's options, gets the columns `ts`, `src` and `dst`.
        """
        self._engine.register(_table_name(name), table, f"the dataframe {name}", _given("register", reader) or None)

    def unregister(self, name: str) -> None:
        """Drops a table. Results that were planned on it keep their rows."""
        if not self._engine.native.unregister(self._engine.listener(), _table_name(name)):
            raise InvalidInputError(f"there is no table {name}")

    def sql(self, query: str, params: Sequence[object] | Mapping[str, object] | None = None) -> Result:
        """Plans one statement. `CREATE`, `INSERT`, `SET` and `COPY` run at once.

        A list of `params` is bound to `$1` or `?`, and a dict to `$name`, in the arguments of table functions too.

        >>> perennial.sql("SELECT count(*) AS n FROM synthetic_edges(rows => $rows)", {"rows": 7}).to_polars().item()
        7
        """
        return Result(self._engine, self._engine.plan(query, params, True), True)

    def _call(
        self, function: str, edges: Table, own: Mapping[str, object], options: Mapping[str, object]
    ) -> _native.Query:
        given = _given(function, options) | {name: value for name, value in own.items() if value is not None}
        reader = {name: given.pop(name) for name in READER & given.keys()}

        def plan(relation: str, values: Mapping[str, object]) -> _native.Query:
            return self._engine.plan(
                f"FROM {function}({', '.join([relation, *_named(given)])})", {**values, **given}, False
            )

        if paths := paths_of(edges):
            relation = f"read_edges({', '.join(['$path', *_named(reader)])})" if reader else "$path"
            return plan(relation, {"path": paths, **reader})
        with self._engine.registered(edges, reader or None) as table:
            return plan(table, {})

    def read_edges(self, edges: Table, **reader: "Unpack[ReaderOptions]") -> Result:
        """Files or a dataframe with the columns `ts`, `src` and `dst`, and then their others.

        `ts`, `src`, `dst`, `rel` and `end_ts` name columns. Other options are `time_zone`, `time_format`, `delimiter`,
        `skip_bad_rows` and the rest of those that `read_edges` has in SQL.

        >>> trips = perennial.sql("SELECT 5 AS at, 'a' AS here, 'b' AS there")
        >>> perennial.read_edges(trips, ts="at", src="here", dst="there").columns
        ['ts', 'src', 'dst', 'seq']
        """
        given = _given("read_edges", reader)
        if paths := paths_of(edges):
            call = f"FROM read_edges({', '.join(['$path', *_named(given)])})"
            return Result(self._engine, self._engine.plan(call, {"path": paths, **given}, False), False)
        with self._engine.registered(edges, given) as table:
            return Result(self._engine, self._engine.plan(f"FROM {table}", None, False), False)

    def synthetic_edges(
        self, rows: int | None = None, nodes: int | None = None, seed: int | None = None, per_day: int | None = None
    ) -> Result:
        """A made-up stream of trips, with some routes and bursts to find."""
        all_given = {"rows": rows, "nodes": nodes, "seed": seed, "per_day": per_day}
        given = {name: value for name, value in all_given.items() if value is not None}
        return Result(
            self._engine, self._engine.plan(f"FROM synthetic_edges({', '.join(_named(given))})", given, False), False
        )

    def snippets(self, edges: Table, **options: "Unpack[SnippetOptions]") -> Result:
        """A row for each occurrence of a snippet.

        The options are `max_size`, `max_duration`, `view`, `since`, `until`, `hub_limit` and `directed`, and those of
        `read_edges`. The other functions take them too, and most take the exponents `alpha`, `beta` and `gamma`.

        >>> edges = perennial.synthetic_edges(rows=9000, nodes=50)
        >>> perennial.snippets(edges).to_arrow().num_rows
        9000
        """
        return Result(self._engine, self._call("snippets", edges, {}, options), False)

    def persistence_table(self, edges: Table, **options: "Unpack[MeasureOptions]") -> Result:
        """A row for each snippet, with its counts and its persistence `p`.

        >>> from datetime import timedelta
        >>> edges = perennial.synthetic_edges(rows=9000, nodes=50)
        >>> table = perennial.persistence_table(edges, max_size=2, max_duration=timedelta(minutes=10))
        >>> table.to_polars()["size"].max()
        2
        """
        return Result(self._engine, self._call("persistence_table", edges, {}, options), False)

    def persistence_windows(
        self, edges: Table, width: Duration, step: Duration | None = None, **options: "Unpack[MeasureOptions]"
    ) -> Result:
        """A persistence table for each window of time.

        >>> from datetime import timedelta
        >>> edges = perennial.synthetic_edges(rows=9000, nodes=50)
        >>> "p" in perennial.persistence_windows(edges, timedelta(days=1)).columns
        True
        """
        return Result(
            self._engine, self._call("persistence_windows", edges, {"width": width, "step": step}, options), False
        )

    def findings(
        self, edges: Table, *, fdr: float | None = None, ignore: Path | None = None, **options: "Unpack[MeasureOptions]"
    ) -> Result:
        """The snippets whose times chance does not explain, each with its kind, its rank and its evidence.

        >>> "periodic" in perennial.findings(perennial.synthetic_edges()).to_polars()["kind"]
        True
        """
        return Result(self._engine, self._call("findings", edges, {"fdr": fdr, "ignore": ignore}, options), False)

    def snippet_rows(self, edges: Table, snippet: str, **options: "Unpack[SnippetOptions]") -> Result:
        """The rows behind one snippet.

        >>> trips = perennial.sql("FROM (VALUES (1, 'a', 'b'), (2, 'a', 'c')) AS t(ts, src, dst)")
        >>> perennial.snippet_rows(trips, "a->c").to_polars()["ts"].to_list()
        [2]
        """
        return Result(self._engine, self._call("snippet_rows", edges, {"snippet": snippet}, options), False)

    def alerts(self, edges: Table, *, ignore: Path | None = None, **options: "Unpack[SnippetOptions]") -> Result:
        """Each episode of unusual activity once, as soon as the past shows it.

        >>> edges = perennial.synthetic_edges(rows=9000, nodes=50)
        >>> "why" in perennial.alerts(edges).columns
        True
        """
        return Result(self._engine, self._call("alerts", edges, {"ignore": ignore}, options), False)

    def anomalies(
        self, edges: Table, *, method: str | None = None, seed: int | None = None, **options: "Unpack[MeasureOptions]"
    ) -> Result:
        """A score for each occurrence, from the rows before it.

        >>> edges = perennial.synthetic_edges(rows=9000, nodes=50)
        >>> perennial.anomalies(edges, method="midas_r").to_arrow().num_rows
        9000
        """
        return Result(self._engine, self._call("anomalies", edges, {"method": method, "seed": seed}, options), False)

    def inject_routes(
        self, edges: Table, routes: int | None = None, seed: int | None = None, **options: "Unpack[IntervalOptions]"
    ) -> Result:
        """The edges with some regular routes added, to see whether those are found.

        >>> edges = perennial.synthetic_edges(rows=9000, nodes=50)
        >>> perennial.inject_routes(edges, routes=3).to_arrow().num_rows > 9000
        True
        """
        return Result(
            self._engine, self._call("inject_routes", edges, {"routes": routes, "seed": seed}, options), False
        )

    def report(self, edges: Table, *, names: Table | None = None, **options: "Unpack[MeasureOptions]") -> Report:
        """The report, which shows as a page in a notebook. `names` has a column of node ids and one of their names.

        >>> perennial.report(perennial.synthetic_edges(rows=2000)).html().startswith("<!doctype html>")
        True
        """
        table = self._call("persistence_table", edges, {}, PLOT_EXPONENTS | _given("report", options))
        names_query = None
        if names is not None:
            with self._engine.registered(names) as name:
                names_query = self._engine.plan(f"FROM {name}", None, False)
        with self._engine.listener() as listener:
            return Report(self._engine, table.report(listener, names_query))

    def timeline(self, edges: Table, snippet: str, **options: "Unpack[SnippetOptions]") -> Timeline:
        """When one snippet occurs. One of several updates needs `max_duration`.

        >>> trips = perennial.sql("SELECT value * 60 AS ts, 'a' AS src, 'b' AS dst FROM range(100)")
        >>> str(perennial.timeline(trips, "a->b")).splitlines()[0]
        'a->b: 100 occurrences, typically 60 apart'
        """
        with self._engine.listener() as listener:
            return Timeline(self._call("snippets", edges, {}, options).timeline(listener, snippet))
