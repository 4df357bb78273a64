"""This module follows the recent extremes of raw readings, to tell an unusual one cheaply."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.jit.kernel import Floats, kernel

_PERIODS = 6  # over which the usual extremes are taken
_MARGIN = 0.2  # of the usual range, by which a reading may pass them and still be usual
_LOW, _HIGH = 0, 1


class RecentExtremes:
    """The lowest and the highest reading of each gauge, in each of the last few periods.

    >>> extremes = RecentExtremes(gauges=1)
    >>> extremes.add(np.array([[0.0], [100.0]]))
    True
    >>> extremes.end_period(max_margins=np.array([np.inf]))
    >>> extremes.add(np.array([[119.0]])), extremes.add(np.array([[121.0]]))
    (False, True)
    """

    def __init__(self, gauges: int) -> None:
        # The first row has the bounds of what is usual, the second the present period's extremes,
        # and the others those of the periods before.
        self._rows = np.empty((1 + _PERIODS, gauges, 2))
        self._rows[...] = np.inf, -np.inf

    def add(self, samples: NDArray[Any]) -> bool:
        """Takes samples × gauges. Returns whether a reading of this period has been unusual."""
        return _add(self._rows, samples)

    def end_period(self, max_margins: Floats) -> None:
        """Renews the bounds. No gauge's margin exceeds its value in `max_margins`."""
        _end_period(self._rows, max_margins)


@kernel
def _add(rows: Floats, samples: NDArray[Any]) -> bool:
    is_unusual = False
    for gauge in range(min(rows.shape[1], samples.shape[1])):
        low, high = rows[1, gauge]
        for i in range(len(samples)):
            value = np.float64(samples[i, gauge])
            if not low <= value <= high:
                low, high = value if value < low else low, value if value > high else high
        rows[1, gauge, _LOW], rows[1, gauge, _HIGH] = low, high
        is_unusual |= low < rows[0, gauge, _LOW] or high > rows[0, gauge, _HIGH]
    return is_unusual


@kernel
def _end_period(rows: Floats, max_margins: Floats) -> None:
    for gauge in range(rows.shape[1]):
        low, high = np.inf, -np.inf
        for row in range(len(rows) - 1, 0, -1):
            low, high = min(low, rows[row, gauge, _LOW]), max(high, rows[row, gauge, _HIGH])
            rows[row, gauge, _LOW] = rows[row - 1, gauge, _LOW] if row > 1 else np.inf
            rows[row, gauge, _HIGH] = rows[row - 1, gauge, _HIGH] if row > 1 else -np.inf
        margin = max(min(_MARGIN * (high - low), max_margins[gauge]), 0.0)
        rows[0, gauge, _LOW], rows[0, gauge, _HIGH] = low - margin, high + margin
