"""This module counts rainflow cycles by the four-point rule, with a bounded residue.

The totals for each range equal those of ASTM E1049. `_close_loops` has a diagram.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.counting.reversals import REVERSAL, Reversals, detect, initial_state
from strainwatch.models.jit.kernel import (
    Floats,
    Struct,
    StructArray,
    kernel,
    struct_dtype,
    unsigned,
)
from strainwatch.models.state import Stage

MAX_RESIDUE = 16_384  # reversals
_RETIRED_AT_ONCE = MAX_RESIDUE // 2
_SENTINELS = 3  # NaN elements below the stack, which close no loop and so spare a bounds check

# Indexes into `RainflowStep.points`: the loop's two ends in order of time, and the reversal
# at which it was counted. `count` is 1, or 0.5 for a half cycle.
LOOP = struct_dtype(first="u4", second="u4", closer="u4", count="f4")
CYCLE = struct_dtype(range="f8", mean="f8", count="f8", start="i8", end="i8", time="f8")
_TOTALS = struct_dtype(cycles="f8", max_range="f8", max_value="f8")

PointIndexes = NDArray[np.int32]  # into `RainflowStep.points`


class Totals(NamedTuple):
    """The figures of all cycles counted so far, in the channel's unit."""

    cycles: float
    max_range: float
    max_value: float  # the largest magnitude in any counted cycle


class RainflowStep(NamedTuple):
    """The reversals of one batch and the loops that they closed. Damage models take it.

    A model that keeps a value with each open reversal holds an array parallel to the residue. It
    appends an element for each new point, looks elements up by the loops' indexes, and then keeps
    those at `residue_indexes`.
    """

    points: StructArray  # the residue as it was, then the batch's new reversals
    first_new: int  # the index in `points` of the first new reversal
    # for each new point, where its branch starts; -1 for the signal's first
    branch_starts: PointIndexes
    loops: StructArray  # of LOOP, in the order in which they were counted
    residue_indexes: PointIndexes  # the residue as it is now


class Rainflow(Stage):
    """Counts the cycles of a stream. Between batches it keeps the residue: the open reversals."""

    def __init__(self) -> None:
        super().__init__(residue=np.empty(0, REVERSAL), totals=np.zeros(1, _TOTALS))

    @property
    def totals(self) -> Totals:
        return Totals(*self.state["totals"].item(0))

    def count(
        self, reversals: Reversals, values: Floats, times: Floats, last: bool
    ) -> RainflowStep:
        """Finds a batch's reversals and counts them. With `last`, the residue is counted too."""
        state, reversal_state = self.state, reversals.state
        residue = state["residue"]
        points, branch_starts, loops, residue_indexes, state["residue"] = _count(
            values,
            times,
            reversals.gate,
            last,
            reversal_state["progress"],
            reversal_state["extremes"],
            residue,
            state["totals"],
        )
        return RainflowStep(points, len(residue), branch_starts, loops, residue_indexes)


@kernel
def _count(
    values: Floats,
    times: Floats,
    gate: float,
    last: bool,
    progress: StructArray,
    extremes: StructArray,
    residue: StructArray,
    totals: StructArray,
) -> tuple[StructArray, PointIndexes, StructArray, PointIndexes, StructArray]:
    """Does the whole count in one kernel, because a call costs as much as a thousand samples."""
    points = detect(values, times, gate, last, progress[0], extremes, len(residue))
    for i in range(len(residue)):
        points[i] = residue[i]
    branch_starts, loops, residue_indexes = _close_loops(points, len(residue), last, totals[0])
    new_residue = np.empty(len(residue_indexes), REVERSAL)
    for i in range(len(residue_indexes)):
        new_residue[i] = points[residue_indexes[i]]
    return points, branch_starts, loops, residue_indexes, new_residue


@kernel
def _close_loops(
    points: StructArray, first_new: int, last: bool, totals: Struct
) -> tuple[PointIndexes, StructArray, PointIndexes]:
    r"""Applies the four-point rule to each new reversal.

    Returns the branch starts, the loops and the residue's indexes, as in `RainflowStep`.

    A stack holds the open reversals. Let A, B and C be its top three, and D the new reversal. If B
    and C both lie between A and D, ties included, then B-C is a closed loop. It counts as one cycle
    and leaves the stack, and the test is repeated with the same D. When the test fails, D is
    pushed, and its branch starts at the point below it.

                    D                    D
             B     /                    /
            / \   /                    /
           /   \ /        ==>         /      and one cycle, B-C
          /     C                    /
         A                          A

    What stays on the stack is the residue. Its ranges grow up to the largest, and then shrink. With
    `last`, each of its branches counts as half a cycle; these seven make 3.5 cycles:

               /\
              /  \        /\
         /\  /    \      /  \  /
           \/      \    /    \/
                    \  /
                     \/

    A point's *reach* is its value for a peak, and minus its value for a valley. The test is then
    reach(D) >= reach(B) and reach(A) >= reach(C). Reaches are compared, and not ranges, so that no
    rounding can make or break a tie.
    """
    size = _SENTINELS + min(len(points), MAX_RESIDUE + 1)
    stack, reaches = np.empty(size, np.int32), np.empty(size)
    stack[:_SENTINELS], reaches[:_SENTINELS] = -1, math.nan
    for i in range(first_new):
        stack[_SENTINELS + i], reaches[_SENTINELS + i] = i, _reach(points[i])
    branch_starts = np.empty(len(points) - first_new, np.int32)
    loops, found = np.empty(len(points), LOOP), 0

    top, halves, max_range, max_value = _SENTINELS + first_new - 1, 0, 0.0, 0.0
    for new in range(first_new, len(points)):
        reach = _reach(points[unsigned(new)])
        while (
            reach >= reaches[unsigned(top - 1)]
            and reaches[unsigned(top - 2)] >= reaches[unsigned(top)]
        ):
            _set_loop(
                loops[unsigned(found)], stack[unsigned(top - 1)], stack[unsigned(top)], new, 1.0
            )
            max_range = max(max_range, reaches[unsigned(top - 1)] + reaches[unsigned(top)])
            max_value = max(max_value, max(reaches[unsigned(top - 1)], reaches[unsigned(top)]))
            found, top = found + 1, top - 2
        branch_starts[unsigned(new - first_new)] = stack[unsigned(top)]
        top += 1
        stack[unsigned(top)], reaches[unsigned(top)] = new, reach
        if top == _SENTINELS + MAX_RESIDUE:
            retired = _retire(stack[_SENTINELS:], reaches[_SENTINELS:], loops[found:])
            _update_extremes(points, loops[found : found + retired], totals)
            found, halves, top = found + retired, halves + retired, top - retired
    if last and top > _SENTINELS:
        for i in range(_SENTINELS, top):
            _set_loop(loops[found + i - _SENTINELS], stack[i], stack[i + 1], stack[i + 1], 0.5)
        _update_extremes(points, loops[found : found + top - _SENTINELS], totals)
        found, halves = found + top - _SENTINELS, halves + top - _SENTINELS
    totals.cycles += found - 0.5 * halves
    totals.max_range = max(totals.max_range, max_range)
    totals.max_value = max(totals.max_value, max_value)
    return branch_starts, loops[:found], stack[_SENTINELS : top + 1]


@kernel
def _reach(point: Struct) -> float:
    return float(point.value * (2 * point.peak - 1))


@kernel
def _update_extremes(points: StructArray, loops: StructArray, totals: Struct) -> None:
    for loop in loops:
        first, second = points[loop.first].value, points[loop.second].value
        totals.max_range = max(totals.max_range, abs(second - first))
        totals.max_value = max(totals.max_value, abs(first), abs(second))


@kernel
def _retire(stack: PointIndexes, reaches: Floats, loops: StructArray) -> int:
    """Removes a run of points from a full stack as half cycles, and returns how many.

    The extremes always stay. Points before the residue's largest range can never close a loop, so
    removing them is exact. If there are too few of those, a run from the middle of the ring-down is
    removed, and the branch that bridges the gap adds less than half a cycle of damage.
    """
    largest_at, largest = 0, 0.0
    for i in range(len(stack) - 1):
        if reaches[i] + reaches[i + 1] > largest:
            largest_at, largest = i, reaches[i] + reaches[i + 1]
    start, size = (
        (0, largest_at)
        if largest_at >= _RETIRED_AT_ONCE // 2
        else (largest_at + _RETIRED_AT_ONCE // 4, _RETIRED_AT_ONCE)
    )
    # Each retired point becomes one half cycle, so the number of cycles stays exact. In a ring-down
    # that is the branch which leads to the point, the larger of its two.
    for i in range(size):
        end = max(start, 1) + i
        _set_loop(loops[i], stack[end - 1], stack[end], stack[-1], 0.5)
    for i in range(start, len(stack) - size):
        stack[i], reaches[i] = stack[i + size], reaches[i + size]
    return size


@kernel
def _set_loop(loop: Struct, first: int, second: int, closer: int, count: float) -> None:
    loop.first, loop.second, loop.closer, loop.count = first, second, closer, count


@kernel
def cycles_of(points: StructArray, loops: StructArray) -> StructArray:
    """Returns the loops as cycles: in the channel's unit, with their ends' positions and time."""
    cycles = np.empty(len(loops), CYCLE)
    for i in range(len(loops)):
        first, second, cycle = points[loops[i].first], points[loops[i].second], cycles[i]
        cycle.range = abs(second.value - first.value)
        cycle.mean = 0.5 * (first.value + second.value)
        cycle.count = loops[i].count
        cycle.start, cycle.end, cycle.time = first.index, second.index, second.time
    return cycles


@kernel
def count_whole_signal(values: Floats) -> StructArray:
    """Returns the cycles of a whole signal, with no gate. Other kernels can call it."""
    # Whole arrays are passed on, because a struct from an array would not keep the array alive.
    progress, extremes = initial_state()
    residue, totals = np.empty(0, REVERSAL), np.zeros(1, _TOTALS)
    points, _, loops, _, _ = _count(values, values, 0.0, True, progress, extremes, residue, totals)
    return cycles_of(points, loops)
