"""This module finds the reversals of a stream: its peaks and valleys."""

import math

import numpy as np

from strainwatch.models.jit.kernel import (
    Floats,
    Indexes,
    Struct,
    StructArray,
    flatnonzero,
    kernel,
    struct_dtype,
    unsigned,
)
from strainwatch.models.state import Stage

# `value` is in the channel's unit, and `index` is the sample's position. `LocalPath` fills in the
# local `stress` (MPa) and `strain` later. `peak` is 1 for a peak and 0 for a valley.
REVERSAL = struct_dtype(value="f8", index="i8", time="f8", stress="f8", strain="f8", peak="i8")
_PROGRESS = struct_dtype(next_index="i8", counted="i8", direction="i8")
_LOW, _HIGH = 0, 1


class Reversals(Stage):
    """Holds the state of reversal detection between batches. The kernel `detect` advances it.

    A reversal is confirmed once the signal has moved back from it by the gate or more. Counting
    these reversals equals counting the whole signal and dropping the ranges below the gate. A
    plateau is one point, at its first sample. NaN takes a position and is otherwise skipped.
    """

    def __init__(self, gate: float) -> None:
        extremes = np.zeros(2, REVERSAL)
        extremes["value"] = (math.inf, -math.inf)
        extremes["peak"] = (False, True)
        super().__init__(progress=np.zeros(1, _PROGRESS), extremes=extremes)
        self.gate = float(gate)

    @property
    def totals(self) -> tuple[int, int]:
        """The number of samples that were counted, and the number that were NaN."""
        seen, counted, _ = self.state["progress"].item(0)
        return counted, seen - counted


@kernel
def detect(
    values: Floats,
    times: Floats,
    gate: float,
    last: bool,
    progress: Struct,
    extremes: StructArray,
    room: int,
) -> StructArray:
    """Returns the confirmed reversals, after `room` unset elements that the caller fills.

    With `last`, the signal ends here, so the extreme that it stands at is a reversal too.
    """
    candidates = _candidates(values)
    found, count = np.empty(room + len(candidates) + 2, REVERSAL), room
    first, begun, rejected = progress.next_index, 0, 0
    # the signal has yet to span the gate
    while progress.direction == 0 and begun < len(candidates):
        i = candidates[begun]
        begun += 1
        rejected += math.isnan(values[i])
        progress.direction = _find_direction(extremes, values[i], first + i, times[i], gate)
        if progress.direction != 0:
            found[count] = extremes[_LOW if progress.direction > 0 else _HIGH]
            count += 1
    if progress.direction != 0:
        # `found[count]` is the extreme that the signal stands at. The sign makes it a maximum.
        found[count] = extremes[_HIGH if progress.direction > 0 else _LOW]
        sign = float(progress.direction)
        reach = sign * found[count].value
        for i in candidates[begun:]:
            value = sign * values[i]
            if value < reach and reach - value >= gate:
                count, sign, value = count + 1, -sign, -value
            elif not value > reach:
                rejected += math.isnan(value)
                continue
            reach = value
            _set_point(found[unsigned(count)], values[i], first + i, times[i], sign > 0.0)
        for point in found[max(count - 1, room) : count + 1]:
            extremes[_HIGH if point.peak else _LOW] = point
        progress.direction = int(sign)
        count += last
    progress.next_index += len(values)
    progress.counted += len(values) - rejected
    return found[:count]


@kernel
def initial_state() -> tuple[StructArray, StructArray]:
    """Returns the `progress` and `extremes` of a new `Reversals`, for use within a kernel."""
    extremes = np.zeros(2, REVERSAL)
    _set_point(extremes[_LOW], math.inf, 0, 0.0, False)
    _set_point(extremes[_HIGH], -math.inf, 0, 0.0, True)
    return np.zeros(1, _PROGRESS), extremes


@kernel
def _candidates(values: Floats) -> Indexes:
    """Returns the indexes of the samples that may be reversals. The loop has no branch.

    It leaves out the samples within a slope, and those on a plateau after its first.
    """
    flags = np.ones(len(values), np.uint8)
    before, here, after, inner = values[:-2], values[1:-1], values[2:], flags[1:-1]
    for i in range(len(inner)):
        rises = (before[i] < here[i]) & (here[i] < after[i])
        falls = (before[i] > here[i]) & (here[i] > after[i])
        inner[i] = not (rises | falls | (before[i] == here[i]))
    return flatnonzero(flags)


@kernel
def _find_direction(
    extremes: StructArray, value: float, index: int, time: float, gate: float
) -> int:
    """Updates the extremes while the signal has no direction yet, and returns its direction.

    That is 1 or −1 once the value lies the gate or more away from an extreme, and 0 until then.
    """
    low, high = extremes[_LOW], extremes[_HIGH]
    if value > high.value:
        _set_point(high, value, index, time, True)
    if value < low.value:
        _set_point(low, value, index, time, False)
    if value < high.value and high.value - value >= gate:
        _set_point(low, value, index, time, False)
        return -1
    if value > low.value and value - low.value >= gate:
        _set_point(high, value, index, time, True)
        return 1
    return 0


@kernel
def _set_point(point: Struct, value: float, index: int, time: float, peak: bool) -> None:
    point.value, point.index, point.time, point.peak = value, index, time, peak
    point.stress = point.strain = 0.0
