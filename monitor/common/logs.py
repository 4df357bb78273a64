"""This module sets up which loggers are written out, and from which log level."""

import logging


def log_to(handler: logging.Handler, level: int) -> None:
    """Sends Strainwatch's log to the handler from this log level on, and other warnings too."""
    # Libraries stay at warnings: httpx, for one, would log the webhook's secret URL.
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("strainwatch").setLevel(level)
    logging.getLogger("mqtt").disabled = True  # the subscriber logs these errors, throttled
