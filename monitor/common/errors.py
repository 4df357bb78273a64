"""This module defines the errors that reach the user as one plain message."""


class InputError(Exception):
    """The user's file, configuration or option cannot be used. Commands exit with 2."""


class ServiceError(Exception):
    """Something else failed, such as a broker or a check. Commands exit with 1."""


def describe_error(error: Exception, *, expected: bool) -> str:
    """Returns the cause as the user reads it. An error that was not `expected` is a bug."""
    return str(error) if expected else f"an internal error ({error!r})"
