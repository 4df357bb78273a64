"""Tables in place of Newton's method, for a curve that every reversal or loop goes through.

Each power of two is cut into 32 pieces, so a float's own bits give its piece, and each piece is a
polynomial. One that misses the curve by more than 1e-12 is left out. There, and beyond the table,
the curve is worked out as without it.
"""

import functools
import math

import numpy as np

from strainwatch.models.kernel import Floats, Record, at, kernel
from strainwatch.models.powers import PowerSum, evaluate, solve

TOLERANCE = 1e-12
_OCTAVES, _TERMS = 40, 8
_DROPPED_BITS = 47  # of the mantissa's 52
_PIECES = _OCTAVES << (52 - _DROPPED_BITS)
_NODES = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)  # Chebyshev's, within a piece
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
def tabulate(curve: PowerSum, *, inverse: bool, up_to: float) -> Record:
    """The curve or its inverse, for arguments up to a bound. Channels share a table."""
    first = (int(np.float64(up_to).view(np.int64)) >> _DROPPED_BITS) - _PIECES
    edges = (np.arange(first, first + _PIECES + 1) << _DROPPED_BITS).view(np.float64)
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    table = np.array([(*curve, inverse, first, math.nan)], _TABLE)[0]

    def exact(offsets: Floats) -> Floats:
        arguments = middles[:, np.newaxis] + np.outer(halves, offsets)
        return _look_up_all(table, arguments.ravel()).reshape(arguments.shape)

    with np.errstate(all="ignore"):
        # einsum sums in one order, as BLAS does not.
        fit = np.linalg.inv(np.vander(_NODES, increasing=True))
        pieces = np.einsum("pn,tn->pt", exact(_NODES), fit)
        found = np.einsum("pt,ct->pc", pieces, np.vander(_CHECKS, _TERMS, increasing=True))
        pieces[~np.all(np.abs(found / exact(_CHECKS) - 1) <= TOLERANCE, axis=1)] = math.nan
    table["pieces"] = pieces
    return table


@kernel
def look_up(table: Record, argument: float) -> float:
    bits = np.float64(argument).view(np.int64)
    piece = (bits >> _DROPPED_BITS) - table.first
    if 0 <= piece < _PIECES:
        offset = (bits & ((1 << _DROPPED_BITS) - 1)) * (2.0 / (1 << _DROPPED_BITS)) - 1.0
        terms, value = table.pieces, 0.0
        for term in range(_TERMS):
            value = value * offset + terms[at(piece), at(_TERMS - 1 - term)]
        if not math.isnan(value):
            return value
    return _work_out(table, argument)


@kernel
def _work_out(table: Record, argument: float) -> float:
    curve = PowerSum(table.log_a, table.p, table.log_b, table.q)
    return solve(curve, argument) if table.inverse else evaluate(curve, argument)


@kernel
def _look_up_all(table: Record, arguments: Floats) -> Floats:
    values = np.empty(len(arguments))
    for i in range(len(arguments)):
        values[i] = look_up(table, arguments[i])
    return values
