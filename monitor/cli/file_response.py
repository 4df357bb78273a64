"""This module follows a recorded gauge's response to a reference column, for `analyze`."""

import numpy as np

from strainwatch.models import Analysis
from strainwatch.models.conditioning.calibration import calibrate
from strainwatch.models.internals import calibrations_of, new_responses
from strainwatch.models.jit.kernel import Floats
from strainwatch.models.response.gauges import DEFAULT_CHANGE_CRITICAL, DEFAULT_CHANGE_WARNING
from strainwatch.monitor.files.columns import Column

_STEP = 256  # samples between two looks at the change
_MAX_POINTS = 1000


class FileResponse:
    """One channel's response over a recording, and where it first passed each default threshold."""

    def __init__(self, column: Column, analysis: Analysis) -> None:
        self.column, self.responses = column, new_responses(analysis)
        self._calibrations, self._position, self._stride = calibrations_of(analysis), 0, _STEP
        self.was_faulty = False
        self.points: list[tuple[int, float]] = []  # a number of samples, and the change by then
        self.passed: dict[float, int] = {}  # by threshold, the number of samples

    def add(self, samples: Floats) -> None:
        """Takes the next samples, whose last column is the reference."""
        raw = samples[:, : len(self._calibrations)].copy()
        for column, calibration in zip(raw.T, self._calibrations, strict=True):
            column[np.isnan(calibrate(column.copy(), calibration))] = np.nan
        cuts = range(-self._position % _STEP or _STEP, len(raw), _STEP)
        for gauges, reference in zip(
            np.split(raw, cuts), np.split(samples[:, -1], cuts), strict=True
        ):
            self.responses.update(gauges, reference)
            self._position += len(gauges)
            if self._position % _STEP == 0:
                self._look()

    def _look(self) -> None:
        self.was_faulty |= self.responses.reference_is_faulty
        if (change := self.responses.change) is None:
            return
        for threshold in (DEFAULT_CHANGE_WARNING, DEFAULT_CHANGE_CRITICAL):
            if abs(change) >= threshold:
                self.passed.setdefault(threshold, self._position)
        if self._position % self._stride == 0:
            self.points.append((self._position, change))
        if len(self.points) > _MAX_POINTS:
            self._stride *= 2
            self.points = [point for point in self.points if point[0] % self._stride == 0]

    def describe(self) -> str:
        """Returns the result as sentences."""
        if (change := self.responses.change) is None:
            return (
                "Its response has no baseline: it or the reference moves too little, or they do "
                "not move together. The gauge needs an RMS of 5 microstrain or 1 MPa."
            )
        passes = [f"{size:.0%} at sample {at:,}" for size, at in self.passed.items()]
        text = f"Its response to the reference has changed by {change:+.1%}."
        return text + (f" It passed {' and '.join(passes)}, so look for a crack." if passes else "")
