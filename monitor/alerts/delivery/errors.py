"""Why a delivery fails. The text is logged, stored and shown, so it never quotes a URL."""


class DeliveryError(Exception):
    """The target can take no alert just now."""


class RefusedError(DeliveryError):
    """The target turned this alert down, but may take others."""
