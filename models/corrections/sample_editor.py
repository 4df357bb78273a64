"""What stands between a channel's raw samples and its analysis: exclusions and re-zeroing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.analysis import Analysis
from strainwatch.models.conditioning.calibration import Calibration, calibrate, is_reading
from strainwatch.models.kernel import Floats, kernel

Flags = NDArray[np.bool_]
_USABLE, _EXCLUDED = 1, 2


def calibrations_of(analysis: Analysis) -> list[Calibration]:
    return [gauge.calibration for gauge in analysis._pipeline.gauges]


def awaits_zero(analysis: Analysis) -> bool:
    zero = analysis._pipeline.gauges[0].stages.get("zero")
    return zero is not None and bool(zero.state["needed"][0])


def recalibrated(raw: Floats, old: Calibration, new: Calibration, factor: float) -> Floats:
    """The readings that mean the same load under a new calibration. `factor` converts the unit."""
    if old == new and factor == 1:
        return raw
    scaled = old.scale * raw + old.offset
    load = factor * old.gain * scaled / (1 - old.bend * scaled)
    return (load / (new.gain + new.bend * load) - new.offset) / new.scale


@dataclass
class Editor:
    """The lists have a raw value for each gauge."""

    excluded: int = 0
    shift: list[float] | None = None  # what is added, to undo the steps of re-zeroing
    last: list[float] | None = None  # the latest usable sample, with its shift
    joining: bool = False  # the next usable sample is to continue from the last

    def rezero(self, step: Sequence[float] | None) -> None:
        """The readings jump by `step` here, or by the way from the last sample to this one."""
        if step is None:
            self.joining = self.last is not None
        else:
            self.shift = np.subtract(self.shift or 0.0, step).tolist()

    def recalibrate(
        self, old: Sequence[Calibration], new: Sequence[Calibration], factor: float
    ) -> None:
        """The readings mean something else from here on, and the load stays what it was."""
        pairs = list(zip(old, new, strict=True))
        if self.last:
            lasts = zip(np.array(self.last), pairs, strict=True)
            self.last = [float(recalibrated(raw, *pair, factor)) for raw, pair in lasts]
        if self.shift:
            ratios = [factor * a.scale * a.gain / (b.scale * b.gain) for a, b in pairs]
            self.shift = np.multiply(self.shift, ratios).tolist()

    def forget(self) -> None:
        """The samples come from other gauges from here on."""
        self.shift, self.last, self.joining = None, None, False

    def edit(
        self, samples: Floats, dropped: Flags | None, calibrations: Sequence[Calibration]
    ) -> tuple[Floats, NDArray[np.uint8]]:
        """The samples for the analysis, and for each raw one a mark of what became of it."""
        gauges = len(calibrations)
        if self.joining:
            used = _marks(samples, dropped, calibrations) == _USABLE
            first = int(used.argmax()) if used.any() else len(samples)
            if first < len(samples):
                self.shift = np.subtract(self.last or 0.0, samples[first, :gauges]).tolist()
                self.joining = False
            samples = samples.copy()
            samples[:first, :gauges] = np.nan  # or the shift could make them usable
        if self.shift:
            samples = shifted(np.ascontiguousarray(samples), np.array(self.shift))
        marks = _marks(samples, dropped, calibrations)
        if (last := _last_usable(marks)) >= 0:
            self.last = samples[last].tolist()[:gauges]
        if dropped is None:
            return samples, marks
        self.excluded += int(dropped.sum())
        return samples[~dropped], marks


def usable(samples: Floats, calibrations: Sequence[Calibration]) -> Flags:
    """Whether each sample has a valid reading from every gauge."""
    return _marks(samples, None, calibrations).view(np.bool_)


def _marks(
    samples: Floats, dropped: Flags | None, calibrations: Sequence[Calibration]
) -> NDArray[np.uint8]:
    marks = _valid(samples[:, 0].ravel(), calibrations[0])
    for gauge in range(1, len(calibrations)):
        marks &= _valid(samples[:, gauge].ravel(), calibrations[gauge])
    if dropped is not None:
        marks[dropped] |= _EXCLUDED
    return marks


@kernel
def _valid(raw: Floats, calibration: Calibration) -> NDArray[np.uint8]:
    values, marks = calibrate(raw, calibration), np.empty(len(raw), np.uint8)
    for i in range(len(values)):
        marks[i] = 0 if np.isnan(values[i]) else _USABLE
    return marks


@kernel
def _last_usable(marks: NDArray[np.uint8]) -> int:
    """-1 if there is none."""
    last = len(marks) - 1
    while last >= 0 and marks[last] != _USABLE:
        last -= 1
    return last


@kernel
def shifted(samples: Floats, shift: Floats) -> Floats:
    """An instrument's marks for "no value" stay as they are, and so does the temperature."""
    moved = samples.copy()
    for i in range(len(samples)):
        for gauge in range(len(shift)):
            if is_reading(samples[i, gauge]):
                moved[i, gauge] += shift[gauge]
    return moved
