"""Rows of plain numbers, as loggers write them, at a third of the cost of Arrow's parser.

A whole number below 2⁵³ and a power of ten up to 10²² are both exact floats, so their product or
quotient is rounded correctly (Clinger 1990). All else is left to the other parsers.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.kernel import Floats, Integers, kernel

Bytes = NDArray[np.uint8]

_END, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _SMALL_E, _LARGE_E = b'\n"+-09eE'
_MOST_DIGITS, _MOST_EXPONENT = 18, 1000  # so that nothing overflows
_ONE = np.uint64(1)
_EXACT = 2**53
_POWERS = np.array([float(10**n) for n in range(23)])


def parse_plain(
    text: str, separator: str, decimal: str, width: int, places: Sequence[int]
) -> Floats | None:
    """The cells at these places, from 0, in lines of `width` cells. None unless all are plain."""
    if max(places) >= width or len(set(places)) < len(places) or separator == decimal:
        return None
    data = np.frombuffer(f"{text}\n".encode(), np.uint8)
    rows = np.count_nonzero(data == _END)
    if rows * width > len(data):  # cells are missing, and the room for them could be vast
        return None
    slots = np.full(width, -1)
    slots[list(places)] = range(len(places))
    columns = np.empty((len(places), rows))
    return columns.T if _fill(data, ord(separator), ord(decimal), slots, columns) else None


@kernel
def _fill(data: Bytes, separator: int, decimal: int, slots: Integers, columns: Floats) -> bool:
    """`data` has a line for each row, and ends with a line end, at which every scan stops.

    It is one function because handing `data` to another would count references for each cell.
    """
    at = np.uint64(0)  # unsigned, which saves the check for an index from the end
    for row in range(columns.shape[1]):
        for place in range(len(slots)):
            if slots[place] < 0:
                while (data[at] != separator) & (data[at] != _END) & (data[at] != _QUOTE):
                    at += _ONE
            else:
                negative = data[at] == _MINUS
                at += np.uint64(negative)
                whole = digits = exponent = 0
                while _is_digit(data[at]):
                    whole, digits, at = 10 * whole + (data[at] - _ZERO), digits + 1, at + _ONE
                if data[at] == decimal:
                    at += _ONE
                    while _is_digit(data[at]):
                        whole, digits, at = 10 * whole + (data[at] - _ZERO), digits + 1, at + _ONE
                        exponent -= 1
                if data[at] == _SMALL_E or data[at] == _LARGE_E:
                    sign = data[at + _ONE]
                    at += _ONE + np.uint64((sign == _MINUS) | (sign == _PLUS))
                    if not _is_digit(data[at]):
                        return False
                    stated = 0
                    while _is_digit(data[at]) and stated < _MOST_EXPONENT:
                        stated, at = 10 * stated + (data[at] - _ZERO), at + _ONE
                    exponent += -stated if sign == _MINUS else stated
                exact = whole <= _EXACT and abs(exponent) < len(_POWERS)
                if not (exact and 0 < digits <= _MOST_DIGITS):
                    return False
                power = _POWERS[abs(exponent)]
                size = whole / power if exponent < 0 else whole * power
                columns[slots[place], row] = -size if negative else size
            if data[at] != (separator if place + 1 < len(slots) else _END):
                return False
            at += _ONE
    return True


@kernel
def _is_digit(byte: int) -> bool:
    return (byte >= _ZERO) & (byte <= _NINE)
