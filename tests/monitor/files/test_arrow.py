"""This module tests copying Arrow's arrays into numpy's."""

import numpy as np
import pyarrow as pa

from strainwatch.monitor.files.arrow import copy_floats


def test_slices_with_nulls_are_joined():
    cells = [None if i % 3 == 0 else float(i) for i in range(30)]
    whole, values = pa.array(cells, pa.float64()), np.zeros(23)
    null = copy_floats([whole[5:26], whole[:0], pa.array([np.nan, 1.0])], values)
    np.testing.assert_array_equal(values, np.array([*cells[5:26], np.nan, 1.0], float))
    assert null.tolist() == [cell is None for cell in cells[5:26]] + [False, False]
