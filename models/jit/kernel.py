"""How kernels are compiled, and the array types that they exchange."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from strainwatch.models.kernel_cache import cached

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Places = NDArray[np.uint32]  # of samples in a block
Records = NDArray[Any]  # an array with named fields; its dtype stands beside the kernel
Record = Any  # one element of such an array

# numba tests a signed index for its sign at each use, so the busiest loops write `array[at(i)]`.
at = np.uint64

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` at its first call, and cache the result on disk.

    There is no fast-math: reordered arithmetic would make results depend on block boundaries.
    """
    return cast(_Function, cached(numba.njit(nogil=True, error_model="numpy")(function)))


def inlined(function: _Function) -> _Function:
    """A kernel that becomes part of each loop that calls it, so that the loop can use vectors."""
    compiled = numba.njit(nogil=True, error_model="numpy", forceinline=True)(function)
    return cast(_Function, cached(compiled))


def plain(array: Floats) -> Floats:
    """In the one memory layout that kernels are compiled for."""
    return array if array.flags.carray else array.copy()


def record(**fields: str) -> np.dtype[np.void]:
    """A record type from field names and type codes, little-endian as it is stored."""
    return np.dtype([(name, f"<{code}") for name, code in fields.items()])


@kernel
def places_of(flags: NDArray[np.uint8]) -> Places:
    """Where the flags are 1. A branch on each would be mispredicted too often."""
    total = 0
    for i in range(len(flags)):
        total += flags[i]
    places, count = np.empty(total + 1, np.uint32), np.uint64(0)
    for i in range(len(flags) if total else 0):
        places[count] = i
        count += flags[i]
    return places[:total]
