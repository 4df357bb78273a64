"""This module defines the two errors with which the numerics refuse their input."""


class SettingsError(ValueError):
    """A unit, material, model or option cannot be used. The message says which, and why."""


class StateError(ValueError):
    """Saved state is damaged, or comes from a newer version."""
