"""This module reads a time that counts from a device's start, such as `millis()` or `micros()`.

Such a counter passes for Unix seconds from 1e9 on, and wraps at 2³². Only its history, and how it
advances against the times of arrival, tell what it is.
"""

from dataclasses import dataclass

from strainwatch.models.stored_fields import StoredFields
from strainwatch.monitor.common.times import MIN_UNIX_TIME

WRAP = 2**32
_UNITS = 1.0, 1e3, 1e6  # ticks a second
_TOLERANCE = 0.05  # by which the ticks may differ from what a unit predicts
# The seconds of arrivals that show a unit. They double while none fits, as on a jittery network.
_MIN_WINDOW, _MAX_WINDOW = 3.0, 60.0
# A number that is a time in these seconds before and after now may be a replay, at any speed.
_PLAUSIBLE_PAST, _PLAUSIBLE_FUTURE, _PLAUSIBLE_WINDOW = 10 * 365 * 86_400.0, 86_400.0, 600.0
_MAX_CROSSING_STEP = 1e8  # ticks; a clock that has just been set jumps further
_PAUSE_FACTOR = 5.0


@dataclass(slots=True)
class DeviceClock(StoredFields):
    """What one topic's whole-numbered times below 2³² have shown about their unit."""

    last: float | None = None  # ticks
    unit: float | None = None  # as the arrivals have shown it
    is_counter: bool = False  # it has grown to its size from below 1e9
    step: float = 0.0  # the usual ticks from one message to the next
    # The present window: when it began, the ticks since then, and the seconds that it is to last.
    since: float = 0.0
    ticks: float = 0.0
    window: float = _MIN_WINDOW

    def advance(self, ticks: float, received: float) -> float:
        """Notes a message's time. Returns the ticks that its samples stand for, or 0 if unknown."""
        last, self.last = self.last, ticks
        step = WRAP if last is None else (ticks - last) % WRAP
        if last is not None and step > WRAP - _MAX_CROSSING_STEP and ticks >= MIN_UNIX_TIME:
            return self.step  # a message that another has overtaken
        is_continued = step < _MAX_CROSSING_STEP
        self.is_counter = ticks < MIN_UNIX_TIME or (is_continued and self.is_counter)
        if not is_continued:
            self.since, self.ticks = received, 0.0
            self.unit = self.unit if self.is_counter else None
            return self.step
        self._compare_with_arrivals(step, received)
        usual, self.step = self.step, max(step, 0.95 * self.step)
        if usual and step > _PAUSE_FACTOR * usual:
            self.step = 2 * usual  # so that it follows a device that has become slower
            return usual
        return step

    def ticks_per_second(self, *, in_ms: bool) -> float | None:
        """Returns the unit of the last time, or None if that is in Unix seconds."""
        if in_ms:
            return 1e3
        if self.is_counter:
            return self.unit or 1e3
        return None if self.unit == 1 else self.unit

    def _compare_with_arrivals(self, step: float, received: float) -> None:
        self.ticks += step
        age, seconds = received - (self.last or 0.0), received - self.since
        is_plausible = not self.is_counter and -_PLAUSIBLE_FUTURE < age < _PLAUSIBLE_PAST
        if seconds < (_PLAUSIBLE_WINDOW if is_plausible and not self.unit else self.window):
            return
        unit = next((u for u in _UNITS if abs(self.ticks / (u * seconds) - 1) < _TOLERANCE), None)
        self.unit, self.since, self.ticks = unit or self.unit, received, 0.0
        self.window = _MAX_WINDOW if unit else min(2 * self.window, _MAX_WINDOW)
