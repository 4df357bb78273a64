"""Spaces out the messages about one matter, so that a flapping sensor is no flood."""

import math
from collections.abc import Iterable

from strainwatch.storage.records import Alert, Matter

_PAUSES = (15.0, 60.0, 240.0, 960.0, 3600.0)  # seconds after the first message, the second, ...
_FORGOTTEN_AFTER = 2 * _PAUSES[-1]


class Pacing:
    def __init__(self) -> None:
        self._told: dict[Matter, tuple[float, int]] = {}  # when last, and how often before

    def free_at(self, alert: Alert) -> float:
        """From when the alert may be the cause of a message."""
        if alert.urgent or alert.matter not in self._told:
            return -math.inf
        told, step = self._told[alert.matter]
        return told + _PAUSES[step]

    def note(self, alerts: Iterable[Alert], now: float) -> None:
        """They have gone out in one message."""
        recent = {key: told for key, told in self._told.items() if now - told[0] < _FORGOTTEN_AFTER}
        for matter in {alert.matter for alert in alerts}:
            step = recent[matter][1] + 1 if matter in recent else 0
            recent[matter] = now, min(step, len(_PAUSES) - 1)
        self._told = recent
