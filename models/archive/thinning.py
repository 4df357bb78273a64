"""This module picks the few samples from which a signal's damage can be recomputed exactly."""

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.conditioning.calibration import is_reading
from strainwatch.models.jit.kernel import Floats, Integers, kernel
from strainwatch.models.settings import Settings

_REST = 4  # equal samples


def can_thin(settings: Settings) -> bool:
    """Returns whether the load's reversals are those of the raw readings."""
    return settings.columns == 1 and settings.despike != "remove" and not settings.rate


@kernel
def essential_indexes(raw: Floats, marks: NDArray[np.uint8]) -> Integers:
    """Returns the indexes of all reversals, ungated, and of both ends of each rest.

    `marks` tells which samples the channel rejects or excludes. Both ends of each run of equal
    marks are kept too, so that the result has the right reversals both with those samples and
    without.
    """
    events = _eventful(raw, marks)
    indexes, size = np.empty(3 * len(events) + 2, np.int64), 0  # in order, and some more than once
    kind = direction = flat_from = 0  # `flat_from` is the first sample that has the present value
    seen = -1
    for i in events:
        flat_from, seen = flat_from if seen == i - 1 else i - 1, i
        before, kind = kind, 2 + int(marks[i]) if is_reading(raw[i]) else 1
        if kind != before:
            indexes[size], indexes[size + 1], indexes[size + 2] = flat_from, max(i - 1, 0), i
            direction, flat_from, size = 0, i, size + 3
        elif kind == 1:
            continue
        elif raw[i] != raw[flat_from]:
            turn = 1 if raw[i] > raw[flat_from] else -1
            if turn != direction:
                indexes[size], size = flat_from, size + 1
            if i - flat_from >= _REST:
                indexes[size], size = i - 1, size + 1
            direction, flat_from = turn, i
        elif i + 1 - flat_from >= _REST:
            indexes[size], size = flat_from, size + 1
    if len(raw):
        last = len(raw) - 1
        indexes[size], indexes[size + 1], size = flat_from if seen == last else last, last, size + 2
    return _without_repeats(indexes[:size])


@kernel
def _eventful(raw: Floats, marks: NDArray[np.uint8]) -> Integers:
    """Returns the indexes of all samples but those that only continue a rise or a fall.

    No loop branches, so the first two are vectorised and the last is never mispredicted.
    """
    # On the way to each sample, one place on: 1 for a rise, 2 for a fall, and otherwise 0.
    reads, slopes = np.empty(len(raw), np.uint8), np.zeros(len(raw) + 1, np.uint8)
    for i in range(len(raw)):
        reads[i] = is_reading(raw[i])
    for i in range(len(raw) - 1):
        alike = reads[i] & reads[i + 1] & (marks[i] == marks[i + 1])
        slopes[i + 2] = alike * ((raw[i + 1] > raw[i]) + 2 * (raw[i + 1] < raw[i]))
    indexes, size = np.empty(len(raw), np.int64), 0
    for i in range(len(raw)):
        indexes[size] = i
        size += slopes[i] & slopes[i + 1] == 0
    return indexes[:size]


@kernel
def _without_repeats(indexes: Integers) -> Integers:
    size, before = 0, -1
    for index in indexes:
        indexes[size] = index
        size, before = size + (index != before), index
    return indexes[:size].copy()
