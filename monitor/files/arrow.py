"""This module copies Arrow's arrays into numpy's.

Arrow's own `to_numpy` imports pandas wherever that is installed, which takes a quarter of a second.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.jit.kernel import Floats


def copy_floats(arrays: list[Any], values: Floats) -> NDArray[np.bool_]:
    """Fills `values` from float64 arrays, end to end. Returns where they are null, and so NaN."""
    null, offset = np.zeros(len(values), bool), 0
    for array in filter(len, arrays):
        validity, data = array.buffers()
        in_buffer = slice(array.offset, array.offset + len(array))
        in_values = slice(offset, offset := offset + len(array))
        values[in_values] = np.frombuffer(data, np.float64, in_buffer.stop)[in_buffer]
        if array.null_count:
            valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")
            null[in_values] = valid[in_buffer] == 0
            values[in_values][null[in_values]] = np.nan
    return null
