"""The native connection, with the conversions that every call needs."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from . import _native
from ._listener import Listener
from ._values import bound, exportable, paths_of

_NUMBERS = itertools.count(1)


class OwnTable(ABC):
    """A table that an engine computes. Its errors would lose their class in a stream of Arrow."""

    @abstractmethod
    def _rows(self) -> _native.Rows: ...


class Engine:
    def __init__(self, threads: int | None, memory_limit: int | None, spill_limit: int | None, progress: bool) -> None:
        self._progress = progress
        self.native = _native.Connection(self.listener(), threads, memory_limit, spill_limit)

    def listener(self, is_sql: bool = False) -> Listener:
        return Listener(is_sql, self._progress)

    def plan(self, text: str, values: Sequence[object] | Mapping[str, object] | None, is_sql: bool) -> _native.Query:
        given: list[object] | dict[str, object] | None = None
        if isinstance(values, Mapping):
            given = {name: bound(value) for name, value in values.items()}
        elif isinstance(values, str | bytes):
            raise TypeError("the values must be in a list or a dict, as in [value]")
        elif values is not None:
            given = [bound(value) for value in values]
        with self.listener(is_sql) as listener:
            return self.native.sql(listener, text, given)

    def register(self, name: str, table: object, label: str, reader: Mapping[str, object] | None) -> None:
        options = None if reader is None else {option: bound(value) for option, value in reader.items()}
        rows = table._rows() if isinstance(table, OwnTable) else paths_of(table) or exportable(table)
        with self.listener() as listener:
            self.native.register(listener, name, rows, label, options)

    @contextmanager
    def registered(self, table: object, reader: Mapping[str, object] | None = None) -> Iterator[str]:
        """Gives the name in SQL of a table that lasts for the block. A query that is planned there keeps its rows."""
        name = f"dataframe #{next(_NUMBERS)}"
        try:
            self.register(name, table, "the dataframe", reader)
            yield f'"{name}"'
        finally:
            self.native.unregister(self.listener(), name)
