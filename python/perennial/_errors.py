"""The exceptions and the warning."""


class Error(Exception):
    """The base of all the errors that the engine raises."""


class InvalidInputError(Error, ValueError):
    """The SQL, an argument, a path or a column is wrong or in doubt."""


class ExecutionError(Error):
    """A query failed while it ran, as on a bad row or a damaged file."""


class ResourceError(Error):
    """A query needs more than a limit allows."""


class InternalError(Error):
    """Perennial has a bug."""


class DataWarning(UserWarning):
    """Something may make a result wrong or incomplete, such as skipped rows."""


for _class in (Error, InvalidInputError, ExecutionError, ResourceError, InternalError, DataWarning):
    _class.__module__ = "perennial"
