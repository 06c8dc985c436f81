"""A graph from the snippets of one edge."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from ._errors import InvalidInputError
from ._listener import warn

# The first update's parts come before the result's own columns. Without direction, `a->b` is written `a--b`.
PARTS = """cardinality(snippet_updates(snippet))::BIGINT AS "#size", snippet_updates(snippet)[1]['src'] AS "#src",
    snippet_updates(snippet)[1]['dst'] AS "#dst", snippet_updates(snippet)[1]['rel'] AS "#rel",
    regexp_replace(snippet, '"[^"]*"', '', 'g') LIKE '%>%' AS "#directed" """


def _time(text: str) -> datetime:
    # Python 3.10 takes neither a Z nor nanoseconds.
    seconds, _, rest = text.replace("Z", "+00:00").partition(".")
    zone = rest.lstrip("0123456789")
    return datetime.fromisoformat(f"{seconds}.{rest.removesuffix(zone)[:6]:0<6}{zone}" if rest else seconds)


# These types come as text.
_PARSERS: dict[str, Callable[[str], object]] = {
    "Timestamp": _time,
    "Date32": date.fromisoformat,
    "UInt64": int,
    "Decimal128": Decimal,
}


def graph_of(columns: Sequence[tuple[str, str]], rows: Iterable[Sequence[Any]]) -> Any:
    """`columns` has the names and types of the result. Each row has `PARTS`, and then those columns."""
    import networkx

    parsers = [_PARSERS.get(kind.partition("(")[0]) for _, kind in columns]
    edges, directions, left_out = [], set(), 0
    for size, src, dst, rel, is_directed, *values in rows:
        if size != 1:
            left_out += 1
            continue
        attributes = {} if rel is None else {"rel": rel}
        for (name, _), parse, value in zip(columns, parsers, values):
            attributes[name] = parse(value) if parse and value is not None else value
        edges.append((src, dst, attributes))
        directions.add(is_directed)
    if len(directions) > 1:
        raise InvalidInputError("the snippets are both directed and undirected; keep one kind")
    if left_out:
        warn(f"left out {left_out:,} of the rows, as only a snippet of one edge fits in a graph")
    is_directed = False not in directions
    is_multiple = len({edge[:2] if is_directed else frozenset(edge[:2]) for edge in edges}) < len(edges)
    kinds = [[networkx.Graph, networkx.MultiGraph], [networkx.DiGraph, networkx.MultiDiGraph]]
    graph = kinds[is_directed][is_multiple]()
    graph.add_edges_from(edges)
    return graph
