"""This module translates the surfaces of `ifd` in one dimension, which needs no sub-steps."""

import math

import numpy as np

from strainwatch.models.damage.model import MAX_PER_CYCLE
from strainwatch.models.damage.summation import add_damages
from strainwatch.models.jit.kernel import Floats, StructArray, kernel, unsigned

_SURFACES_AT_ONCE = 32  # these fill a few vector registers


@kernel
def translate_along_line(
    points: StructArray,
    first_new: int,
    radii: Floats,
    weights: Floats,
    centres: Floats,
    vector: Floats,
    sums: StructArray,
) -> Floats:
    """Moves the surfaces to each new reversal, and returns the damage of each move.

    Meggiolaro, Castro and Wu, eqs 5 to 8. The radii and centres are in the channel's unit. The
    damage is also added to `sums`, and with its sign to `vector`.
    """
    damages, signed = np.zeros(len(points) - first_new), vector[0]
    if len(damages) and math.isnan(centres[0]):
        centres[:] = points[first_new].value
    shares = np.zeros(len(radii) + _SURFACES_AT_ONCE)
    for step in range(len(damages)):
        load, reached = points[unsigned(first_new + step)].value, 0
        direction = load - centres[0]
        # The surfaces are nested, so beyond one that stands still, all do.
        for i in range(0, len(radii), _SURFACES_AT_ONCE):
            reached += _SURFACES_AT_ONCE * (abs(load - centres[unsigned(i)]) > radii[unsigned(i)])
        for i in range(min(reached, len(radii))):
            centre = min(max(centres[i], load - radii[i]), load + radii[i])
            shares[i], centres[i] = weights[i] * (centre - centres[i]), centre
        a = b = c = d = 0.0  # four sums, so that no addition waits for the one before
        for i in range(reached // 4):
            a, b = a + shares[4 * i], b + shares[4 * i + 1]
            c, d = c + shares[4 * i + 2], d + shares[4 * i + 3]
        damages[step] = min(abs(a + b + c + d), MAX_PER_CYCLE)
        signed += math.copysign(damages[step], direction)
    vector[0] = signed
    return add_damages(sums, damages)
