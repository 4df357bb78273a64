"""The energy-equilibrium model: slip stores energy on each plane, until a load can open a crack."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from strainwatch.models.damage.model import SUM, Options, Reading, TensorModel, add
from strainwatch.models.hysteresis.loading import Loading
from strainwatch.models.kernel import Floats, Record, Records, kernel, record
from strainwatch.models.materials.constants import require
from strainwatch.models.multiaxial.layouts import XX, XY, YY, plane_angles, require_plane_stress

# `open` is the energy of the present range, which runs between the shear stresses `low` and `high`.
_PLANE = record(open="f8", low="f8", high="f8", direction="i8", worst="f8")
_CRACK = record(damage="f8", plane="i8")
_MOST_DAMAGE = 1e6


class EnergyOptions(Options):
    planes: Annotated[int, Field(ge=180, le=1800)] = 180


class _Constants(NamedTuple):
    factor: float  # MPa for one of the channel's unit
    surface_energy: float  # σuts²/2
    failure: float
    endurance_limit: float
    irreversibility: float
    exponent: float


class EnergyEquilibrium(TensorModel):
    """
    >>> from strainwatch.models import Analysis, Material
    >>> steel = Material(
    ...     tensile_strength=800,
    ...     energy_equilibrium={"endurance_limit": 300, "irreversibility": 1e-4, "exponent": 1},
    ... )
    >>> analysis = Analysis(unit="MPa", material=steel, models=["energy_equilibrium"])
    >>> _ = analysis.update([0, -800] * 1000 + [0])
    >>> reading = analysis.read().models["energy_equilibrium"]
    >>> round(1000 / reading.life_used, -3), reading.angle
    (240000.0, 45.0)
    """

    name = "energy_equilibrium"
    options_type = EnergyOptions
    growth = "settles"
    elastic = True

    def __init__(self, options: EnergyOptions, loading: Loading) -> None:
        strength, own = require(loading.material, "tensile_strength", "energy_equilibrium")
        require_plane_stress(loading.layout)
        planes = np.zeros(options.planes, _PLANE)
        planes["low"], planes["high"] = math.inf, -math.inf
        super().__init__(
            options,
            loading,
            planes=planes,
            stored=np.zeros(options.planes, SUM),
            crack=np.zeros(1, _CRACK),
        )
        self._angles = plane_angles(options.planes)
        doubled = np.radians(2 * self._angles)
        self._cosines, self._sines = np.cos(doubled), np.sin(doubled)
        failure = max(options.critical_damage, 1.0)
        self._constants = _Constants(
            loading.elastic_factor(), strength**2 / 2, failure, **own.model_dump()
        )

    def follow(self, path: Floats) -> Floats:
        planes, stored, crack = (self.state[name] for name in ("planes", "stored", "crack"))
        return _follow(path, self._cosines, self._sines, planes, stored, crack, self._constants)

    def store(self) -> float:
        """The damage rises only with a load that is large enough to beat its record."""
        return float(self.state["stored"]["total"].max())

    def by_plane(self) -> tuple[Floats, Floats]:
        worst = self.state["planes"]["worst"] / self.options.critical_damage
        return self._angles, self.options.prior_life + worst

    def start_from(self, life_used: float) -> None:
        """Every plane is taken to be as worn as the worst."""
        damage = self.state["crack"]["damage"] = max(self._damage_at(life_used), 0.0)
        self.state["stored"][:] = damage * self._constants.surface_energy, 0.0

    def read(self) -> Reading:
        damage, plane = self.state["crack"][0].item()
        return self.linear_reading(damage, angle=float(self._angles[plane]) if damage else None)


@kernel
def _follow(
    path: Floats,
    cosines: Floats,
    sines: Floats,
    planes: Records,
    sums: Records,
    cracks: Records,
    steel: _Constants,
) -> Floats:
    """Zhao et al. (2014), eqs 5, 6 and 34, in MPa."""
    crack = cracks[0]
    charges = np.zeros(len(path))
    for step in range(len(path)):
        centre = 0.5 * steel.factor * (path[step, XX] + path[step, YY])
        half_difference = 0.5 * steel.factor * (path[step, XX] - path[step, YY])
        torsion = steel.factor * path[step, XY]
        if math.isnan(centre):
            continue
        before = crack.damage
        for i, plane in enumerate(planes):
            shear = torsion * cosines[i] - half_difference * sines[i]
            _slip(plane, sums[i], shear, steel)
            stored = sums[i].total + plane.open
            if stored == 0.0:
                continue
            normal = centre + half_difference * cosines[i] + torsion * sines[i]
            room = steel.surface_energy - max(normal, 0.0) ** 2 - shear**2
            damage = min(stored / room, _MOST_DAMAGE) if room > 0.0 else steel.failure
            plane.worst = max(plane.worst, damage)
            if damage > crack.damage:
                crack.damage, crack.plane = damage, i
        charges[step] = crack.damage - before
    return charges


@kernel
def _slip(plane: Record, stored: Record, shear: float, steel: _Constants) -> None:
    """Simple ranges, from reversal to reversal, without those below σe. Zhao et al., eq. 29."""
    limit = steel.endurance_limit
    if plane.direction > 0 and plane.high - shear >= limit:
        add(stored, plane.open)
        plane.direction, plane.low = -1, shear
    elif plane.direction < 0 and shear - plane.low >= limit:
        add(stored, plane.open)
        plane.direction, plane.high = 1, shear
    elif plane.direction >= 0 and shear > plane.high:
        plane.high, plane.low = shear, min(plane.low, shear)
        plane.direction = 1 if plane.high - plane.low >= limit else 0
    elif plane.direction <= 0 and shear < plane.low:
        plane.low = shear
        plane.direction = -1 if plane.high - plane.low >= limit else 0
    else:
        return
    if plane.direction != 0:
        excess = (plane.high - plane.low) / limit - 1.0
        energy = steel.irreversibility * limit**2 * excess ** (2.0 + steel.exponent)
        plane.open = min(energy, _MOST_DAMAGE * steel.surface_energy)
