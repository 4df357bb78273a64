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
            samples = _shifted(np.ascontiguousarray(samples), np.array(self.shift))
        marks = _marks(samples, dropped, calibrations)
        used = marks[::-1] == _USABLE
        if used[back := int(used.argmax())]:
            self.last = samples[-1 - back, :gauges].tolist()
        if dropped is None:
            return samples, marks
        self.excluded += int(dropped.sum())
        return samples[~dropped], marks


def usable(samples: Floats, calibrations: Sequence[Calibration]) -> Flags:
    """Whether each sample has a valid reading from every gauge."""
    found = np.ones(len(samples), bool)
    for gauge, calibration in enumerate(calibrations):
        found &= ~np.isnan(calibrate(np.array(samples[:, gauge]), calibration))
    return found


def _marks(
    samples: Floats, dropped: Flags | None, calibrations: Sequence[Calibration]
) -> NDArray[np.uint8]:
    marks = usable(samples, calibrations).astype(np.uint8)
    if dropped is not None:
        marks[dropped] |= _EXCLUDED
    return marks


@kernel
def _shifted(samples: Floats, shift: Floats) -> Floats:
    """An instrument's marks for "no value" stay as they are, and so does the temperature."""
    shifted = samples.copy()
    for i in range(len(samples)):
        for gauge in range(len(shift)):
            if is_reading(samples[i, gauge]):
                shifted[i, gauge] += shift[gauge]
    return shifted
