"""A part's damage over time: its totals and its rainflow matrix for each interval."""

from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

from strainwatch.models import Result, StateError
from strainwatch.models.counting.matrix import Matrix
from strainwatch.models.kernel import Records
from strainwatch.storage.records import Interval, Json

# Beyond an age in intervals, so many of them share a row. With intervals of a minute: ten minutes
# after a day, an hour after a week, a day after 60 days, and 30 days after three years.
_THINNING = ((1_576_800, 43_200), (86_400, 1440), (10_080, 60), (1440, 10))


class History:
    """Intervals follow the signal's time, so a drained backlog or a fast replay plots rightly."""

    def __init__(self, seconds: float, saved: Json, latest: Interval | None) -> None:
        self.seconds, self.latest = seconds, latest
        self.following: int = saved.get("following", 0)  # the next interval's number
        self._open: bool = saved.get("open", False) and latest is not None
        self._duration: float = saved.get("duration", 0.0)
        self._matrix = matrix_of(latest) if latest and self._open else Matrix()

    def record(
        self, start: float, end: float, seconds: float, cycles: Sequence[Records], result: Result
    ) -> Interval:
        """The interval that samples from `start` on fall in, as it stands after them."""
        latest = self.latest
        if self._open and latest and latest.start // self.seconds == start // self.seconds:
            start = latest.start
        else:
            self._matrix = Matrix() if self._open else self._matrix
            self.following += 1
        self._matrix.add(*cycles)
        self._duration += seconds
        totals = {
            "samples": result.samples,
            "duration": self._duration,
            "cycles": result.cycles,
            "life_used": result.life_used,
            "models": {
                id_: {"damage": reading.damage, "life_used": reading.life_used}
                for id_, reading in result.models.items()
            },
        }
        number, matrix = self.following - 1, self._matrix.save()
        self._open, self.latest = True, Interval(number, float(start), float(end), totals, matrix)
        return self.latest

    def add_cycles(self, cycles: Records) -> None:
        """Those that close without a new sample."""
        if len(cycles):
            self._matrix.add(cycles)
            if self.latest and self._open:
                self.latest = replace(self.latest, matrix=self._matrix.save())

    def cut(self) -> int:
        """Let the next sample start a new interval, whose number this gives."""
        self._open, self._matrix = False, Matrix()
        return self.following

    def save(self) -> Json:
        return {"following": self.following, "open": self._open, "duration": self._duration}


def to_merge(numbers: Sequence[int], barriers: Sequence[int]) -> list[list[int]]:
    """The runs of rows that are old enough to become one. A barrier always starts a row."""

    def group_of(number: int) -> tuple[int, int, int]:
        for age, size in _THINNING:
            if (number // size + 1) * size <= numbers[-1] + 1 - age:
                return size, number // size, bisect_right(barriers, number)
        return 1, number, 0

    return [run for _, group in groupby(numbers, group_of) if len(run := list(group)) > 1]


def merge(rows: Sequence[Interval]) -> Interval:
    matrix = Matrix()
    for row in rows:
        with suppress(StateError):  # the matrix is for display, and the totals are whole
            matrix.add_matrix(matrix_of(row))
    start, end = min(row.start for row in rows), max(row.end for row in rows)
    return replace(rows[-1], start=start, end=end, matrix=matrix.save())


def matrix_of(interval: Interval) -> Matrix:
    try:
        return Matrix.restore(interval.matrix)
    except StateError:
        raise StateError("the part's latest rainflow matrix is damaged") from None
