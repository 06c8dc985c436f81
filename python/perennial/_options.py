"""The types of the arguments."""

import os
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Literal, Protocol, TypedDict


class ArrowStream(Protocol):
    """A table of pandas, Polars, pyarrow or DuckDB, or anything else with the Arrow PyCapsule interface."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Path = str | os.PathLike[str]
Table = Path | Sequence[Path] | ArrowStream
Duration = timedelta | float
Time = date | str | float
Column = str | int


class ReaderOptions(TypedDict, total=False):
    """The named arguments of `read_edges`. All are found from the data unless they are given."""

    ts: Column | Sequence[str]
    src: Column
    dst: Column
    rel: Column
    op: Column
    src_label: Column
    dst_label: Column
    seq: Column
    end_ts: Column | Sequence[str]
    file_format: str
    delimiter: str
    header: bool
    skip_lines: int
    encoding: str
    decimal_comma: bool
    time_unit: str
    time_format: str
    time_zone: str
    date_order: Literal["dmy", "mdy"]
    skip_bad_rows: bool
    rejects: Path
    nulls: str | Sequence[str]
    log: str


class IntervalOptions(ReaderOptions, total=False):
    """The ends of the stream, besides the reader's options."""

    since: Time | None
    until: Time | None


class SnippetOptions(IntervalOptions, total=False):
    """The named arguments of `snippets`, besides the reader's options."""

    max_size: int
    max_duration: Duration | None
    view: Literal["id", "label", "order"]
    hub_limit: int
    directed: bool


class MeasureOptions(SnippetOptions, total=False):
    """The exponents of width, frequency and spread, besides the options of `snippets`."""

    alpha: float
    beta: float
    gamma: float


READER = ReaderOptions.__optional_keys__
