"""The few samples of a signal from which its damage can be computed again, to the last bit."""

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.conditioning.calibration import is_reading
from strainwatch.models.kernel import Floats, Integers, kernel
from strainwatch.models.settings import Settings

_REST = 4  # equal samples


def can_thin(settings: Settings) -> bool:
    """Whether the load's reversals are those of the raw readings."""
    return settings.columns == 1 and settings.despike != "remove" and not settings.rate


@kernel
def essentials(raw: Floats, marks: NDArray[np.uint8]) -> Integers:
    """The places of the reversals, ungated, and of both ends of each rest.

    Samples with equal marks form stretches, whose ends are kept too. With those marked that the
    channel rejects or excludes, the reversals are there both without them and with them.
    """
    keep = np.zeros(len(raw), np.bool_)
    kind = direction = level = 0  # `level` is the first sample that has the present value
    for i in range(len(raw)):
        before, kind = kind, 2 + int(marks[i]) if is_reading(raw[i]) else 1
        if kind != before:
            keep[level] = keep[max(i - 1, 0)] = keep[i] = True
            direction, level = 0, i
        elif kind == 1:
            continue
        elif raw[i] != raw[level]:
            turn = 1 if raw[i] > raw[level] else -1
            keep[level] |= turn != direction
            keep[i - 1] |= i - level >= _REST
            direction, level = turn, i
        elif i + 1 - level >= _REST:
            keep[level] = True
    if len(raw):
        keep[level] = keep[-1] = True
    return np.flatnonzero(keep)
