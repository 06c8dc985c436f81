"""Finds what persists in a stream of timestamped edges: trips, messages, network flows.

Each function takes a path or a dataframe, and gives a `Result`. `connect` gives the same functions with limits and
tables of their own.

>>> import perennial
>>> found = perennial.findings(perennial.synthetic_edges()).to_pandas()
>>> {"kind", "snippet", "why"} <= set(found.columns)
True
"""

from . import _native
from ._connection import Connection
from ._default import on_default as _on_default
from ._errors import DataWarning, Error, ExecutionError, InternalError, InvalidInputError, ResourceError
from ._pages import Report, Timeline
from ._result import Result

__version__ = _native.version
__all__ = [
    "Connection",
    "DataWarning",
    "Error",
    "ExecutionError",
    "InternalError",
    "InvalidInputError",
    "Report",
    "ResourceError",
    "Result",
    "Timeline",
    "alerts",
    "anomalies",
    "connect",
    "findings",
    "inject_routes",
    "persistence_table",
    "persistence_windows",
    "read_edges",
    "register",
    "report",
    "snippet_rows",
    "snippets",
    "sql",
    "synthetic_edges",
    "timeline",
    "unregister",
]

connect = Connection
sql = _on_default(Connection.sql)
register = _on_default(Connection.register)
unregister = _on_default(Connection.unregister)
read_edges = _on_default(Connection.read_edges)
synthetic_edges = _on_default(Connection.synthetic_edges)
snippets = _on_default(Connection.snippets)
persistence_table = _on_default(Connection.persistence_table)
persistence_windows = _on_default(Connection.persistence_windows)
findings = _on_default(Connection.findings)
snippet_rows = _on_default(Connection.snippet_rows)
alerts = _on_default(Connection.alerts)
anomalies = _on_default(Connection.anomalies)
inject_routes = _on_default(Connection.inject_routes)
report = _on_default(Connection.report)
timeline = _on_default(Connection.timeline)
