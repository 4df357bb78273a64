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
    events = _eventful(raw, marks)
    places, size = np.empty(3 * len(events) + 2, np.int64), 0  # in order, and some more than once
    kind = direction = level = 0  # `level` is the first sample that has the present value
    seen = -1
    for i in events:
        level, seen = level if seen == i - 1 else i - 1, i
        before, kind = kind, 2 + int(marks[i]) if is_reading(raw[i]) else 1
        if kind != before:
            places[size], places[size + 1], places[size + 2] = level, max(i - 1, 0), i
            direction, level, size = 0, i, size + 3
        elif kind == 1:
            continue
        elif raw[i] != raw[level]:
            turn = 1 if raw[i] > raw[level] else -1
            if turn != direction:
                places[size], size = level, size + 1
            if i - level >= _REST:
                places[size], size = i - 1, size + 1
            direction, level = turn, i
        elif i + 1 - level >= _REST:
            places[size], size = level, size + 1
    if len(raw):
        last = len(raw) - 1
        places[size], places[size + 1], size = level if seen == last else last, last, size + 2
    return _without_repeats(places[:size])


@kernel
def _eventful(raw: Floats, marks: NDArray[np.uint8]) -> Integers:
    """The places of all samples but those that only continue a rise or a fall.

    No loop branches, so the first two are vectorised and the last is never mispredicted.
    """
    # On the way to each sample, one place on: 1 for a rise, 2 for a fall, and otherwise 0.
    reads, slopes = np.empty(len(raw), np.uint8), np.zeros(len(raw) + 1, np.uint8)
    for i in range(len(raw)):
        reads[i] = is_reading(raw[i])
    for i in range(len(raw) - 1):
        alike = reads[i] & reads[i + 1] & (marks[i] == marks[i + 1])
        slopes[i + 2] = alike * ((raw[i + 1] > raw[i]) + 2 * (raw[i + 1] < raw[i]))
    places, size = np.empty(len(raw), np.int64), 0
    for i in range(len(raw)):
        places[size] = i
        size += slopes[i] & slopes[i + 1] == 0
    return places[:size]


@kernel
def _without_repeats(places: Integers) -> Integers:
    size, before = 0, -1
    for place in places:
        places[size] = place
        size, before = size + (place != before), place
    return places[:size].copy()
