"""This module derives the range spectrum and the level crossings from a rainflow matrix."""

import numpy as np

from strainwatch.models.jit.kernel import Floats, StructArray

BAND = np.dtype([(name, "f8") for name in ("range_low", "range_high", "count", "cumulative")])
CROSSING = np.dtype([("level", "f8"), ("count", "f8")])
_SPREAD = (np.arange(4) + 0.5) / 4  # where a cell is sampled, as shares of its width
_MAX_LOAD_LEVELS = 100


def middles(cells: StructArray) -> tuple[Floats, Floats]:
    """Returns the range and the mean at the middle of each cell."""
    return (
        (cells["range_low"] + cells["range_high"]) / 2,
        (cells["mean_low"] + cells["mean_high"]) / 2,
    )


def spectrum(cells: StructArray) -> StructArray:
    """Returns the cycles by band of range, largest first.

    `cumulative` counts the cycles of this band and of all larger ones.
    """
    lows, firsts, band_indexes = np.unique(
        cells["range_low"], return_index=True, return_inverse=True
    )
    bands = np.empty(len(lows), BAND)
    bands["range_low"], bands["range_high"] = lows, cells["range_high"][firsts]
    bands["count"] = np.bincount(band_indexes, cells["count"], len(lows))
    bands = bands[::-1]
    bands["cumulative"] = np.cumsum(bands["count"])
    return bands


def crossings(cells: StructArray) -> StructArray:
    """Returns how often the load rose through each of a series of round load levels.

    A half cycle counts as half a crossing.
    """
    if not len(cells):
        return np.empty(0, CROSSING)
    # The cycles of a cell are taken to be spread evenly over it.
    ranges, means = (
        cells[f"{key}_low"] + np.outer(shares, cells[f"{key}_high"] - cells[f"{key}_low"])
        for key, shares in {"range": np.repeat(_SPREAD, 4), "mean": np.tile(_SPREAD, 4)}.items()
    )
    lows, highs = means - ranges / 2, means + ranges / 2
    # The step is no finer than the cells, whose width grows with their distance from zero.
    min_step = max(highs.max() - lows.min(), 1e-6 * np.abs(means).max(), 1e-300) / _MAX_LOAD_LEVELS
    step = next(
        s for k in (1, 2, 5, 10) if (s := k * 10 ** np.floor(np.log10(min_step))) >= min_step
    )
    levels = np.arange(np.ceil(lows.min() / step), np.floor(highs.max() / step) + 1) * step
    found = np.empty(len(levels), CROSSING)
    found["level"] = [float(f"{level:.12g}") + 0.0 for level in levels]
    found["count"] = [((lows < at) & (at <= highs)).mean(axis=0) @ cells["count"] for at in levels]
    return found
