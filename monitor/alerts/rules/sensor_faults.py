"""A channel's faults: those of its stream joined with those of its signal, and their alerts."""

import math
from collections.abc import Collection

from strainwatch.models.conditioning.health import FAULTS
from strainwatch.monitor.alerts.rules import fault_alert
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.storage.records import Alert, Json

_USUAL_SILENCE = 30.0  # seconds
_MEMORY = 10_000  # samples over which the share of lost ones fades
_LOSING, _RECOVERED = 0.01, 0.001
_FEWEST_LOST = 5


class Faults:
    def __init__(self, channel: ChannelConfig, part: str, saved: Json, now: float) -> None:
        self._channel, self._part = channel, part
        self.active: list[str] = list(saved.get("active", []))
        self._gap: float = saved.get("gap", 0.0)  # the longest recent one between messages
        self._lost: float = saved.get("lost", 0.0)
        self._seen: float = saved.get("seen", 0.0)
        self._silent = "silent" in self.active
        self._heard_at: float | None = None
        self._since, self._pause = now, 0.0

    @property
    def silent_at(self) -> float:
        """When the channel will count as silent, unless something comes."""
        patience = self._channel.silent_after or max(_USUAL_SILENCE, 3 * self._gap)
        return math.inf if self._silent else self._since + patience

    def listen(self, now: float, *, heard: bool, died: bool) -> None:
        if heard:
            if self._heard_at is not None:
                # One long pause is an outage. Only two in a row are a habit.
                self._gap = max(0.9 * self._gap, min(self._pause, now - self._heard_at))
                self._pause = now - self._heard_at
            self._heard_at = self._since = now
            self._silent = False
        self._silent = self._silent or died or now >= self.silent_at

    def count(self, passed: int, lost: int) -> None:
        fading = math.exp(-passed / _MEMORY)
        self._lost, self._seen = self._lost * fading + lost, self._seen * fading + passed + lost

    def judge(self, of_signal: Collection[str], stalled: list[int]) -> list[Alert]:
        """An alert for each fault that has come, and for each that has cleared."""
        if not (self.active or of_signal or stalled or self._silent or self._lost >= _FEWEST_LOST):
            return []
        channel, found = self._channel, {}
        if self._silent:
            found["silent"] = "no samples are arriving, so its damage is not being counted"
        if stalled:
            topics = ", ".join(dict.fromkeys(channel.gauges[gauge].topic for gauge in stalled))
            found["stalled"] = (
                f"for {channel.wait:g} s, nothing on {topics} has matched its other gauges. Check "
                "that all are sending, with the same run and index"
            )
        share = _RECOVERED if "losing" in self.active else _LOSING
        if stalled:  # which explains its rejected samples
            of_signal = [name for name in of_signal if name != "rejecting"]
        if stalled or "rejecting" in of_signal:
            self._lost = 0.0
        elif self._lost > share * self._seen and self._lost >= _FEWEST_LOST:
            found["losing"] = (
                f"{self._lost / self._seen:.1%} of its recent samples were lost or rejected"
            )
        found |= {name: FAULTS[name] for name in of_signal}
        alerts = [
            fault_alert(channel, self._part, n, found[n]) for n in found if n not in self.active
        ]
        alerts += [fault_alert(channel, self._part, n, None) for n in self.active if n not in found]
        self.active = list(found)
        return alerts

    def save(self) -> Json:
        return {"active": self.active, "gap": self._gap, "lost": self._lost, "seen": self._seen}
