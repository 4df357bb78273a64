"""This module has the decorators that compile kernels, and the array types that kernels use.

A kernel is a function that numba compiles. mypy does not check the fields of its structs.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from strainwatch.models.jit.kernel_cache import cached

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Indexes = NDArray[np.uint32]  # of samples in a block
StructArray = NDArray[Any]  # an array with named fields; its dtype stands beside the kernel
Struct = Any  # one element of such an array

# numba tests a signed index for its sign at each use, so hot loops write `array[unsigned(i)]`.
unsigned = np.uint64

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compiles `function` at its first call, and caches the machine code on disk.

    There is no fast-math, because reordered arithmetic would make results depend on where blocks
    end.
    """
    return cast(_Function, cached(numba.njit(nogil=True, error_model="numpy")(function)))


def inlined(function: _Function) -> _Function:
    """Compiles a kernel into each loop that calls it, so that the loop can be vectorised."""
    compiled = numba.njit(nogil=True, error_model="numpy", forceinline=True)(function)
    return cast(_Function, cached(compiled))


def contiguous(array: Floats) -> Floats:
    """Returns the array in the one memory layout that kernels are compiled for."""
    return array if array.flags.carray else array.copy()


def struct_dtype(**fields: str) -> np.dtype[np.void]:
    """Returns a struct type from field names and type codes, little-endian as it is stored."""
    return np.dtype([(name, f"<{code}") for name, code in fields.items()])


@kernel
def flatnonzero(flags: NDArray[np.uint8]) -> Indexes:
    """Returns the indexes at which the flags are 1, without a branch that could be mispredicted."""
    total = 0
    for i in range(len(flags)):
        total += flags[i]
    indexes, count = np.empty(total + 1, np.uint32), np.uint64(0)
    for i in range(len(flags) if total else 0):
        indexes[count] = i
        count += flags[i]
    return indexes[:total]
