"""This module lets a kernel treat many surfaces or planes at once, in vector registers.

Such a kernel holds them in *groups*: structs with an array of `LANES` values for each field. A loop
over the lanes is vectorised only if it has no branch and no call, so it must use the `exp` and
`log` below and not the C library's. Each lane computes what scalar code would, on any processor.
"""

import math

import numpy as np

from strainwatch.models.jit.kernel import inlined

LANES = 16

_LN2_HIGH = 0.693145751953125  # few bits, so that its whole multiples are exact
_LN2_LOW = 1.4286068203094173e-06
_ROUNDER = 1.5 * 2**52  # a number added to it is rounded, and stands in the lowest bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / n for n in range(21, 0, -2))


def group_dtype(**fields: int) -> np.dtype[np.void]:
    """Returns the dtype of a group, from the number of components of each field."""
    shapes = {name: (LANES,) if size == 1 else (size, LANES) for name, size in fields.items()}
    return np.dtype([(name, "f8", shape) for name, shape in shapes.items()])


@inlined
def exp(x: float) -> float:
    """Returns e^x to rounding error, after clamping x to ±700."""
    x = min(max(x, -700.0), 700.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    octaves = rounded - _ROUNDER
    rest, series = x - octaves * _LN2_HIGH - octaves * _LN2_LOW, _EXP_SERIES[0]
    for n in range(1, len(_EXP_SERIES)):
        series = series * rest + _EXP_SERIES[n]
    return series * _power_of_two(rounded)


@inlined
def rough_exp(x: float) -> float:
    """Returns e^x to a relative error of 2e-7, for x within ±700.

    The series is summed in pairs, so that fewer operations wait for the one before.
    """
    rounded = x * (1 / math.log(2)) + _ROUNDER
    rest = x - (rounded - _ROUNDER) * math.log(2)
    square = rest * rest
    low = (1.0 + rest) + square * (1 / 2 + rest * (1 / 6))
    high = (1 / 24 + rest * (1 / 120)) + square * (1 / 720)
    return (low + square * square * high) * _power_of_two(rounded)


@inlined
def log(x: float) -> float:
    """Returns ln x to rounding error, and about −709 for 0."""
    octaves, rest = _split_octaves(x)
    tanh, series = (rest - 1.0) / (rest + 1.0), 0.0
    for n in range(len(_ATANH_SERIES)):
        series = series * (tanh * tanh) + _ATANH_SERIES[n]
    return octaves * _LN2_HIGH + (2.0 * tanh * series + octaves * _LN2_LOW)


@inlined
def rough_log(x: float) -> float:
    """Returns ln x to an absolute error of 4e-8, and about −709 for 0."""
    octaves, rest = _split_octaves(x)
    tanh = (rest - 1.0) / (rest + 1.0)
    square = tanh * tanh
    series = (2.0 + square * (2 / 3)) + square * square * (2 / 5 + square * (2 / 7))
    return octaves * math.log(2) + tanh * series


@inlined
def _power_of_two(rounded: float) -> float:
    """Returns 2^n, given `_ROUNDER` + n."""
    return float(np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64))


@inlined
def _split_octaves(x: float) -> tuple[float, float]:
    """Returns the whole n and the rest, from √½ to √2, for which x = 2^n·rest."""
    bits = np.float64(x).view(np.int64)
    whole = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (whole << 52)).view(np.float64)
    return float(np.int64(_ROUNDER_BITS + whole).view(np.float64) - _ROUNDER), float(rest)
