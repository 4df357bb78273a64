"""This module has the rule that reports a gauge which cannot be trusted."""

import math
from collections.abc import Collection, Iterable

from strainwatch.models.conditioning.health import FAULTS
from strainwatch.monitor.alerts.rules.new_alert import new_alert
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.parts.counters import PartCounters
from strainwatch.storage.rows import Alert

_DEFAULT_SILENT_AFTER = 30.0  # seconds
_LOSS_DECAY_SAMPLES = 10_000  # over which the weight of a lost sample falls by the factor e
# The fault `losing` is raised above the first share of lost samples, and clears at the second.
_LOSING_SHARE, _RECOVERED_SHARE = 0.01, 0.001
_MIN_LOST = 5  # samples


class SensorFaults:
    """Raises and clears the alerts of the kind `sensor`.

    It finds the faults of the stream itself: `silent`, `stalled` and `losing`. Those of the signal,
    such as `stuck`, come from the analysis. Its times are the service's uptime, in seconds.
    """

    def __init__(
        self, channel: ChannelConfig, part: str, counters: PartCounters, now: float
    ) -> None:
        self._channel, self._part, self._state = channel, part, counters.sensor_faults
        self._found_silent = self.is_silent
        self._heard_at: float | None = None
        self._waiting_since, self._last_interval = now, 0.0

    @property
    def is_silent(self) -> bool:
        """Whether the fault `silent` was active at the last `check`."""
        return "silent" in self._state.active

    @property
    def silent_at(self) -> float:
        """When the channel will count as silent, unless a block arrives."""
        learned = max(_DEFAULT_SILENT_AFTER, 3 * self._state.message_interval)
        timeout = self._channel.silent_after or learned
        return math.inf if self._found_silent else self._waiting_since + timeout

    def note_arrivals(self, now: float, *, heard: bool, died: bool) -> None:
        """Notes whether samples have just arrived, and whether their sender has said it is dead."""
        if heard:
            if self._heard_at is not None:
                # One long interval is an outage. Only two in a row show a slow publisher.
                state, interval = self._state, now - self._heard_at
                repeated = min(self._last_interval, interval)
                state.message_interval = max(0.9 * state.message_interval, repeated)
                self._last_interval = interval
            self._heard_at = self._waiting_since = now
            self._found_silent = False
        self._found_silent = self._found_silent or died or now >= self.silent_at

    @property
    def silence_has_changed(self) -> bool:
        """Whether the next `check` will raise or clear the fault `silent`."""
        return self._found_silent != self.is_silent

    def note_samples(self, counted: int, lost: int) -> None:
        """Notes how many samples of one block were counted, and how many were lost with it."""
        state = self._state
        state.lost, state.seen = _faded(state.lost, state.seen, counted, lost)

    def note_quiet_blocks(self, blocks: Iterable[tuple[int, int]], *, stalled: bool) -> bool:
        """Does as `note_samples` for each block, unless `losing` would begin or end after one.

        Returns whether it did. No other fault may have begun or ended within them.
        """
        state = self._state
        lost_so_far, seen, was_losing = state.lost, state.seen, "losing" in state.active
        is_explained = stalled or "rejecting" in state.active
        for counted, lost in blocks:
            lost_so_far, seen = _faded(lost_so_far, seen, counted, lost)
            lost_so_far *= not is_explained
            if self._is_losing(lost_so_far, seen) != was_losing:
                return False
        state.lost, state.seen = lost_so_far, seen
        return True

    def check(self, signal_faults: Collection[str], stalled_gauges: list[int]) -> list[Alert]:
        """Returns an alert for each fault that has appeared, and for each that has cleared."""
        channel, state, found = self._channel, self._state, {}
        if self._found_silent:
            found["silent"] = "no samples are arriving, so its damage is not being counted"
        if stalled_gauges:
            topics = ", ".join(dict.fromkeys(channel.gauges[i].topic for i in stalled_gauges))
            found["stalled"] = (
                f"for {channel.wait:g} s, nothing on {topics} has matched its other gauges. Check "
                "that all are sending, with the same run and index"
            )
            # The stall explains the rejected samples.
            signal_faults = [name for name in signal_faults if name != "rejecting"]
        if stalled_gauges or "rejecting" in signal_faults:
            state.lost = 0.0
        elif self._is_losing(state.lost, state.seen):
            found["losing"] = (
                f"{state.lost / state.seen:.1%} of its recent samples were lost or rejected"
            )
        found |= {name: FAULTS[name] for name in signal_faults}

        alerts = [
            self._alert(fault, "warning", f"is {fault}: {meaning}")
            for fault, meaning in found.items()
            if fault not in state.active
        ]
        alerts += [
            self._alert(fault, "cleared", f"is no longer {fault}")
            for fault in state.active
            if fault not in found
        ]
        state.active = list(found)
        return alerts

    def _is_losing(self, lost: float, seen: float) -> bool:
        share = _RECOVERED_SHARE if "losing" in self._state.active else _LOSING_SHARE
        return lost >= _MIN_LOST and lost > share * seen

    def _alert(self, fault: str, level: str, text: str) -> Alert:
        return new_alert(self._channel, self._part, "sensor", level, text, {"fault": fault})


def _faded(lost_so_far: float, seen: float, counted: int, lost: int) -> tuple[float, float]:
    """Returns the fading numbers of lost samples, and of all samples, after one more block."""
    decay = math.exp(-counted / _LOSS_DECAY_SAMPLES)
    return lost_so_far * decay + lost, seen * decay + counted + lost
