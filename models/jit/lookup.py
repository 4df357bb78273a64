"""This module replaces Newton's method by tables, for curves that every reversal or loop needs.

A table is a piecewise polynomial. Each power of two is divided into 32 pieces, so the leading bits
of a float select its piece. A piece that misses the curve by more than 1e-12 is left out. There,
and beyond the ends of the table, the curve is computed directly.
"""

import functools
import math

import numpy as np

from strainwatch.models.jit.kernel import Floats, Struct, inlined, kernel, unsigned
from strainwatch.models.jit.power_sums import PowerSum, evaluate, solve

_MAX_ERROR = 1e-12  # relative
_OCTAVES, _TERMS = 40, 8
_DROPPED_BITS = 47  # of the mantissa's 52
_PIECES = _OCTAVES << (52 - _DROPPED_BITS)
_NODES = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)  # Chebyshev nodes, within a piece
_CHECKS = np.array([-1.0, 0.0, 1.0])  # where such a fit errs most

_TABLE = np.dtype(
    [
        *((name, "f8") for name in PowerSum._fields),
        ("inverse", "i8"),
        ("first", "i8"),  # the leading bits of the first piece
        ("pieces", "f8", (_PIECES, _TERMS)),
    ]
)


@functools.lru_cache(maxsize=256)
def tabulate(curve: PowerSum, *, inverse: bool, up_to: float) -> Struct:
    """Returns a table of the curve or its inverse, for the 40 octaves of arguments below `up_to`.

    Channels with the same curve share one table.
    """
    first = (int(np.float64(up_to).view(np.int64)) >> _DROPPED_BITS) - _PIECES
    edges = (np.arange(first, first + _PIECES + 1) << _DROPPED_BITS).view(np.float64)
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    table = np.array([(*curve, inverse, first, math.nan)], _TABLE)[0]

    def exact(offsets: Floats) -> Floats:
        arguments = middles[:, np.newaxis] + np.outer(halves, offsets)
        return _look_up_all(table, arguments.ravel()).reshape(arguments.shape)

    with np.errstate(all="ignore"):
        # einsum always sums in the same order, and BLAS does not.
        fit = np.linalg.inv(np.vander(_NODES, increasing=True))
        pieces = np.einsum("pn,tn->pt", exact(_NODES), fit)
        found = np.einsum("pt,ct->pc", pieces, np.vander(_CHECKS, _TERMS, increasing=True))
        pieces[~np.all(np.abs(found / exact(_CHECKS) - 1) <= _MAX_ERROR, axis=1)] = math.nan
    table["pieces"] = pieces
    return table


@inlined
def look_up(table: Struct, argument: float) -> float:
    """Returns the value of a table's curve, for any argument."""
    bits = np.float64(argument).view(np.int64)
    piece = (bits >> _DROPPED_BITS) - table.first
    if 0 <= piece < _PIECES:
        offset = (bits & ((1 << _DROPPED_BITS) - 1)) * (2.0 / (1 << _DROPPED_BITS)) - 1.0
        terms, value = table.pieces, 0.0
        for term in range(_TERMS):
            value = value * offset + terms[unsigned(piece), unsigned(_TERMS - 1 - term)]
        if not math.isnan(value):
            return value
    return _compute_directly(table, argument)


@kernel
def _compute_directly(table: Struct, argument: float) -> float:
    curve = PowerSum(table.log_a, table.p, table.log_b, table.q)
    return solve(curve, argument) if table.inverse else evaluate(curve, argument)


@kernel
def _look_up_all(table: Struct, arguments: Floats) -> Floats:
    values = np.empty(len(arguments))
    for i in range(len(arguments)):
        values[i] = look_up(table, arguments[i])
    return values
