"""This module encodes the cells of a rainflow matrix for storage.

The cells are given as their keys, in rising order, and the number of half cycles in each.
"""

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.jit.kernel import Integers, kernel

Cells = NDArray[np.uint8]
_ESCAPE = 15  # the most that half a byte holds


@kernel
def encode(keys: Integers, halves: Integers) -> Cells:
    """Returns the cells as bytes.

    The number of cells comes first. Then each cell has one byte, with four bits for the step from
    the previous key and four for its half cycles. Values that do not fit follow at the end, as
    varints. The matrix of the open history interval is saved in every commit, and zlib would take
    many times as long to compress it less.
    """
    data, before = np.empty(10 + 16 * len(keys), np.uint8), 0
    first = _write_varint(data, 0, len(keys))
    heads, offset = data[first:], first + len(keys)
    for i in range(len(keys)):
        step, before = keys[i] - before, keys[i]
        heads[i] = min(step, _ESCAPE) << 4 | min(halves[i], _ESCAPE)
        if step >= _ESCAPE:
            offset = _write_varint(data, offset, step)
        if halves[i] >= _ESCAPE:
            offset = _write_varint(data, offset, halves[i])
    return data[:offset].copy()


@kernel
def decode(data: Cells) -> tuple[Integers, Integers]:
    """Returns the keys and the half cycles that `encode` was given."""
    count, first = _read_varint(data, 0)
    keys, halves = np.empty(count, np.int64), np.empty(count, np.int64)
    heads, offset, key = data[first:], first + count, 0
    for i in range(count):
        step, halves[i] = heads[i] >> 4, heads[i] & 15
        if step == _ESCAPE:
            step, offset = _read_varint(data, offset)
        if halves[i] == _ESCAPE:
            halves[i], offset = _read_varint(data, offset)
        keys[i] = key = key + step
    return keys, halves


@kernel
def _write_varint(data: Cells, offset: int, number: int) -> int:
    """Writes a varint, whose high bits say that more bytes follow. Returns the next offset."""
    while number >= 128:
        data[offset] = number & 127 | 128
        offset, number = offset + 1, number >> 7
    data[offset] = number
    return offset + 1


@kernel
def _read_varint(data: Cells, offset: int) -> tuple[int, int]:
    """Returns the varint at `offset`, and the offset after it."""
    number = shift = 0
    while data[offset] >= 128:
        number |= (int(data[offset]) & 127) << shift
        offset, shift = offset + 1, shift + 7
    return number | int(data[offset]) << shift, offset + 1
