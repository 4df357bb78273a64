"""This module spaces out the messages about one condition, so a flapping sensor is no flood."""

import math
from collections.abc import Iterable

from strainwatch.storage.rows import Alert, AlertKey

# Seconds after the first message, the second, ...
_PAUSE_SECONDS = (15.0, 60.0, 240.0, 960.0, 3600.0)
_FORGET_AFTER_SECONDS = 2 * _PAUSE_SECONDS[-1]


class RateLimit:
    """Makes the pause grow between messages about alerts that have the same `key`."""

    def __init__(self) -> None:
        self._sent: dict[AlertKey, tuple[float, int]] = {}  # when last sent, and the pause's index

    def allowed_at(self, alert: Alert) -> float:
        """Returns from when the alert may cause a message. An urgent one never waits."""
        if alert.urgent or alert.key not in self._sent:
            return -math.inf
        sent, step = self._sent[alert.key]
        return sent + _PAUSE_SECONDS[step]

    def note_sent(self, alerts: Iterable[Alert], now: float) -> None:
        """Notes that these alerts have gone out in one message."""
        recent = {
            key: sent for key, sent in self._sent.items() if now - sent[0] < _FORGET_AFTER_SECONDS
        }
        for key in {alert.key for alert in alerts}:
            step = recent[key][1] + 1 if key in recent else 0
            recent[key] = now, min(step, len(_PAUSE_SECONDS) - 1)
        self._sent = recent
