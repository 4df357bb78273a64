"""This module computes f_MS of `ifd`, by which the mean stress scales one surface's damage."""

import math

from strainwatch.models.jit.kernel import inlined
from strainwatch.models.jit.simd import exp, log, rough_log

NONE, GOODMAN, GERBER = 0, 1, 2
RULES = {"none": NONE, "goodman": GOODMAN, "gerber": GERBER}
_MAX_MEAN = 0.999  # as a share of the tensile strength
_MAX_FACTOR = 1e100
_MAX_EXPONENT = math.log(_MAX_FACTOR)
_MIN_AFTER_SWEEP = 0.1  # the share of f that the correction for the sweep leaves at least


@inlined
def mean_stress_factor(rule: int, mean: float, amplitude: float, slope: float) -> float:
    """Returns f_MS of Meggiolaro, Castro and Wu, eq. 6.

    Both stresses are shares of the tensile strength. Goodman's line divides the amplitude by 1 −
    mean, and Gerber's parabola by 1 − mean². On a life curve of slope k, that multiplies the damage
    by f = (…)^−k. A surface's centre sweeps to both sides of the cycle's mean, though, and f is
    convex. Taking f − f″·amplitude²/(k·(k − 1)) cancels that, so that a whole cycle does the damage
    that Goodman or Gerber predict.
    """
    left, bend = _rule_terms(rule, mean, slope)
    curvature = slope * bend / left**2
    sweep = curvature * amplitude**2 / (slope * max(slope - 1.0, 1.0))
    return min(exp(-slope * log(left)), _MAX_FACTOR) * max(1.0 - sweep, _MIN_AFTER_SWEEP)


@inlined
def spread_of(amplitude: float, slope: float) -> float:
    """Returns the part of the correction for the sweep that does not depend on the mean."""
    return amplitude**2 / max(slope - 1.0, 1.0)


@inlined
def factor_parts(rule: int, mean: float, spread: float, slope: float) -> tuple[float, float]:
    """Returns x and c, for which c·exp(x) is `mean_stress_factor` to about six digits."""
    left, bend = _rule_terms(rule, mean, slope)
    exponent = min(max(-slope * rough_log(left), -_MAX_EXPONENT), _MAX_EXPONENT)
    return exponent, max(1.0 - bend * spread / left**2, _MIN_AFTER_SWEEP)


@inlined
def factor_shape(rule: int, mean: float, spread: float, slope: float) -> tuple[float, bool]:
    """Returns how hard f_MS is to integrate up to this mean.

    That is d ln f_MS / d mean, with a margin for its curvature, and whether f_MS has passed the
    kink at which the correction for the sweep reaches its limit.
    """
    left, bend = _rule_terms(rule, mean, slope)
    return (slope + 4.0) / left, bend * spread > (1.0 - _MIN_AFTER_SWEEP) * left**2


@inlined
def _rule_terms(rule: int, mean: float, slope: float) -> tuple[float, float]:
    """Returns what the rule divides the amplitude by, and f″/f times its square over the slope."""
    mean = min(mean, _MAX_MEAN)
    if rule == GOODMAN:
        return 1.0 - mean, slope + 1.0
    tension = max(mean, 0.0)  # the parabola would make compression as harmful as tension
    return 1.0 - tension**2, 2.0 * (1.0 + (2.0 * slope + 1.0) * tension**2) if tension else 0.0
