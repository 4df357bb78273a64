"""This module has the kernels of `energy_equilibrium`, which follow the slip on each plane."""

import math
from typing import NamedTuple

import numpy as np

from strainwatch.models.damage.summation import kahan_add
from strainwatch.models.jit.kernel import Floats, Struct, StructArray, kernel, struct_dtype
from strainwatch.models.jit.simd import LANES, exp, group_dtype, log
from strainwatch.models.multiaxial.layouts import XX, XY, YY

# `open` is the energy of the present range, which runs between the shear stresses `low` and `high`.
# `worst` is the plane's highest damage so far.
PLANE = struct_dtype(open="f8", low="f8", high="f8", direction="i8", worst="f8")
CRACK = struct_dtype(damage="f8", plane="i8")  # the worst of all planes
_GROUP = group_dtype(
    open=1, low=1, high=1, direction=1, worst=1, total=1, lost=1, cosine=1, sine=1, damage=1
)
_MAX_DAMAGE = 1e6


class EnergyParameters(NamedTuple):
    """The constants of `energy_equilibrium`, as its kernels take them."""

    factor: float  # MPa per unit of the channel
    surface_energy: float  # σuts²/2
    failure: float  # the damage of a plane that has slipped, under a load that opens it outright
    endurance_limit: float
    irreversibility: float
    exponent: float


@kernel
def follow_planes(
    path: Floats,
    angles: Floats,
    planes: StructArray,
    sums: StructArray,
    cracks: StructArray,
    parameters: EnergyParameters,
) -> Floats:
    """Returns how much each sample of a path raises the damage of the worst plane.

    Zhao et al. (2014), eqs 5, 6 and 34. Stresses are in MPa and energies in MPa². `angles` has each
    plane's cos 2θ and sin 2θ.
    """
    crack, groups = cracks[0], _grouped(angles, planes, sums)
    damages = np.zeros(len(path))
    for step in range(len(path)):
        centre = 0.5 * parameters.factor * (path[step, XX] + path[step, YY])
        half_difference = 0.5 * parameters.factor * (path[step, XX] - path[step, YY])
        torsion = parameters.factor * path[step, XY]
        if math.isnan(centre):
            continue
        before = crack.damage
        for g in range(len(groups)):
            group = groups[g]
            if _update_ranges(group, half_difference, torsion, parameters.endurance_limit):
                _update_energies(group, parameters)
            if _update_damages(group, centre, half_difference, torsion, parameters, crack.damage):
                for i in range(LANES):
                    if group.damage[i] > crack.damage:
                        crack.damage, crack.plane = group.damage[i], g * LANES + i
        damages[step] = crack.damage - before
    for index in range(len(planes)):
        group, i, plane = groups[index // LANES], index % LANES, planes[index]
        plane.open, plane.low, plane.high = group.open[i], group.low[i], group.high[i]
        plane.direction, plane.worst = group.direction[i], group.worst[i]
        sums[index].total, sums[index].lost = group.total[i], group.lost[i]
    return damages


@kernel
def _grouped(angles: Floats, planes: StructArray, sums: StructArray) -> StructArray:
    """Returns the planes in groups. Lanes beyond the last plane get no shear, and store nothing."""
    groups = np.zeros((len(planes) + LANES - 1) // LANES, _GROUP)
    for index in range(len(planes)):
        group, i, plane = groups[index // LANES], index % LANES, planes[index]
        group.open[i], group.low[i], group.high[i] = plane.open, plane.low, plane.high
        group.direction[i], group.worst[i] = plane.direction, plane.worst
        group.total[i], group.lost[i] = sums[index].total, sums[index].lost
        group.cosine[i], group.sine[i] = angles[index, 0], angles[index, 1]
    return groups


@kernel
def _update_ranges(group: Struct, half_difference: float, torsion: float, limit: float) -> bool:
    """Follows each plane's range of shear stress, and returns whether any has changed.

    These are simple ranges, from one reversal to the next, without those below σe. When a range
    ends, its energy is added to the plane's sum.
    """
    changed = False
    for i in range(LANES):
        shear = torsion * group.cosine[i] - half_difference * group.sine[i]
        low, high, direction = group.low[i], group.high[i], group.direction[i]
        turns_down = (direction > 0.0) & (high - shear >= limit)
        turns_up = (direction < 0.0) & (shear - low >= limit)
        rises = turns_up | ((direction >= 0.0) & (shear > high))
        falls = turns_down | ((direction <= 0.0) & (shear < low))

        stores = (turns_down | turns_up) & (group.open[i] > 0.0)
        total, lost = kahan_add(group.total[i], group.lost[i], group.open[i])
        group.total[i] = total if stores else group.total[i]
        group.lost[i] = lost if stores else group.lost[i]

        group.high[i] = high = shear if rises else high
        group.low[i] = low = shear if falls else low
        counts = (rises | falls) & (high - low >= limit)
        group.direction[i] = (1.0 if rises else -1.0) if counts else direction
        changed |= counts
    return changed


@kernel
def _update_energies(group: Struct, parameters: EnergyParameters) -> None:
    """Sets the energy of each open range, in MPa².

    Zhao et al. (2014), eq. 29: B·σe²·(Δτ/σe − 1)^(2+m).
    """
    limit = parameters.endurance_limit
    for i in range(LANES):
        excess = (group.high[i] - group.low[i]) / limit - 1.0
        energy = (
            parameters.irreversibility * limit**2 * exp((2.0 + parameters.exponent) * log(excess))
        )
        energy = min(energy, _MAX_DAMAGE * parameters.surface_energy) if excess > 0.0 else 0.0
        group.open[i] = energy if group.direction[i] != 0.0 else group.open[i]


@kernel
def _update_damages(
    group: Struct,
    centre: float,
    half_difference: float,
    torsion: float,
    parameters: EnergyParameters,
    highest: float,
) -> bool:
    """Sets each plane's damage under this load, and returns whether any is above `highest`.

    The damage is the stored energy over σuts²/2 − σn² − τ², where only a tensile σn counts.
    """
    above = False
    for i in range(LANES):
        shear = torsion * group.cosine[i] - half_difference * group.sine[i]
        normal = centre + half_difference * group.cosine[i] + torsion * group.sine[i]
        margin = parameters.surface_energy - max(normal, 0.0) ** 2 - shear**2
        stored = group.total[i] + group.open[i]
        damage = min(stored / margin, _MAX_DAMAGE) if margin > 0.0 else parameters.failure
        group.damage[i] = damage = damage if stored != 0.0 else 0.0
        group.worst[i] = max(group.worst[i], damage)
        above |= damage > highest
    return above
