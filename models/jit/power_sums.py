"""This module evaluates and inverts curves of the form y = a·x^p + b·x^q.

The cyclic curve, Neuber's rule and all three strain-life equations have this form.
"""

import math
from typing import NamedTuple

from strainwatch.models.jit.kernel import kernel


class PowerSum(NamedTuple):
    """The curve y = a·x^p + b·x^q, where both exponents are positive.

    The factors are held as logarithms, because K′^(−1/n′) can underflow.
    """

    log_a: float
    p: float
    log_b: float
    q: float


def log_or_minus_infinity(factor: float) -> float:
    return math.log(factor) if factor > 0 else -math.inf


@kernel
def evaluate(curve: PowerSum, x: float) -> float:
    """Returns the curve's y at x, or 0 where x is not positive."""
    if x <= 0.0:
        return 0.0
    log_x = math.log(x)
    return math.exp(curve.log_a + curve.p * log_x) + math.exp(curve.log_b + curve.q * log_x)


@kernel
def solve(curve: PowerSum, y: float) -> float:
    """Returns the x at which the curve reaches y, to rounding error."""
    if y <= 0.0:
        return 0.0
    log_a = curve.log_a - math.log(y)
    log_b = curve.log_b - math.log(y)
    # Either term alone reaches y later than the sum does. The sum is convex in log x, so
    # Newton's method descends from there without overshooting.
    log_x = min(-log_a / curve.p, -log_b / curve.q)
    for _ in range(100):
        first = math.exp(log_a + curve.p * log_x)
        second = math.exp(log_b + curve.q * log_x)
        step = (first + second - 1.0) / (curve.p * first + curve.q * second)
        log_x -= step
        if step < 1e-9:
            break
    return math.exp(log_x)
