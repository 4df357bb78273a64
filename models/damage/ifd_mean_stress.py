"""This module computes f_MS of `ifd`, by which the mean stress scales one surface's damage."""

from strainwatch.models.jit.kernel import inlined
from strainwatch.models.jit.simd import exp, log

NONE, GOODMAN, GERBER = 0, 1, 2
RULES = {"none": NONE, "goodman": GOODMAN, "gerber": GERBER}
_MAX_MEAN = 0.999  # as a share of the tensile strength


@inlined
def mean_stress_factor(rule: int, mean: float, amplitude: float, slope: float) -> float:
    """Returns f_MS of Meggiolaro, Castro and Wu, eq. 6.

    Both stresses are shares of the tensile strength. Goodman's line divides the amplitude by 1 −
    mean, and Gerber's parabola by 1 − mean². On a life curve of slope k, that multiplies the damage
    by f = (…)^−k. A surface's centre sweeps to both sides of the cycle's mean, though, and f is
    convex. Taking f − f″·amplitude²/(k·(k − 1)) cancels that, so that a whole cycle does the damage
    that Goodman or Gerber predict.
    """
    mean = min(mean, _MAX_MEAN)
    tension = max(mean, 0.0)  # the parabola would make compression as harmful as tension
    left = 1.0 - mean if rule == GOODMAN else 1.0 - tension**2
    parabola = 2.0 * (1.0 + (2.0 * slope + 1.0) * tension**2) if tension else 0.0
    curvature = slope * (slope + 1.0 if rule == GOODMAN else parabola) / left**2
    sweep = curvature * amplitude**2 / (slope * max(slope - 1.0, 1.0))
    return min(exp(-slope * log(left)), 1e100) * max(1.0 - sweep, 0.1)
