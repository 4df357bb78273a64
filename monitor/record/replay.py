"""Takes a part through its archived samples again, a little at a time."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from strainwatch.models import SettingsError, StateError
from strainwatch.models.kernel import Floats
from strainwatch.models.record.chunk import Chunk, times_of
from strainwatch.models.record.editing import Flags
from strainwatch.monitor.record.course import Course
from strainwatch.monitor.record.history import merge, to_merge
from strainwatch.monitor.record.plan import Stretch
from strainwatch.storage import archive
from strainwatch.storage.database import Database
from strainwatch.storage.records import LIVE, Checkpoint, Interval, Json

_NEED_EVERY_SAMPLE = ("low_pass", "high_pass", "rate")
_THIN_EVERY = 1000  # intervals


class DamagedArchiveError(StateError):
    def __init__(self, position: int) -> None:
        super().__init__("a piece of the archive is damaged or lost")
        self.position = position


class Replay:
    """Its results wait in memory, to be committed all at once."""

    def __init__(self, database: Database, name: str, course: Course, gap: int) -> None:
        self._database, self._name, self._gap, self.course = database, name, gap, course
        self._intervals: dict[int, Interval] = {}
        self._first_interval = self._thinned_at = course.history.following
        self.checkpoints: list[Checkpoint] = []
        self.unchecked = 0  # bytes since the last checkpoint
        self.from_reversals = False  # whether any of it had only reversals to go by
        self.unconditioned = False  # and whether a filter or despiking was left out for that
        self._keep_latest()

    @property
    def intervals(self) -> list[Interval]:
        return list(self._intervals.values())

    def run(self, present: Callable[[], int]) -> Iterator[None]:
        """Ends, without a last pause, when it has caught up with the stream's position."""
        course, stretches = self.course, self.course.plan.stretches()
        before = next(stretch for stretch in stretches if stretch.number == course.stretch)
        for stretch in stretches[stretches.index(before) :]:
            if stretch != before:
                self._mend(before.settings)
                course.stretch = stretch.number
                course.change_to(stretch.settings, new_source=before.tape != LIVE)
            while course.position < (present() if stretch.stop is None else stretch.stop):
                yield from self._play_page(stretch)
            before = stretch
        self._mend(before.settings)

    def _mend(self, settings: Json) -> None:
        self.course.change_to(settings, mending=True)
        self._keep_latest()

    def _keep_latest(self) -> None:
        if latest := self.course.history.latest:
            self._intervals[latest.number] = latest

    def _play_page(self, stretch: Stretch) -> Iterator[None]:
        course = self.course
        pieces = archive.page(
            self._database, self._name, stretch.tape, course.position - stretch.offset
        )
        if not pieces:
            raise DamagedArchiveError(course.position)
        for piece in pieces:
            first = piece.position + stretch.offset
            if first > course.position or course.position == stretch.stop:
                return
            try:
                chunk = Chunk.restore(piece.data)
            except StateError:
                raise DamagedArchiveError(course.position) from None
            self._mend(self._settings_for(chunk, stretch.settings))
            stop = len(chunk) if stretch.stop is None else min(len(chunk), stretch.stop - first)
            yield from self._play(chunk, first, stop)
            self.unchecked += len(piece.data)
            if self.unchecked >= self._gap:
                self.checkpoints.append(course.checkpoint())
                self.unchecked = 0
            self._thin()

    def _settings_for(self, chunk: Chunk, settings: Json) -> Json:
        if not chunk.thinned:
            return settings
        self.from_reversals = True
        self.unconditioned |= "rate" in settings or settings["despike"] == "remove"
        kept = {key: value for key, value in settings.items() if key not in _NEED_EVERY_SAMPLE}
        return kept | {"despike": "off"}

    def _play(self, chunk: Chunk, first: int, stop: int) -> Iterator[None]:
        course, times = self.course, times_of(chunk.ticks)
        samples, dropped = self._expand(chunk, times, first)
        steps = course.steps_of(chunk.ticks)
        start = course.position - first
        cuts = {*(np.flatnonzero(np.diff(times // course.history.seconds)) + 1).tolist()}
        cuts |= {rezero.position - first for rezero in course.plan.rezeros}
        for low, high in pairwise([start, *sorted(c for c in cuts if start < c < stop), stop]):
            part = slice(low, high)
            left_out = None if dropped is None else dropped[part]
            course.take(samples[part], times[part], steps[part], left_out)
            self._keep_latest()
            yield

    def _expand(self, chunk: Chunk, times: Floats, first: int) -> tuple[Floats, Flags | None]:
        """A row is held until the next, which changes no reversal."""
        course, sources = self.course, chunk.sources()
        if chunk.gauges != course.gauges:
            raise SettingsError(
                f"the archive has {chunk.gauges} gauges, and the settings have {course.gauges}"
            )
        rows = chunk.of_gauges().rows
        if "thermal_output" in course.settings:
            known = chunk.rows.shape[1] > chunk.gauges
            rows = chunk.rows if known else np.column_stack((rows, np.full(len(rows), np.nan)))
        if (dropped := course.plan.excludes(times, first)) is not None:
            # No sample may keep an excluded row's value alive, unless it had that very value.
            gone = dropped[chunk.places] & np.append((rows[:-1] != rows[1:]).any(axis=1), False)
            sources += (orphans := gone[sources] & ~dropped)
            dropped |= orphans & dropped[chunk.places][sources]
        return rows[sources], dropped

    def _thin(self) -> None:
        """So that years of history need no more memory here than in the database."""
        if self.course.history.following - self._thinned_at < _THIN_EVERY:
            return
        self._thinned_at, rows = self.course.history.following, self._intervals
        barriers = [self._first_interval, *(mark.interval for mark in self.checkpoints)]
        for run in to_merge(list(rows), barriers):
            rows[run[-1]] = merge([*(rows.pop(number) for number in run[:-1]), rows[run[-1]]])
