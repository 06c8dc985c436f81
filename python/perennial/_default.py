"""The methods of a connection as functions, which share one default connection."""

import functools
import inspect
import os
import threading
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from ._connection import Connection

Parameters = ParamSpec("Parameters")
Outcome = TypeVar("Outcome")

_LOCK = threading.Lock()
# A forked process needs a connection of its own, so they are kept by process.
_CONNECTIONS: dict[int, Connection] = {}


def _connection() -> Connection:
    with _LOCK:
        if os.getpid() not in _CONNECTIONS:
            _CONNECTIONS[os.getpid()] = Connection()
        return _CONNECTIONS[os.getpid()]


def on_default(method: Callable[Concatenate[Connection, Parameters], Outcome]) -> Callable[Parameters, Outcome]:
    @functools.wraps(method)
    def function(*arguments: Parameters.args, **options: Parameters.kwargs) -> Outcome:
        return method(_connection(), *arguments, **options)

    signature = inspect.signature(method)
    vars(function)["__signature__"] = signature.replace(parameters=list(signature.parameters.values())[1:])
    function.__module__, function.__qualname__ = "perennial", method.__name__
    return function
