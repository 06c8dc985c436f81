"""Where the native module sends messages, progress and errors."""

import logging
import os
import sys
import warnings
from types import FrameType
from typing import TYPE_CHECKING

from ._advice import in_python
from ._errors import DataWarning, Error, ExecutionError, InternalError, InvalidInputError, ResourceError
from ._progress import Progress

if TYPE_CHECKING:
    from typing_extensions import Self

_LOG = logging.getLogger("perennial")
_KINDS = {"input": InvalidInputError, "execution": ExecutionError, "resources": ResourceError}


def warn(message: str) -> None:
    """Warns at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


class Listener:
    """Attends one call of the native module. `is_sql` says whether the user wrote SQL, or called a function."""

    def __init__(self, is_sql: bool, shows_progress: bool) -> None:
        self._is_sql = is_sql
        self._progress = Progress() if shows_progress else None

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._progress:
            self._progress.close()

    def hear(self, messages: list[tuple[bool, str]], done: int, expected: int) -> None:
        for is_warning, message in messages:
            self.close()
            if is_warning:
                warn(in_python(message, self._is_sql))
            else:
                _LOG.info("%s", in_python(message, self._is_sql))
        if self._progress:
            self._progress.show(done, expected)

    def error(self, kind: str, message: str) -> Error:
        if kind not in _KINDS:
            return InternalError(f"a bug in perennial: {message}")
        return _KINDS[kind](in_python(message, self._is_sql))
