"""A part's way through its samples. The stream and a recomputation both take it."""

import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from strainwatch.models import Analysis, Increment, StateError
from strainwatch.models.conditioning.calibration import Calibration
from strainwatch.models.kernel import Floats, Records
from strainwatch.models.outlook.trend import Trend
from strainwatch.models.record.chunk import steps_of
from strainwatch.models.record.editing import Editor, Flags, calibrations_of
from strainwatch.models.record.levels import Levels
from strainwatch.models.record.succession import succeed, unit_factor
from strainwatch.models.state import pack, unpack
from strainwatch.monitor.record.history import History
from strainwatch.monitor.record.plan import Plan
from strainwatch.storage.records import Checkpoint, Interval, Json, Part

_MODELLING = ("material", "models", "kt", "layout")  # a change of these starts the trend afresh


class Course:
    def __init__(self, plan: Plan, analysis: Analysis, facts: Json, history: History) -> None:
        self.plan, self.history = plan, history
        self.position: int = facts["position"]
        self.stretch: int = facts["stretch"]  # the number of the one that it is in
        self.editor = Editor(**facts.get("editor", {}))
        self.levels = Levels(**facts.get("levels", {}))
        self.trend = Trend(**facts.get("trend", {}))
        self._clock: Sequence[float] = facts.get("clock", (0.0, 0.0))
        self.added: list[Increment] = []  # by the latest samples
        self.jump = 0.0  # the factor by which they raised the damage rate, if they did
        self._use(analysis)

    @classmethod
    def begin(cls, plan: Plan, seconds: float) -> Self:
        stretch = plan.stretches()[0]
        facts = {"position": stretch.first, "stretch": stretch.number}
        return cls(plan, Analysis(**stretch.settings), facts, History(seconds, {}, None))

    @classmethod
    def resume(cls, plan: Plan, seconds: float, part: Part, latest: Interval | None) -> Self:
        if not (facts := part.tally.get("course")):
            raise StateError("the part's totals in the database are damaged")
        history = History(seconds, facts["history"], latest)
        return cls(plan, Analysis.restore(part.state), facts, history)

    @classmethod
    def from_checkpoint(cls, plan: Plan, seconds: float, checkpoint: Checkpoint) -> Self:
        try:
            facts, arrays = unpack(zlib.decompress(checkpoint.data))
        except zlib.error:
            raise StateError("a checkpoint is damaged") from None
        analysis = Analysis.restore(arrays["analysis"].tobytes())
        return cls(plan, analysis, facts, History(seconds, facts["history"], None))

    @property
    def gauges(self) -> int:
        return len(self._calibrations)

    def steps_of(self, ticks: Records) -> Floats:
        """The seconds of signal that each of the next samples stands for."""
        steps, *self._clock = steps_of(ticks, *self._clock)
        return steps

    def take(
        self, samples: Floats, times: Floats, steps: Floats, dropped: Flags | None
    ) -> tuple[Interval, NDArray[np.uint8]]:
        """Samples of one history interval. Gives it, and a mark of what became of each sample."""
        for rezero in self.plan.rezeros:
            fits = rezero.step is None or len(rezero.step) == self.gauges
            if rezero.position == self.position and fits:
                self.editor.rezero(rezero.step)
        kept, marks = self.editor.edit(samples, dropped, self._calibrations)
        self.levels.note_shift(self.position, self.editor.shift)
        self.position += len(samples)
        start, end, counted = times.item(0), times.item(-1), None
        if np.count_nonzero(marks) < len(marks):
            # Rejected samples' time would thin out the rate. A trace of it keeps the time base.
            counted = np.where(marks == 0, 1e-9 * steps, steps)
        if dropped is not None:
            times, steps = times[~dropped], steps[~dropped]
            counted = None if counted is None else counted[~dropped]
        seconds = float(np.add.reduce(steps))
        self.added, self.jump = [], 0.0
        cuts = self.trend.cuts(len(kept), seconds) if len(kept) else []
        if len(cuts) == 1 and counted is None:
            self._advance(kept, times, seconds)
        else:
            counted = steps if counted is None else counted
            for low, high in pairwise([0, *cuts]):
                self._advance(kept[low:high], times[low:high], float(counted[low:high].sum()))
        if self.settings["zero"] or "thermal_output" in self.settings:
            self.levels.note_zeros(self.stretch, self.analysis)
        cycles = [added.cycles for added in self.added]
        return self.history.record(start, end, seconds, cycles, self.result), marks

    def _advance(self, samples: Floats, times: Floats, seconds: float) -> None:
        """Samples of one span of the trend."""
        self.added.append(added := self.analysis.update(samples, times))
        self.result = self.analysis.read()
        jump = self.trend.note(len(samples), seconds, added, self.result, self.analysis)
        self.jump = max(self.jump, jump)

    def change_to(self, settings: Json, *, new_source: bool = False, mending: bool = False) -> None:
        """`mending` tells that the readings go on as they were, and were only misread."""
        if settings == self.settings and not new_source:
            return
        before, factor = self._calibrations, unit_factor(self.settings, settings)
        if any(settings.get(key) != self.settings.get(key) for key in _MODELLING):
            self.trend = Trend(self.trend.window)
        analysis, closed = succeed(self.analysis, settings, new_source=new_source)
        self._use(analysis)
        self.history.add_cycles(closed)
        if new_source or len(before) != self.gauges or (factor is None and not mending):
            self.editor.forget()
        elif factor is not None and not mending:
            self.editor.recalibrate(before, self._calibrations, factor)

    def facts(self) -> Json:
        """All but the analysis."""
        return {
            "position": self.position,
            "stretch": self.stretch,
            "editor": vars(self.editor).copy(),
            "levels": vars(self.levels).copy(),
            "trend": vars(self.trend).copy(),
            "clock": self._clock,
            "history": self.history.save(),
        }

    def checkpoint(self) -> Checkpoint:
        interval = self.history.cut()
        state = {"analysis": np.frombuffer(self.analysis.save(), np.uint8)}
        return Checkpoint(self.position, interval, zlib.compress(pack(self.facts(), state), 1))

    def _use(self, analysis: Analysis) -> None:
        self.analysis, self.settings, self.result = analysis, analysis.settings, analysis.read()
        self._calibrations: list[Calibration] = calibrations_of(analysis)
