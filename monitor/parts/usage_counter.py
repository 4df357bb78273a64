"""This module turns the readings of a rising counter, such as an odometer, into its rises.

Real counters are reset, wrap and are replaced, and their messages are repeated, late or corrupt. A
rise that is too large would make the part look as if it lasts longer, so a reading in doubt adds
nothing until the next ones bear it out.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from strainwatch.models.stored_fields import StoredFields

# These are multiples of the largest rise so far. A rise beyond the first waits for the next one,
# and one beyond the second needs the time to have been run in, or is taken for another counter.
_USUAL_RISE, _MAX_JUMP = 3.0, 100.0
MAX_PACE = 3.0  # times the fastest rise for each sample so far
_MAX_SPEED = 10.0  # times the fastest rise for each second so far
_MIN_JUMP_SECONDS = 60.0  # since buffered readings without a time arrive close together
# A counter that has fallen by less than half is more likely late than reset, for so many rises.
_RISES_AFTER_A_SMALL_FALL = 50
_MAX_SKIPPED = 16  # jumps that are remembered, for their backlogs


class CounterReading(NamedTuple):
    """One value of a usage counter. The journal stores it as a list, in this order."""

    position: int  # of the gauge's sample after it
    value: float
    time: float | None = None  # its message's own, or else that of its arrival
    may_be_repeat: bool = False


class DoubtedReadings(NamedTuple):
    """Some readings that follow from each other, but not from the last that was believed."""

    first: float
    latest: float
    rises: int
    position: int = 0  # of the first
    samples: int = 0  # since then

    @property
    def rise(self) -> float:
        return self.latest - self.first


@dataclass
class UsageCounter(StoredFields):
    """What is known of a counter. It belongs to the channel, and outlasts a part."""

    source: list[str | None]  # its topic and field
    last: float | None = None  # the latest reading that was believed
    times: tuple[float, float] | None = None  # of its last reset, and of its latest rise
    rise_seconds: float = 0.0  # that its latest rise took
    largest_rise: float = 0.0
    pace: float = 0.0  # the fastest rise for each sample, while none were lacking
    speed: float = 0.0  # the fastest rise for each second
    doubted: DoubtedReadings | None = None
    before_fall: float | None = None  # `last` when a lower reading was believed instead
    # The ends of its latest jumps. A reading between them is from the backlog of that outage.
    skipped: list[tuple[float, float]] = field(default_factory=list)
    # How far readings below `last` have risen while samples came, as a backlog's do. That part of
    # its jumps was measured after all. The `UsageMeter` takes it, and sets it to 0.
    risen_behind: float = 0.0

    @property
    def is_rise_in_doubt(self) -> bool:
        return self.doubted is not None and self.doubted.first > (self.last or 0.0)

    def advance(self, reading: CounterReading, samples: int, *, is_interrupted: bool) -> float:
        """Takes a reading, and returns by how much the usage has risen.

        `samples` were due since its last rise. With `is_interrupted`, many of them were lacking.
        """
        value, last = reading.value, self.last
        if last is None:
            self._believe(reading, is_reset=True)
            return 0.0
        if value < last and reading.may_be_repeat:
            return 0.0
        if self._is_usual(rise := value - last):
            if not (is_interrupted and self.largest_rise):
                self.largest_rise = max(self.largest_rise, rise)
            if seconds := self._seconds_to(reading):
                self.speed = max(self.speed, self.largest_rise / seconds)
            if self.doubted and not self._is_skipped(self.doubted.first):
                rise += self._risen_with_samples()  # it was stale, and has now caught up
                self.doubted = None
            self._drop_doubted()
            self._believe(reading, is_reset=False)
            return rise
        return self._take_in_doubt(reading, last, samples, is_interrupted)

    def _take_in_doubt(
        self, reading: CounterReading, last: float, samples: int, is_interrupted: bool
    ) -> float:
        """Takes a reading that does not follow from `last`. Returns the rise that it bears out."""
        value, before = reading.value, self.doubted
        if not (before and self._continues(before, value, last)):
            self._drop_doubted()
            self.doubted = DoubtedReadings(value, value, 0, reading.position)
            return 0.0
        first, latest, step = before.first, before.latest, value - before.latest
        self.doubted = doubted = before._replace(
            latest=value,
            rises=before.rises + (step > 0),
            samples=reading.position - before.position,
        )
        if not doubted.rises or (first < last and self._may_be_late(doubted, reading, last)):
            return 0.0
        if first < last:
            jump = first if 0 <= first <= 2 * self.largest_rise else 0.0  # since its reset
            self.before_fall, self.skipped = last, []
        else:
            jump = self._usage_in_jump(last, first, step, reading, samples, is_interrupted)
        # Only the reading before this one is borne out, so this one is judged anew.
        self._believe(reading._replace(value=latest), is_reset=first < last)
        return jump + latest - first + self.advance(reading, samples, is_interrupted=is_interrupted)

    def _continues(self, doubted: DoubtedReadings, value: float, last: float) -> bool:
        """Returns whether a value follows from the doubted readings."""
        step = value - doubted.latest
        if doubted.first < last < value:  # a jump past `last` is a stale counter being put right
            return self._is_usual(step)
        return 0 <= step <= (_MAX_JUMP * max(self.largest_rise, doubted.first - last) or math.inf)

    def _may_be_late(self, doubted: DoubtedReadings, reading: CounterReading, last: float) -> bool:
        """Returns whether readings below `last` may be old ones, and not those of a new start."""
        if self._is_skipped(reading.value):
            return True
        time, times = reading.time, self.times
        if doubted.first < last / 2 and not (time and times and times[0] <= time < times[1]):
            return False
        lacks_samples = doubted.rise > MAX_PACE * self.pace * doubted.samples and self.pace > 0
        return doubted.rises < _RISES_AFTER_A_SMALL_FALL or lacks_samples

    def _drop_doubted(self) -> None:
        """Forgets the doubted readings, and notes how far those below `last` have risen."""
        if self.doubted and not self.is_rise_in_doubt:
            self.risen_behind += self._risen_with_samples()
        self.doubted = None

    def _risen_with_samples(self) -> float:
        """Returns the rise of the doubted readings, as far as samples have come with it."""
        doubted = self.doubted
        return min(doubted.rise, self.pace * max(doubted.samples, 0)) if doubted else 0.0

    def _is_skipped(self, value: float) -> bool:
        return any(start <= value <= end for start, end in self.skipped)

    def _usage_in_jump(
        self,
        before: float,
        after: float,
        next_rise: float,
        reading: CounterReading,
        samples: int,
        is_interrupted: bool,
    ) -> float:
        """Returns how much of a jump upwards is usage. The `reading` has borne it out."""
        jump, largest = after - before, self.largest_rise
        if (fall := self.before_fall) and before < fall and self._is_usual(after - fall):
            self.before_fall = None
            return after - fall  # it is back where it was, so the lower readings were a backlog
        most = max(_MAX_JUMP * max(largest, next_rise), MAX_PACE * self.pace * samples)
        if self.speed and (seconds := self._seconds_to(reading)):
            seconds += self.rise_seconds  # the first reading after an outage may be stale
            speed = self.speed * max(next_rise / largest, 1.0)
            most = max(most, _MAX_SPEED * speed * max(seconds, _MIN_JUMP_SECONDS))
        # A first reading of 0 is often that of a controller which is still starting.
        elif is_interrupted and (before or largest):
            most = math.inf
        if jump > most:
            return 0.0
        self.largest_rise = max(largest, min(jump, next_rise))
        if not self._is_usual(jump):
            self.skipped = [*self.skipped, (before, after)][-_MAX_SKIPPED:]
        return jump

    def _is_usual(self, rise: float) -> bool:
        return 0 <= rise <= max(_USUAL_RISE * self.largest_rise, 1.0)

    def _seconds_to(self, reading: CounterReading) -> float:
        """Returns the time since its latest rise, or 0 if the clock does not tell."""
        return max(reading.time - self.times[1], 0.0) if reading.time and self.times else 0.0

    def _believe(self, reading: CounterReading, *, is_reset: bool) -> None:
        has_moved, self.last, self.doubted = reading.value != self.last, reading.value, None
        if (time := reading.time) is not None and has_moved:
            self.rise_seconds = self._seconds_to(reading)
            self.times = time if is_reset or not self.times else self.times[0], time
