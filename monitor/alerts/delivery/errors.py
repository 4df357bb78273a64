"""This module defines the errors of a delivery.

Their text is logged, stored and shown, so it never quotes a URL, which may hold a secret.
"""


class DeliveryError(Exception):
    """The target can take no alert just now."""


class DeliveryRefusedError(DeliveryError):
    """The target turned this alert down, but may take others."""
