"""The result of a query."""

import importlib
from collections import Counter
from typing import TYPE_CHECKING, Any

from . import _display, _graph, _native, _pandas
from ._engine import Engine, OwnTable
from ._errors import InvalidInputError

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

# So many rows are shown. It is a round value.
SHOWN_ROWS = 20


def _package(name: str, extra: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"to_{extra}() needs {name}; install it with: pip install {name}") from error


class Result(OwnTable):
    """A planned query. It runs each time that its rows are asked for, and a library that takes Arrow can stream them.

    >>> result = perennial.sql("SELECT 1 AS one")
    >>> result.columns
    ['one']
    >>> result
    one
    1
    1 row
    """

    __module__ = "perennial"

    def __init__(self, engine: Engine, query: _native.Query, is_sql: bool) -> None:
        self._engine, self._query, self._is_sql = engine, query, is_sql

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return [name for name, _ in self._query.columns()]

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """Streams the rows in their own types. The reader of the stream gets an error only as its message."""
        return self._query.stream(self._engine.listener(self._is_sql))

    def _rows(self) -> _native.Rows:
        with self._engine.listener(self._is_sql) as listener:
            return self._query.collect(listener)

    def to_arrow(self) -> "pyarrow.Table":
        """The rows as a table of pyarrow.

        >>> perennial.sql("SELECT 1 AS one").to_arrow().to_pylist()
        [{'one': 1}]
        """
        return _package("pyarrow", "arrow").table(self._rows())

    def to_pandas(self) -> "pandas.DataFrame":
        """The rows as a dataframe of pandas, which needs pyarrow too.

        >>> perennial.synthetic_edges(rows=5).to_pandas().shape[0]
        5
        """
        _package("pandas", "pandas")
        return _pandas.dataframe(_package("pyarrow", "pandas").table(self._rows()))

    def to_polars(self) -> "polars.DataFrame":
        """The rows as a dataframe of Polars.

        >>> perennial.synthetic_edges(rows=5).to_polars().height
        5
        """
        if repeated := [name for name, count in Counter(self.columns).items() if count > 1]:
            raise InvalidInputError(f"Polars takes no two columns called {repeated[0]}; rename one with AS")
        frame: polars.DataFrame = _package("polars", "polars").DataFrame(self._rows())
        return frame

    def to_networkx(self) -> Any:
        """A graph with an edge for each row whose `snippet` is one edge, and the row's columns as its attributes.

        Nodes are text. The graph is directed if the snippets are, and a multigraph if two rows join the same nodes.

        >>> graph = perennial.sql("SELECT 'a->b' AS snippet, 0.5 AS p").to_networkx()
        >>> graph.edges["a", "b"]["p"]
        0.5
        """
        _package("networkx", "networkx")
        if "snippet" not in self.columns:
            raise InvalidInputError(f"to_networkx() needs a column snippet; found {', '.join(self.columns)}")
        with self._engine.registered(self._rows()) as table, self._engine.listener() as listener:
            batches = self._engine.plan(f"SELECT {_graph.PARTS}, * FROM {table}", None, False).plain(listener)
        return _graph.graph_of(self._query.columns(), (row for columns in batches for row in zip(*columns)))

    def _head(self) -> tuple[list[_display.Row], str]:
        with self._engine.listener(self._is_sql) as listener:
            rows = [row for columns in self._query.head(listener, SHOWN_ROWS + 1) for row in zip(*columns)]
        count = "1 row" if len(rows) == 1 else f"{len(rows)} rows"
        return [*rows[:SHOWN_ROWS]], count if len(rows) <= SHOWN_ROWS else f"the first {SHOWN_ROWS} rows"

    def __repr__(self) -> str:
        return _display.as_text(self.columns, *self._head()) if self.columns else "done"

    def _repr_html_(self) -> str | None:
        return _display.as_html(self.columns, *self._head()) if self.columns else None

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        """A notebook wants both forms, and the query should run once."""
        if not self.columns:
            return {}
        shown = self.columns, *self._head()
        return {"text/plain": _display.as_text(*shown), "text/html": _display.as_html(*shown)}
