"""This module limits the logging of faults that can repeat with every message."""

import logging
import time

_QUIET_SECONDS = 10.0


class LogThrottle:
    """Logs a fault at once, and then at most every ten seconds with the number left out."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._faults: dict[str, tuple[float, int]] = {}  # quiet until when, and how many unlogged

    def warn(self, key: str, message: str, *arguments: object) -> None:
        """Logs a warning, unless one with the same `key` was logged recently.

        Keys are never forgotten, so they must come from a bounded set, and never from a message.
        """
        now = time.monotonic()
        quiet_until, unlogged = self._faults.get(key, (now, 0))
        if now < quiet_until:
            self._faults[key] = (quiet_until, unlogged + 1)
            return
        self._faults[key] = (now + _QUIET_SECONDS, 0)
        more = f" (and {unlogged} more like it)" if unlogged else ""
        self._logger.warning(message + more, *arguments)
