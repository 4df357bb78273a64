"""This module adds up the durations of samples, to the same bit however they are grouped.

A running sum of floats would round differently for each grouping, and drift over months. So samples
of equal duration are counted, and only their product with that duration is added.
"""

from strainwatch.models.jit.kernel import Floats, kernel

# The latest samples of equal duration: the seconds before them, that duration, and their number.
EvenRun = tuple[float, float, int]
NO_RUN: EvenRun = (0.0, 0.0, 0)


@kernel
def add_durations(total: float, run: EvenRun, durations: Floats) -> tuple[float, EvenRun]:
    """Returns the total seconds after samples of these durations, and the new `run`."""
    before, period, count = run
    if count == 0:
        before = total
    differing = 0
    for i in range(len(durations)):
        differing += durations[i] != period
    if differing == 0:  # as nearly always
        count += len(durations)
    else:
        for duration in durations:
            if duration != period:
                before, period, count = before + period * count, duration, 0
            count += 1
    return before + period * count, (before, period, count)


@kernel
def count_until(total: float, run: EvenRun, durations: Floats, end: float) -> int:
    """Returns how many of these samples bring the total nearest to `end`, or more than there are.

    It rounds as `add_durations` does.
    """
    before, period, count = run
    if count == 0:
        before = total
    long_enough = 0  # counting them runs several times as fast as finding the longest
    for i in range(len(durations)):
        long_enough += total + (len(durations) + 1) * durations[i] >= end
    if not long_enough:  # as nearly always
        return len(durations) + 1
    for i, duration in enumerate(durations):
        if duration != period:
            before, period, count = before + period * count, duration, 0
        count += 1
        if before + period * count + duration / 2 >= end:
            return i + 1
    return len(durations) + 1
