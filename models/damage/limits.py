"""This module warns of loads beyond those that the models are made for."""

import math
from collections.abc import Collection

from strainwatch.models.damage.model import Model
from strainwatch.models.hysteresis.loading import Loading
from strainwatch.models.hysteresis.path import load_at
from strainwatch.models.materials.constants import range_at

WARNINGS = {
    "beyond_strength": "a stress has passed the material's strength, so the part may be broken",
    "low_cycle": "a range has less than 1,000 cycles of life, where an S-N curve is unsafe",
}
_MIN_STRESS_LIFE_CYCLES = 1000


class LoadLimits:
    """The loads at which a channel gets each of the `WARNINGS`."""

    def __init__(self, loading: Loading, models: Collection[Model]) -> None:
        material = loading.material
        strengths = (
            material.tensile_strength,
            material.strain_life and material.strain_life.strength_coefficient,
            material.cdm and material.cdm.fracture_stress,
        )
        # No structural metal is elastic up to 1% strain, so that serves where no strength is known.
        fallback = material.modulus and material.modulus / 100
        self._strength = min((strength for strength in strengths if strength), default=fallback)
        elastic = any(model.elastic for model in models)
        self._factor = loading.elastic_factor() if elastic else 0.0
        # the channel's value at which the local stress is the strength
        self._breaking_value = math.inf
        if self._strength and not all(model.elastic for model in models):
            self._breaking_value = load_at(loading, self._strength)
        self._low_cycle_range = (
            range_at(curve, _MIN_STRESS_LIFE_CYCLES)
            if (curve := material.stress_life)
            else math.inf
        )

    def warnings(self, max_value: float, max_range: float) -> tuple[str, ...]:
        """Returns the names of the warnings for these extremes, which are in the channel's unit."""
        warnings = []
        if max_value > self._breaking_value or self._factor * max_value > (
            self._strength or math.inf
        ):
            warnings.append("beyond_strength")
        if self._factor * max_range > self._low_cycle_range:
            warnings.append("low_cycle")
        return tuple(warnings)
