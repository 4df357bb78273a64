"""This module runs a part's samples through its corrections and its `Analysis`."""

import zlib
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from strainwatch.models import Analysis, Increment, StateError
from strainwatch.models.archive.chunk import sample_durations
from strainwatch.models.conditioning.calibration import Calibration
from strainwatch.models.corrections.change_settings import change_settings, unit_factor
from strainwatch.models.corrections.sample_editor import Flags
from strainwatch.models.forecast.trend import Trend
from strainwatch.models.internals import calibrations_of
from strainwatch.models.jit.kernel import Floats, StructArray
from strainwatch.models.state import pack, unpack
from strainwatch.monitor.parts.counters import CORRUPT_COUNTERS, PartCounters, PartProgress
from strainwatch.monitor.parts.history import HistoryWriter
from strainwatch.monitor.parts.plan import Plan
from strainwatch.storage.rows import Checkpoint, Interval, Json, Part

_KEYS_THAT_RESET_THE_TREND = ("material", "models", "kt", "layout")


class AddedSamples(NamedTuple):
    """What `PartAnalysis.add_samples` found in one batch of samples."""

    interval: Interval  # the history row that they fall in, as it stands after them
    marks: NDArray[np.uint8]  # for each sample, whether it was usable and whether it was excluded
    excluded: Flags | None  # None if none was
    increments: list[Increment]
    rate_jump: float  # the factor by which they raised the damage rate; 0 if they did not


class PartAnalysis:
    """Applies a part's corrections to its samples, and feeds its `Analysis`, trend and history.

    The live stream and a recomputation both use it, and so reach the same result.
    `interval_seconds` is the length of a history row.
    """

    def __init__(
        self,
        plan: Plan,
        analysis: Analysis,
        progress: PartProgress,
        interval_seconds: float,
        latest: Interval | None = None,
    ) -> None:
        self.plan = plan
        self.position, self.sample_range = progress.position, progress.sample_range
        self.editor, self.offsets, self.trend = progress.editor, progress.offsets, progress.trend
        self.history = HistoryWriter(interval_seconds, progress.history, latest)
        self._last_timestamp = progress.last_timestamp
        self._use(analysis)

    @classmethod
    def begin(cls, plan: Plan, interval_seconds: float) -> Self:
        """Starts before the part's first sample."""
        first = plan.sample_ranges()[0]
        progress = PartProgress(first.first, first.number)
        return cls(plan, Analysis(**first.settings), progress, interval_seconds)

    @classmethod
    def resume(
        cls, plan: Plan, interval_seconds: float, part: Part, latest: Interval | None
    ) -> Self:
        """Continues from a committed part and its latest history row. Raises StateError."""
        if (progress := PartCounters.salvage(part).progress) is None:
            raise StateError(CORRUPT_COUNTERS)
        return cls(plan, Analysis.restore(part.state), progress, interval_seconds, latest)

    @classmethod
    def from_checkpoint(cls, plan: Plan, interval_seconds: float, checkpoint: Checkpoint) -> Self:
        """Continues from what `checkpoint` returned. Raises StateError."""
        try:
            progress, arrays = unpack(zlib.decompress(checkpoint.data))
        except zlib.error:
            raise StateError("a checkpoint is damaged") from None
        analysis = Analysis.restore(arrays["analysis"].tobytes())
        return cls(plan, analysis, PartProgress.from_json(progress), interval_seconds)

    @property
    def gauges(self) -> int:
        return len(self._calibrations)

    def sample_durations(self, time_axis: StructArray) -> Floats:
        """Returns the seconds of signal that each of the next samples stands for."""
        durations, time, since = sample_durations(time_axis, *self._last_timestamp)
        self._last_timestamp = time, since
        return durations

    def add_samples(
        self, samples: Floats, times: Floats, durations: Floats, excluded: Flags | None
    ) -> AddedSamples:
        """Takes the next raw samples, which must all lie in one history interval."""
        for rezero in self.plan.rezeros:
            fits = rezero.step is None or len(rezero.step) == self.gauges
            if rezero.position == self.position and fits:
                self.editor.rezero(rezero.step)
        kept, marks = self.editor.edit(samples, excluded, self._calibrations)
        self.offsets.note_shift(self.position, self.editor.shift)
        self.position += len(samples)

        start, end, counted = times.item(0), times.item(-1), None
        if np.count_nonzero(marks) < len(marks):
            # The time of rejected samples would lower the damage rate, so it is left out. A tiny
            # share stays, because a trend without any time means that the signal has no time base.
            counted = np.where(marks == 0, 1e-9 * durations, durations)
        if excluded is not None:
            times, durations = times[~excluded], durations[~excluded]
            counted = None if counted is None else counted[~excluded]
        seconds = float(np.add.reduce(durations))

        ends = self.trend.span_ends(len(kept), seconds) if len(kept) else []
        if len(ends) == 1 and counted is None:
            spans = [self._add_to_span(kept, times, seconds)]
        else:
            counted = durations if counted is None else counted
            spans = [
                self._add_to_span(kept[low:high], times[low:high], float(counted[low:high].sum()))
                for low, high in pairwise([0, *ends])
            ]
        if self.settings["zero"] or "thermal_output" in self.settings:
            self.offsets.note_zeros(self.sample_range, self.analysis)

        increments = [increment for increment, _ in spans]
        cycles = [increment.cycles for increment in increments]
        interval = self.history.add(start, end, seconds, cycles, self.result)
        rate_jump = max([0.0, *(jump for _, jump in spans)])
        return AddedSamples(interval, marks, excluded, increments, rate_jump)

    def _add_to_span(
        self, samples: Floats, times: Floats, seconds: float
    ) -> tuple[Increment, float]:
        """Takes samples of one span of the trend. Returns what they added, and their rate jump."""
        increment = self.analysis.update(samples, times)
        self.result = self.analysis.read()
        jump = self.trend.add(len(samples), seconds, increment, self.result, self.analysis)
        return increment, jump

    def change_to(
        self, settings: Json, *, new_instrument: bool = False, same_readings: bool = False
    ) -> None:
        """Continues under other settings, with the life used so far.

        With `new_instrument`, the next samples come from another instrument. With `same_readings`,
        the raw readings go on as they were, and the old settings only misread them.
        """
        if settings == self.settings and not new_instrument:
            return
        before, factor = self._calibrations, unit_factor(self.settings, settings)
        if any(settings.get(key) != self.settings.get(key) for key in _KEYS_THAT_RESET_THE_TREND):
            self.trend = Trend(self.trend.window)
        analysis, closed = change_settings(self.analysis, settings, new_instrument=new_instrument)
        self._use(analysis)
        self.history.add_cycles(closed)
        if new_instrument or len(before) != self.gauges or (factor is None and not same_readings):
            self.editor.reset()
        elif factor is not None and not same_readings:
            self.editor.recalibrate(before, self._calibrations, factor)

    def progress(self) -> PartProgress:
        """Returns all the state but the `Analysis`. It is no copy, so store it at once."""
        return PartProgress(
            self.position,
            self.sample_range,
            self.editor,
            self.offsets,
            self.trend,
            self._last_timestamp,
            self.history.progress,
        )

    def checkpoint(self) -> Checkpoint:
        """Returns the whole state, and closes the history row so that a new one starts here."""
        interval = self.history.close_interval()
        state = {"analysis": np.frombuffer(self.analysis.save(), np.uint8)}
        data = zlib.compress(pack(self.progress().to_json(), state), 1)
        return Checkpoint(self.position, interval, data)

    def _use(self, analysis: Analysis) -> None:
        self.analysis, self.settings, self.result = analysis, analysis.settings, analysis.read()
        self._calibrations: list[Calibration] = calibrations_of(analysis)
