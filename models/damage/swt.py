"""This module implements `swt`, the strain-life model of Smith, Watson and Topper."""

import math

import numpy as np

from strainwatch.models.counting.rainflow import RainflowStep
from strainwatch.models.damage.strain_life import StrainLifeModel, cycle_damage
from strainwatch.models.jit.kernel import Floats, Struct, StructArray, kernel
from strainwatch.models.jit.lookup import look_up
from strainwatch.models.jit.power_sums import PowerSum


class SmithWatsonTopper(StrainLifeModel):
    """A strain-life model whose damage parameter is the peak stress times the strain amplitude.

    >>> from strainwatch.models import Analysis
    >>> analysis = Analysis(unit="microstrain", material="bs080a42", models=["swt"])
    >>> _ = analysis.update([-1000, 3000] * 1000)
    >>> round(1000 / analysis.read().life_used, -3)
    151000.0
    """

    name = "swt"

    def parameter_curve(self) -> PowerSum:
        """Returns σmax·εa = σf′²/E·(2N)^2b + σf′·εf′·(2N)^(b+c), in MPa.

        Abdullah et al. (2007), eq. 3.
        """
        (log_a, p, log_b, q), log_strength = self.curve, math.log(self.strength)
        return PowerSum(log_a + log_strength, 2.0 * p, log_b + log_strength, p + q)

    def damages(self, step: RainflowStep) -> Floats:
        return _loop_damages(step.points, step.loops, self.table)


@kernel
def _loop_damages(points: StructArray, loops: StructArray, table: Struct) -> Floats:
    """Returns each loop's damage by Abdullah et al. (2007), eq. 3, with stresses in MPa.

    A loop that never reaches tension does no damage.
    """
    damages = np.empty(len(loops))
    for i, loop in enumerate(loops):
        first, second = points[loop.first], points[loop.second]
        parameter = max(first.stress, second.stress) * 0.5 * abs(second.strain - first.strain)
        damages[i] = loop.count * cycle_damage(look_up(table, parameter))
    return damages
