"""This module reduces a long signal to the points that a chart needs.

The chart is divided into columns, and the highest and lowest sample of each column are kept.
"""

import numpy as np

from strainwatch.models.jit.kernel import Floats, Integers
from strainwatch.storage.rows import Json

_COLUMNS = 1000


def extreme_indexes(values: Floats, columns: int = _COLUMNS) -> Integers:
    """Returns the indexes of each column's highest and lowest value, in order.

    A column with no usable sample keeps one NaN, which breaks the chart's line.
    """
    if len(values) <= 2 * columns:
        return np.arange(len(values))
    width = -(-len(values) // columns)
    grid = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    firsts, unusable = np.arange(len(grid)) * width, np.isnan(grid)
    highs = np.where(unusable, -np.inf, grid).argmax(axis=1)
    lows = np.where(unusable, np.inf, grid).argmin(axis=1)
    return np.unique(np.minimum(np.concatenate([firsts + highs, firsts + lows]), len(values) - 1))


class Envelope:
    """Collects the extremes of a signal of `total` samples that arrives in blocks."""

    def __init__(self, total: int) -> None:
        self._total = max(total, 1)
        self._values, self._times = [np.empty(0)], [np.empty(0)]

    def add(self, values: Floats, times: Floats, samples: int | None = None) -> None:
        """Takes the next block. `samples` is its length before thinning, if it was thinned."""
        columns = -(-2 * _COLUMNS * (samples or len(values)) // self._total) or 1
        shown = extreme_indexes(values, columns)
        self._values.append(values[shown])
        self._times.append(times[shown])

    def points(self) -> Json:
        """Returns the times and the values to draw."""
        values, times = np.concatenate(self._values), np.concatenate(self._times)
        shown = extreme_indexes(values, 4 * _COLUMNS)
        return {"times": times[shown], "values": values[shown]}
