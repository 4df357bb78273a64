"""This module applies exclusions and re-zeroings to raw samples, before they are analysed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.conditioning.calibration import Calibration, calibrate, is_reading
from strainwatch.models.jit.kernel import Floats, kernel
from strainwatch.models.stored_fields import StoredFields, stored_as

Flags = NDArray[np.bool_]
USABLE, _EXCLUDED = 1, 2


def recalibrated(raw: Floats, old: Calibration, new: Calibration, factor: float) -> Floats:
    """Returns the raw readings that mean the same load under a new calibration.

    `factor` converts from the old unit to the new.
    """
    if old == new and factor == 1:
        return raw
    scaled = old.scale * raw + old.offset
    load = factor * old.gain * scaled / (1 - old.nonlinearity * scaled)
    return (load / (new.gain + new.nonlinearity * load) - new.offset) / new.scale


@dataclass
class SampleEditor(StoredFields):
    """Drops a channel's excluded samples, and takes the steps of re-zeroing out of the rest.

    Its lists have one raw value for each gauge.
    """

    excluded: int = 0
    shift: list[float] | None = None  # what is added, to undo the steps of re-zeroing
    last_usable: Annotated[list[float] | None, stored_as("last")] = None  # with its shift
    # Whether the next usable sample is to continue from the last.
    rezero_pending: Annotated[bool, stored_as("joining")] = False

    def rezero(self, step: Sequence[float] | None) -> None:
        """Takes out a jump of `step` before the next sample.

        Without `step`, the next usable sample is shifted to equal the last one.
        """
        if step is None:
            self.rezero_pending = self.last_usable is not None
        else:
            self.shift = np.subtract(self.shift or 0.0, step).tolist()

    def recalibrate(
        self, old: Sequence[Calibration], new: Sequence[Calibration], factor: float
    ) -> None:
        """Converts its state to new calibrations, so that the load stays what it was."""
        pairs = list(zip(old, new, strict=True))
        if self.last_usable:
            lasts = zip(np.array(self.last_usable), pairs, strict=True)
            self.last_usable = [float(recalibrated(raw, *pair, factor)) for raw, pair in lasts]
        if self.shift:
            ratios = [factor * a.scale * a.gain / b.slope for a, b in pairs]
            self.shift = np.multiply(self.shift, ratios).tolist()

    def reset(self) -> None:
        """Forgets the shift and the last sample, because other gauges take over."""
        self.shift, self.last_usable, self.rezero_pending = None, None, False

    def edit(
        self, samples: Floats, excluded: Flags | None, calibrations: Sequence[Calibration]
    ) -> tuple[Floats, NDArray[np.uint8]]:
        """Returns the samples for the analysis, and a mark for each raw sample.

        A mark has a bit for a sample that is usable, and another for one that is excluded.
        """
        gauges = len(calibrations)
        if self.rezero_pending:
            used = _marks(samples, excluded, calibrations) == USABLE
            first = int(used.argmax()) if used.any() else len(samples)
            if first < len(samples):
                self.shift = np.subtract(self.last_usable or 0.0, samples[first, :gauges]).tolist()
                self.rezero_pending = False
            samples = samples.copy()
            samples[:first, :gauges] = np.nan  # or the shift could make them usable
        if self.shift:
            samples = shifted(np.ascontiguousarray(samples), np.array(self.shift))
        marks = _marks(samples, excluded, calibrations)
        if (last := _last_usable(marks)) >= 0:
            self.last_usable = samples[last].tolist()[:gauges]
        if excluded is None:
            return samples, marks
        self.excluded += int(excluded.sum())
        return samples[~excluded], marks


def usable(samples: Floats, calibrations: Sequence[Calibration]) -> Flags:
    """Returns, for each sample, whether every gauge has a valid reading."""
    return _marks(samples, None, calibrations).view(np.bool_)


def _marks(
    samples: Floats, excluded: Flags | None, calibrations: Sequence[Calibration]
) -> NDArray[np.uint8]:
    marks = _valid(samples[:, 0].ravel(), calibrations[0])
    for gauge in range(1, len(calibrations)):
        marks &= _valid(samples[:, gauge].ravel(), calibrations[gauge])
    if excluded is not None:
        marks[excluded] |= _EXCLUDED
    return marks


@kernel
def _valid(raw: Floats, calibration: Calibration) -> NDArray[np.uint8]:
    values, marks = calibrate(raw, calibration), np.empty(len(raw), np.uint8)
    for i in range(len(values)):
        marks[i] = 0 if np.isnan(values[i]) else USABLE
    return marks


@kernel
def _last_usable(marks: NDArray[np.uint8]) -> int:
    """Returns the index of the last sample that is usable and not excluded, or -1."""
    last = len(marks) - 1
    while last >= 0 and marks[last] != USABLE:
        last -= 1
    return last


@kernel
def shifted(samples: Floats, shift: Floats) -> Floats:
    """Returns the samples plus each gauge's shift.

    An instrument's codes for "no value" stay as they are, and so does the temperature.
    """
    moved = samples.copy()
    for i in range(len(samples)):
        for gauge in range(len(shift)):
            if is_reading(samples[i, gauge]):
                moved[i, gauge] += shift[gauge]
    return moved
