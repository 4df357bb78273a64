"""Altus's bundle of elements: cracks that an overload starts keep growing under small cycles."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from strainwatch.models.counting.rainflow import Step
from strainwatch.models.damage.model import SUM, CriticalDamage, Model, Options, Reading, add, total
from strainwatch.models.errors import SettingsError
from strainwatch.models.hysteresis.loading import Loading
from strainwatch.models.kernel import Floats, Records, kernel, record
from strainwatch.models.materials.builtin import as_material
from strainwatch.models.materials.constants import Material, require

_BUNDLE = record(rate="f8", record_strain="f8", stiffness_before="f8")  # a cycle takes rate from E


class MicromechanicOptions(Options):
    critical_damage: CriticalDamage = 1.0


class _Constants(NamedTuple):
    factor: float  # MPa for one of the channel's unit
    endurance_range: float
    stress_range: float
    cycles: float
    slope: float  # β


class Micromechanic(Model):
    """
    >>> from strainwatch.models import Analysis, Material
    >>> alloy = Material(
    ...     stress_life={"stress_range": 200, "cycles": 1e4, "slope": 7.1},
    ...     micromechanic={"endurance_range": 20},
    ... )
    >>> analysis = Analysis(unit="MPa", material=alloy, models=["micromechanic"])
    >>> _ = analysis.update([0, 200] * 5000)
    >>> round(analysis.read().models["micromechanic"].stiffness_left, 3)
    0.907
    """

    name = "micromechanic"
    options_type = MicromechanicOptions
    takes = "loops"
    growth = "ratchets"
    reads_path = False
    elastic = True
    has_paces = True

    def __init__(self, options: Options, loading: Loading) -> None:
        curve, own = require(loading.material, "stress_life", "micromechanic")
        factor, self._modulus = loading.elastic_factor(), loading.material.modulus
        self._constants = _Constants(
            factor, own.endurance_range, curve.stress_range, curve.cycles, curve.slope
        )
        self._whole_life = self._life(options.critical_damage)
        damage = np.array([(self._damage_at(options.prior_life), 0.0)], SUM)
        super().__init__(options, loading, bundle=np.zeros(1, _BUNDLE), sum=damage)

    def update(self, step: Step) -> Floats:
        return _wear(
            step.points, step.loops, self.state["bundle"], self.state["sum"], self._constants
        )

    def read(self) -> Reading:
        damage = min(total(self.state["sum"]), 1.0)
        return Reading(
            damage,
            self._life(damage) / self._whole_life,
            stiffness_left=1 - damage,
            modulus_left=self._modulus and self._modulus * (1 - damage),
        )

    def paces(self, step: Step, charges: Floats) -> Floats:
        """The stiffness lost in all cycles, and in those that set a record."""
        counted = charges > 0
        rates = charges[counted] / step.loops["count"][counted]
        return np.array([rates[1:].sum(), rates[1:][np.diff(rates) != 0].sum()])

    def wear(self, paces: Sequence[float] | None) -> Callable[[float], float]:
        """The rate grows as E^−β, and falls as E in the cycles that set a record.

        At constant amplitude all do, and the life is used evenly. Otherwise it goes ever faster.
        """
        records = paces[1] / paces[0] if paces and paces[0] else 1.0
        power = 1 + (1 - records) / self._constants.slope
        return lambda life: 1 - math.pow(max(1 - life * self._whole_life, 0.0), power)

    def _damage_at(self, life_used: float) -> float:
        left = min(max(1 - life_used * self._whole_life, 0.0), 1.0)
        return 1 - math.pow(left, 1 / self._constants.slope)

    def _life(self, damage: float) -> float:
        """1 − E^β: Altus et al., eq. 17."""
        return -math.expm1(self._constants.slope * math.log1p(-damage)) + 0.0 if damage < 1 else 1.0


@kernel
def _wear(
    points: Records, loops: Records, bundles: Records, sums: Records, alloy: _Constants
) -> Floats:
    """Altus et al., eqs 14 and 22, as a recursion: only a record strain starts new cracks."""
    bundle, damage = bundles[0], sums[0]
    charges = np.zeros(len(loops))
    for i, loop in enumerate(loops):
        stress_range = alloy.factor * abs(points[loop.second].value - points[loop.first].value)
        stiffness = 1.0 - damage.total
        if stress_range <= alloy.endurance_range or stiffness <= 0.0:
            continue
        strain = stress_range / stiffness
        if bundle.rate == 0.0:
            share = (strain / alloy.stress_range) ** alloy.slope / alloy.cycles
            bundle.rate, bundle.record_strain = share * stiffness / alloy.slope, strain
        elif strain > bundle.record_strain:
            growth = (strain / bundle.record_strain) ** alloy.slope
            bundle.rate *= growth * stiffness / bundle.stiffness_before
            bundle.record_strain = strain
        bundle.stiffness_before = stiffness
        charges[i] = min(loop.count * bundle.rate, stiffness)
        add(damage, charges[i])
        if charges[i] == stiffness:
            damage.total = 1.0
    return charges


def high_low_life(
    material: str | Material | Mapping[str, Any],
    *,
    high_range: float,
    high_cycles: float,
    low_range: float,
) -> float:
    """The cycles left at `low_range` after `high_cycles` at `high_range`, with ranges in MPa.

    This is the closed form of Altus et al., eqs 29 and 30, on the first slope of `stress_life`.

    >>> alloy = Material(stress_life={"stress_range": 200, "cycles": 1e4, "slope": 7.1})
    >>> round(high_low_life(alloy, high_range=200, high_cycles=5000, low_range=162.5), -1)
    10720.0
    """
    (curve,) = require(as_material(material), "stress_life")
    if not (0 < low_range <= high_range < math.inf and high_cycles >= 0):
        raise SettingsError("expected 0 < low_range <= high_range, and high_cycles of 0 or more")
    high_life = curve.cycles * (curve.stress_range / high_range) ** curve.slope
    # λ·N_low, in which the ratio's power cancels.
    cycles = high_life * (curve.slope - (curve.slope - 1) * low_range / high_range)
    return float(cycles * max(1 - high_cycles / high_life, 0.0))
