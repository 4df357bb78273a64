"""This module implements `coffin_manson`, the strain-life model that ignores mean stress."""

import numpy as np

from strainwatch.models.counting.rainflow import RainflowStep
from strainwatch.models.damage.strain_life import StrainLifeModel, cycle_damage
from strainwatch.models.jit.kernel import Floats, Struct, StructArray, kernel
from strainwatch.models.jit.lookup import look_up


class CoffinManson(StrainLifeModel):
    """A strain-life model that takes each loop's life from its strain amplitude alone.

    >>> from strainwatch.models import Analysis
    >>> analysis = Analysis(unit="microstrain", material="bs080a42", models=["coffin_manson"])
    >>> _ = analysis.update([-2000, 2000, -2000])
    >>> round(1 / analysis.read().life_used)
    253663
    """

    name = "coffin_manson"

    def damages(self, step: RainflowStep) -> Floats:
        return _loop_damages(step.points, step.loops, self.table)


@kernel
def _loop_damages(points: StructArray, loops: StructArray, table: Struct) -> Floats:
    """Returns each loop's damage. Strains are plain strain.

    Abdullah et al. (2007), eq. 1: εa = σf′/E·(2N)^b + εf′·(2N)^c.
    """
    damages = np.empty(len(loops))
    for i, loop in enumerate(loops):
        amplitude = 0.5 * abs(points[loop.second].strain - points[loop.first].strain)
        damages[i] = loop.count * cycle_damage(look_up(table, amplitude))
    return damages
