"""This module converts raw readings to the channel's unit, and rejects the unusable ones."""

from typing import Literal, NamedTuple

import numpy as np

from strainwatch.models.jit.kernel import Floats, kernel

# Instruments mark an overflow with ±9.9e37. Below this bound, no later power or sum overflows.
MAX_MAGNITUDE = 1e30
_CATMAN_NO_VALUE, _LOWEST_INT32 = -1_000_000.0, -2_147_483_648.0
# What Campbell's two-byte floats hold in place of NAN. Elsewhere it can be a real strain, so the
# readers of Campbell's formats reject it, and the kernel does not.
CAMPBELL_NO_VALUE = -7999.0

Bridge = Literal["quarter", "half", "half-poisson", "full", "full-poisson", "full-bending-poisson"]


class Calibration(NamedTuple):
    """The conversion of one gauge's raw readings to the channel's unit.

    With x = scale·raw + offset, the value is gain·x/(1 − `nonlinearity`·x).
    It is valid from `low` to `high`. Without a bridge, `gain` is 1 and `nonlinearity` is 0.
    """

    scale: float
    offset: float
    gain: float
    nonlinearity: float
    low: float
    high: float

    @property
    def slope(self) -> float:
        """How much of the channel's unit one raw unit is, near zero."""
        return self.scale * self.gain


def bridge_terms(bridge: Bridge, gauge_factor: float, poisson: float) -> tuple[float, float]:
    """Returns the gain and nonlinearity that turn a bridge's output in mV/V into plain strain.

    `active` is the bridge factor. `unbalanced` is how far the arms' changes fail to cancel within
    each side of the Wheatstone bridge, which is what makes the output nonlinear.
    """
    active, unbalanced = {
        "quarter": (1, 1),
        "half": (2, 0),
        "half-poisson": (1 + poisson, 1 - poisson),
        "full": (4, 0),
        "full-poisson": (2 + 2 * poisson, 1 - poisson),
        "full-bending-poisson": (2 + 2 * poisson, 0),
    }[bridge]
    return 4e-3 / (active * gauge_factor), 2e-3 * unbalanced / active


@kernel
def calibrate(raw: Floats, calibration: Calibration) -> Floats:
    """Returns the calibrated values. A rejected sample becomes NaN, and so keeps its position."""
    scale, offset, gain, nonlinearity, low, high = calibration
    values = np.empty(len(raw))
    is_bridge = gain != 1.0 or nonlinearity != 0.0
    for i in range(len(raw)):
        value = scale * raw[i] + offset
        if is_bridge:
            value = (
                gain * value / (1.0 - nonlinearity * value)
                if nonlinearity * value < 1.0
                else np.nan
            )
        values[i] = value if is_reading(raw[i]) & (low <= value) & (value <= high) else np.nan
    return values


@kernel
def is_reading(raw: float) -> bool:
    """Returns False for NaN, an overflow, and the markers that instruments write for no value."""
    return (abs(raw) < MAX_MAGNITUDE) & (raw != _CATMAN_NO_VALUE) & (raw != _LOWEST_INT32)
