"""This module adds up damage by Kahan's compensated summation.

In a plain sum, months of tiny damages would vanish beside the total. The sum is taken in order, so
it does not depend on how the signal is split.
"""

import numpy as np

from strainwatch.models.jit.kernel import (
    Floats,
    Struct,
    StructArray,
    flatnonzero,
    kernel,
    struct_dtype,
)

KAHAN_SUM = struct_dtype(total="f8", lost="f8")  # `lost` is what rounding has left out of `total`


def total_damage(sums: StructArray) -> float:
    """Returns the sum so far, which is never below 0."""
    return max(float(sums["total"][0]), 0.0)


@kernel
def kahan_add(total: float, lost: float, damage: float) -> tuple[float, float]:
    """Returns the new total, and the part of it that rounding has lost."""
    addend = damage + lost
    larger = total + addend
    return larger, addend - (larger - total)


@kernel
def add_damage(running: Struct, damage: float) -> None:
    """Adds one damage to a running sum, if the damage is positive."""
    if damage > 0.0:
        running.total, running.lost = kahan_add(running.total, running.lost, damage)


@kernel
def add_damages(sums: StructArray, damages: Floats) -> Floats:
    """Adds the positive damages to `sums[0]` in order, and returns `damages` unchanged."""
    total, lost = sums[0].total, sums[0].lost
    flags = np.empty(len(damages), np.uint8)
    for i in range(len(damages)):
        flags[i] = damages[i] > 0.0
    for i in flatnonzero(flags):
        total, lost = kahan_add(total, lost, damages[i])
    sums[0].total, sums[0].lost = total, lost
    return damages
