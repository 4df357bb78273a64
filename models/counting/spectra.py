"""What follows from a rainflow matrix."""

import numpy as np

from strainwatch.models.kernel import Floats, Records

BAND = np.dtype([(name, "f8") for name in ("range_low", "range_high", "count", "cumulative")])
CROSSING = np.dtype([("level", "f8"), ("count", "f8")])
_SPREAD = (np.arange(4) + 0.5) / 4
_LEVELS = 100  # at most


def middles(cells: Records) -> tuple[Floats, Floats]:
    """The ranges and the means."""
    return (
        (cells["range_low"] + cells["range_high"]) / 2,
        (cells["mean_low"] + cells["mean_high"]) / 2,
    )


def spectrum(cells: Records) -> Records:
    """The cycles by range, largest first. `cumulative` counts those of this band and above."""
    lows, firsts, places = np.unique(cells["range_low"], return_index=True, return_inverse=True)
    bands = np.empty(len(lows), BAND)
    bands["range_low"], bands["range_high"] = lows, cells["range_high"][firsts]
    bands["count"] = np.bincount(places, cells["count"], len(lows))
    bands = bands[::-1]
    bands["cumulative"] = np.cumsum(bands["count"])
    return bands


def crossings(cells: Records) -> Records:
    """How often the load rose through each of a row of round levels. A half cycle counts half."""
    if not len(cells):
        return np.empty(0, CROSSING)
    # The cycles of a cell are taken to be spread evenly over it.
    ranges, means = (
        cells[f"{key}_low"] + np.outer(shares, cells[f"{key}_high"] - cells[f"{key}_low"])
        for key, shares in {"range": np.repeat(_SPREAD, 4), "mean": np.tile(_SPREAD, 4)}.items()
    )
    lows, highs = means - ranges / 2, means + ranges / 2
    # Not finer than the cells, whose width grows with their distance from zero.
    least = max(highs.max() - lows.min(), 1e-6 * np.abs(means).max(), 1e-300) / _LEVELS
    step = next(s for k in (1, 2, 5, 10) if (s := k * 10 ** np.floor(np.log10(least))) >= least)
    levels = np.arange(np.ceil(lows.min() / step), np.floor(highs.max() / step) + 1) * step
    found = np.empty(len(levels), CROSSING)
    found["level"] = [float(f"{level:.12g}") + 0.0 for level in levels]
    found["count"] = [((lows < at) & (at <= highs)).mean(axis=0) @ cells["count"] for at in levels]
    return found
