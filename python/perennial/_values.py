"""Python's values in the few forms that the native module takes."""

import os
import re
import sys
from collections.abc import Sequence
from datetime import date, datetime, timedelta, timezone
from typing import Any

from ._errors import InvalidInputError

MICROSECOND = timedelta(microseconds=1)


def bound(value: Any) -> object:
    """A plain value, a list of such, or a pair of a value and the Arrow type to cast it to."""
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind and getattr(value, "ndim", 0):
        return [bound(item) for item in value]
    if kind in ("M", "m"):
        nanoseconds = int(value.astype(f"{kind}8[ns]").astype("i8"))
        return None if str(value) == "NaT" else (nanoseconds, "Timestamp(ns)" if kind == "M" else "Duration(ns)")
    if kind:
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str | bytes):
        return value
    # These are the missing values of pandas.
    if type(value).__name__ in ("NaTType", "NAType"):
        return None
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, timedelta):
        return value // MICROSECOND * 1000 + getattr(value, "nanoseconds", 0), "Duration(ns)"
    if isinstance(value, datetime):
        return _timestamp(value)
    if isinstance(value, date):
        return value.isoformat(), "Date32"
    if type(value).__name__ == "Decimal" and value.is_finite():
        return f"{value:f}", f"Decimal128(38, {max(-value.as_tuple().exponent, 0)})"
    if isinstance(value, Sequence):
        return [bound(item) for item in value]
    raise TypeError(
        f"cannot pass a {type(value).__name__} to a query; give a number, text, a date, a datetime, a timedelta or a list"
    )


def _timestamp(time: datetime) -> tuple[int, str]:
    is_zoned = time.utcoffset() is not None
    ticks = (time - datetime(1970, 1, 1, tzinfo=timezone.utc if is_zoned else None)) // MICROSECOND
    zone = ', "UTC"' if is_zoned else ""
    nanoseconds = ticks * 1000 + getattr(time, "nanosecond", 0)
    return (nanoseconds, f"Timestamp(ns{zone})") if abs(nanoseconds) < 2**63 else (ticks, f"Timestamp(µs{zone})")


def size_in_bytes(name: str, size: int | str | None) -> int | None:
    if size is None:
        return None
    match = re.fullmatch(r"([\d]+\.?\d*) *([kmgt]?)(?:i?b)?", str(size).strip().lower())
    count = int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " ")) if match else 0
    if not 2**20 <= count < 2**63:
        raise InvalidInputError(f'{name} must be a size of at least 1M, such as "512M" or "2G", not {size!r}')
    return count


def paths_of(table: object) -> list[str] | None:
    """The paths that `table` stands for, or `None` if it is a dataframe."""
    if isinstance(table, str | os.PathLike):
        return [os.fspath(table)]
    if hasattr(table, "__arrow_c_stream__"):
        return None
    if isinstance(table, Sequence) and table and all(isinstance(path, str | os.PathLike) for path in table):
        return [os.fspath(path) for path in table]
    raise TypeError(
        f"cannot read a {type(table).__name__}; give a path, a list of paths, or a dataframe with __arrow_c_stream__, "
        "and collect() a lazy one first"
    )


def exportable(frame: object) -> object:
    """What gives the rows of `frame` best. A dataframe of Polars would first copy its chunks into one."""
    polars = sys.modules.get("polars")
    if not polars or not isinstance(frame, polars.DataFrame) or not frame.width:
        return frame
    casts = {}
    for name, kind in frame.schema.items():
        if kind == polars.Object:
            raise InvalidInputError(f"column {name} holds objects of Python, which cannot be read; drop it or cast it")
        if _without_nulls(kind) != kind:
            casts[name] = _without_nulls(kind)
    return (frame.cast(casts) if casts else frame).to_struct()


def _without_nulls(kind: Any) -> Any:
    """Polars exports a type that has only ever held NULL in a form that Arrow refuses, so that becomes text."""
    polars = sys.modules["polars"]
    if isinstance(kind, polars.List):
        return polars.List(_without_nulls(kind.inner))
    if isinstance(kind, polars.Array):
        return polars.Array(_without_nulls(kind.inner), kind.size)
    if isinstance(kind, polars.Struct):
        return polars.Struct({field.name: _without_nulls(field.dtype) for field in kind.fields})
    return polars.String if kind == polars.Null else kind
