"""The few points of a long signal that a chart needs: the highest and lowest of each column."""

import numpy as np

from strainwatch.models.kernel import Floats, Integers
from strainwatch.storage.records import Json

_COLUMNS = 1000


def extremes(values: Floats, columns: int = _COLUMNS) -> Integers:
    """Their places. A column with no usable sample gives one NaN, which breaks the line."""
    if len(values) <= 2 * columns:
        return np.arange(len(values))
    width = -(-len(values) // columns)
    grid = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    firsts, unusable = np.arange(len(grid)) * width, np.isnan(grid)
    highs = np.where(unusable, -np.inf, grid).argmax(axis=1)
    lows = np.where(unusable, np.inf, grid).argmin(axis=1)
    return np.unique(np.minimum(np.concatenate([firsts + highs, firsts + lows]), len(values) - 1))


class Envelope:
    """For a signal of `total` samples that comes in pieces."""

    def __init__(self, total: int) -> None:
        self._total = max(total, 1)
        self._values, self._times = [np.empty(0)], [np.empty(0)]

    def add(self, values: Floats, times: Floats, samples: int | None = None) -> None:
        """`samples` is how many the values stand for."""
        shown = extremes(values, -(-2 * _COLUMNS * (samples or len(values)) // self._total) or 1)
        self._values.append(values[shown])
        self._times.append(times[shown])

    def points(self) -> Json:
        values, times = np.concatenate(self._values), np.concatenate(self._times)
        shown = extremes(values, 4 * _COLUMNS)
        return {"times": times[shown], "values": values[shown]}
