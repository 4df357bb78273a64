"""This module runs a part's archived samples through its analysis again, a little at a time."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from strainwatch.models import SettingsError, StateError
from strainwatch.models.archive.chunk import Chunk, sample_times
from strainwatch.models.corrections.sample_editor import Flags
from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.monitor.parts.history import merge_rows, rows_to_merge
from strainwatch.monitor.parts.plan import SampleRange
from strainwatch.storage import archive
from strainwatch.storage.database import Database
from strainwatch.storage.rows import LIVE, Checkpoint, Interval, Json

_KEYS_THAT_NEED_EVERY_SAMPLE = ("low_pass", "high_pass", "rate")  # only a filter sets `rate`
_MERGE_EVERY = 1000  # intervals


class CorruptArchiveError(StateError):
    """The chunk that should hold a position is corrupt or missing."""

    def __init__(self, position: int) -> None:
        super().__init__("a piece of the archive is damaged or lost")
        self.position = position


@dataclass
class Recomputed:
    """What a recomputation has produced. It waits in memory, to be committed all at once."""

    intervals: dict[int, Interval] = field(default_factory=dict)  # by number
    checkpoints: list[Checkpoint] = field(default_factory=list)
    bytes_since_checkpoint: int = 0
    from_reversals: bool = False  # some of the archive had only reversals
    unconditioned: bool = False  # a filter or despiking was left out for that reason


class Recomputation:
    """Feeds a `PartAnalysis` from the archive, from where it stands up to the live stream."""

    def __init__(self, database: Database, name: str, analysis: PartAnalysis, spacing: int) -> None:
        """`spacing` is the bytes of archive between two checkpoints."""
        self._database, self._name, self._analysis = database, name, analysis
        self._spacing, self._result = spacing, Recomputed()
        self._first_interval = self._merged_at = analysis.history.progress.next_number
        self._keep_latest_interval()

    def run(self, stream_position: Callable[[], int]) -> Generator[None, None, Recomputed]:
        """Yields after each step. Once it has caught up, it returns without yielding again."""
        analysis, ranges = self._analysis, self._analysis.plan.sample_ranges()
        before = next(one for one in ranges if one.number == analysis.sample_range)
        for current in ranges[ranges.index(before) :]:
            if current != before:
                self._reinterpret(before.settings)
                analysis.sample_range = current.number
                analysis.change_to(current.settings, new_instrument=before.origin != LIVE)
            while analysis.position < (stream_position() if current.stop is None else current.stop):
                yield from self._feed_page(current)
            before = current
        self._reinterpret(before.settings)
        return self._result

    def _reinterpret(self, settings: Json) -> None:
        """Changes the settings at a place where the raw readings themselves did not change."""
        self._analysis.change_to(settings, same_readings=True)
        self._keep_latest_interval()

    def _keep_latest_interval(self) -> None:
        if latest := self._analysis.history.latest:
            self._result.intervals[latest.number] = latest

    def _feed_page(self, current: SampleRange) -> Iterator[None]:
        """Reads the next few chunks of a range, and feeds them."""
        analysis, result = self._analysis, self._result
        position = analysis.position - current.offset
        if not (rows := archive.read_chunks(self._database, self._name, current.origin, position)):
            raise CorruptArchiveError(analysis.position)
        for row in rows:
            first = row.position + current.offset
            if first > analysis.position or analysis.position == current.stop:
                return
            try:
                chunk = Chunk.restore(row.data)
            except StateError:
                raise CorruptArchiveError(analysis.position) from None
            self._reinterpret(self._settings_for(chunk, current.settings))
            stop = len(chunk) if current.stop is None else min(len(chunk), current.stop - first)
            yield from self._feed_chunk(chunk, first, stop)
            result.bytes_since_checkpoint += len(row.data)
            if result.bytes_since_checkpoint >= self._spacing:
                result.checkpoints.append(analysis.checkpoint())
                result.bytes_since_checkpoint = 0
            self._merge_old_intervals()

    def _settings_for(self, chunk: Chunk, settings: Json) -> Json:
        """Returns the settings, less the filters and despiking if the chunk has only reversals."""
        if not chunk.thinned:
            return settings
        self._result.from_reversals = True
        self._result.unconditioned |= "rate" in settings or settings["despike"] == "remove"
        kept = {k: value for k, value in settings.items() if k not in _KEYS_THAT_NEED_EVERY_SAMPLE}
        return kept | {"despike": "off"}

    def _feed_chunk(self, chunk: Chunk, first: int, stop: int) -> Iterator[None]:
        """Feeds a chunk that starts at the position `first`, up to its sample `stop`.

        It is cut at each new history interval, and at each re-zeroing.
        """
        analysis, times = self._analysis, sample_times(chunk.time_axis)
        samples, excluded = self._expand(chunk, times, first)
        durations = analysis.sample_durations(chunk.time_axis)
        start, intervals = analysis.position - first, times // analysis.history.interval_seconds
        cuts = {*(np.flatnonzero(np.diff(intervals)) + 1).tolist()}
        cuts |= {rezero.position - first for rezero in analysis.plan.rezeros}
        for low, high in pairwise([start, *sorted(c for c in cuts if start < c < stop), stop]):
            some = slice(low, high)
            left_out = None if excluded is None else excluded[some]
            analysis.add_samples(samples[some], times[some], durations[some], left_out)
            self._keep_latest_interval()
            yield

    def _expand(self, chunk: Chunk, times: Floats, first: int) -> tuple[Floats, Flags | None]:
        """Returns a row for every sample of the chunk, and which samples are excluded.

        Each row of a thinned chunk is repeated until the next, which changes no reversal.
        """
        analysis, row_of = self._analysis, chunk.row_of_each_sample()
        if chunk.gauges != analysis.gauges:
            raise SettingsError(
                f"the archive has {chunk.gauges} gauges, and the settings have {analysis.gauges}"
            )
        rows = chunk.without_temperature().rows
        if "thermal_output" in analysis.settings:
            known = chunk.rows.shape[1] > chunk.gauges
            rows = chunk.rows if known else np.column_stack((rows, np.full(len(rows), np.nan)))
        if (excluded := analysis.plan.excluded_samples(times, first)) is not None:
            # A sample that counts must not repeat an excluded row's value, unless it had that very
            # value. It takes the next row instead, and is excluded too if that one is.
            gone = excluded[chunk.indexes] & np.append((rows[:-1] != rows[1:]).any(axis=1), False)
            row_of += (moved := gone[row_of] & ~excluded)
            excluded |= moved & excluded[chunk.indexes][row_of]
        return rows[row_of], excluded

    def _merge_old_intervals(self) -> None:
        """Merges old history rows, so that they need no more memory here than in the database."""
        number, rows = self._analysis.history.progress.next_number, self._result.intervals
        if number - self._merged_at < _MERGE_EVERY:
            return
        self._merged_at = number
        barriers = [self._first_interval, *(one.interval for one in self._result.checkpoints)]
        for *earlier, last in rows_to_merge(list(rows), barriers):
            rows[last] = merge_rows([*map(rows.pop, earlier), rows[last]])
