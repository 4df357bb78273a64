"""This module implements `morrow`, a strain-life model with a mean-stress correction."""

import math

import numpy as np

from strainwatch.models.counting.rainflow import RainflowStep
from strainwatch.models.damage.model import MAX_PER_CYCLE
from strainwatch.models.damage.strain_life import StrainLifeModel, cycle_damage
from strainwatch.models.jit.kernel import Floats, Struct, StructArray, kernel
from strainwatch.models.jit.lookup import look_up
from strainwatch.models.jit.power_sums import PowerSum, solve


class Morrow(StrainLifeModel):
    """A strain-life model in which a tensile mean stress lowers the curve's elastic line.

    >>> from strainwatch.models import Analysis
    >>> analysis = Analysis(unit="microstrain", material="bs080a42", models=["morrow"])
    >>> _ = analysis.update([-1000, 3000] * 1000)
    >>> round(1000 / analysis.read().life_used, -3)
    236000.0
    """

    name = "morrow"

    def damages(self, step: RainflowStep) -> Floats:
        return _loop_damages(step.points, step.loops, self.table, self.strength)


@kernel
def _loop_damages(
    points: StructArray, loops: StructArray, table: Struct, strength: float
) -> Floats:
    """Returns each loop's damage. Stresses are in MPa, and strains are plain strain.

    Abdullah et al. (2007), eq. 2: εa = σf′/E·(1 − σm/σf′)·(2N)^b + εf′·(2N)^c.
    """
    damages = np.empty(len(loops))
    for i, loop in enumerate(loops):
        first, second = points[loop.first], points[loop.second]
        strength_left = 1.0 - 0.5 * (first.stress + second.stress) / strength
        damage = MAX_PER_CYCLE
        if max(first.stress, second.stress) < strength:
            amplitude = 0.5 * abs(second.strain - first.strain)
            damage = cycle_damage(_look_up_lowered(table, math.log(strength_left), amplitude))
        damages[i] = loop.count * damage
    return damages


@kernel
def _look_up_lowered(table: Struct, log_share: float, amplitude: float) -> float:
    """Returns 1/(2N) on the curve whose elastic line is lowered to a share s.

    That is the tabulated curve on other scales: with k^(q−p) = s, s·a·x^p + b·x^q = k^q·curve(x/k).
    """
    log_scale = log_share / (table.q - table.p)
    if abs(log_scale) < 20.0:
        return math.exp(log_scale) * look_up(table, amplitude * math.exp(-table.q * log_scale))
    return solve(PowerSum(table.log_a + log_share, table.p, table.log_b, table.q), amplitude)
