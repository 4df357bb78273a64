"""Errors that reach the user as one plain message."""


class InputError(Exception):
    """The user's file, configuration or option cannot be used. Commands exit with 2."""


class ServiceError(Exception):
    """Something else failed, such as a broker or a check. Commands exit with 1."""
