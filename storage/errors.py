"""This module defines the errors that the storage raises."""


class StorageError(Exception):
    """The database cannot be opened, read or written. The message holds no password."""


class UnavailableError(StorageError):
    """The database is down, busy or full, so a later attempt may succeed."""


class NewerSchemaError(StorageError):
    """A later version of Strainwatch has written the database."""


class FencedError(StorageError):
    """Another process has taken over a channel, so this one must not write again."""


class OccupiedError(StorageError):
    """Another process holds the slot that this one needs, and answers a probe."""
