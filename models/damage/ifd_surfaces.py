"""This module calibrates the nested damage surfaces of `ifd` on a life curve."""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from strainwatch.models.damage.model import MAX_PER_CYCLE
from strainwatch.models.damage.strain_life import strain_life_curve
from strainwatch.models.hysteresis.loading import Loading
from strainwatch.models.hysteresis.path import loads_for
from strainwatch.models.jit.kernel import Floats
from strainwatch.models.materials.constants import Material, UnsuitedError, range_at

Space = Literal["strain", "stress"]

# Surfaces beyond `highest` are this far apart, which follows the curve within 0.5%.
_GUARD_STEP = math.log(1.2)


class Surfaces(NamedTuple):
    """The constants of the nested surfaces, from the smallest to the largest."""

    radii: Floats  # in the channel's unit
    weights: Floats  # damage for each unit that the surface moves
    stresses: Floats  # the stress amplitude that a radius stands for, in MPa
    slopes: Floats  # of the life curve there: d ln D / d ln r


@functools.lru_cache(maxsize=256)  # so equal channels share theirs
def calibrate_surfaces(
    loading: Loading, space: Space, *, count: int, lowest: float, highest: float
) -> Surfaces:
    """Returns surfaces whose movement in a half cycle adds up to the life curve's 1/(2N).

    Under Masing's rule each local strain amplitude belongs to one amplitude of the channel. The
    radii are those amplitudes, so the surfaces follow the channel itself, in any dimension.

    Damage is linear in the load beyond the last surface, which would under-count. More surfaces
    therefore follow `highest`, up to the load that breaks the part at its first application.
    """
    guards = highest * np.exp(
        _GUARD_STEP * np.arange(1, math.log(MAX_PER_CYCLE / highest) / _GUARD_STEP + 1)
    )
    damages = np.concatenate((np.geomspace(lowest, highest, count + 1), guards))
    if space == "strain":
        curve = strain_life_curve(loading.material)
        strains = (
            math.exp(curve.log_a) * damages**curve.p + math.exp(curve.log_b) * damages**curve.q
        )
        stresses, radii = loads_for(loading, strains)
    else:
        damages, stresses = _stress_radii(loading.material, damages)
        radii = stresses / loading.elastic_factor()
    rates = np.diff(damages) / np.diff(radii) / 2
    slopes = np.diff(np.log(damages[damages > 0])) / np.diff(np.log(stresses[damages > 0]))
    slopes = np.concatenate((slopes[: len(rates) - len(slopes)], slopes))
    return Surfaces(radii[:-1].copy(), np.diff(rates, prepend=0.0), stresses[:-1].copy(), slopes)


def _stress_radii(material: Material, damages: Floats) -> tuple[Floats, Floats]:
    """Returns the damage levels, which a cut-off changes, and the amplitude at each in MPa."""
    curve = material.stress_life
    if curve is None:
        if material.strain_life is None:
            raise UnsuitedError("needs the material's strain_life or stress_life")
        basquin = material.strain_life
        return damages, basquin.strength_coefficient * damages**-basquin.strength_exponent
    cutoff = 0.5 / curve.cutoff_cycles if curve.cutoff_cycles else 0.0
    if cutoff > damages[0]:
        damages = np.concatenate(([cutoff], damages[damages > 1.001 * cutoff]))
    radii = np.array([range_at(curve, 0.5 / damage) / 2 for damage in damages])
    if damages[0] == cutoff:
        # The curve jumps from no damage at its cut-off; a thin shell below it takes that step.
        return np.concatenate(([0.0], damages)), np.concatenate(([0.999 * radii[0]], radii))
    return damages, radii
