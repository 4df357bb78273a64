"""The data of the charts that follow from a rainflow matrix."""

from contextlib import suppress

import numpy as np

from strainwatch.models import Analysis, Result, SettingsError
from strainwatch.models.counting import spectra
from strainwatch.models.kernel import Records
from strainwatch.models.outlook import views
from strainwatch.storage.records import Json

_BANDS = 48  # the largest, which span six powers of two
_BEYOND = 2 ** (np.arange(12, 0, -1) / 8)  # times the largest range, to show the curve above it
_GRID = 32


def counts_of(cells: Records, analysis: Analysis | None) -> Json:
    bands = spectra.spectrum(cells)[:_BANDS]
    return {
        "matrix": _matrix(cells),
        "spectrum": {name: bands[name].tolist() for name in spectra.BAND.names or ()},
        "life": analysis and _life(analysis.settings, analysis.read(), cells, bands),
    }


def _matrix(cells: Records) -> Json | None:
    """On an even grid. Each cell's cycles are shared out over the squares that it covers."""
    if not len(cells):
        return None
    top = cells["range_high"].max()
    range_edges = np.linspace(0, top, _GRID + 1)
    low, high = cells["mean_low"].min(), cells["mean_high"].max()
    margin = max(top / 2 - (high - low), 0) / 2
    mean_edges = np.linspace(low - margin, high + margin, _GRID + 1)

    def places(edges: Records, key: str) -> Records:
        lows, highs = cells[f"{key}_low"][:, np.newaxis], cells[f"{key}_high"][:, np.newaxis]
        return np.asarray(np.diff(np.clip(edges, lows, highs) - lows, axis=1) / (highs - lows))

    counts = places(range_edges, "range").T @ (places(mean_edges, "mean") * cells["count"][:, None])
    return {"range_edges": range_edges, "mean_edges": mean_edges, "counts": counts.tolist()}


def _life(settings: Json, result: Result, cells: Records, bands: Records) -> Json | None:
    """What one cycle of each range costs, about the mean of the cycles that matter."""
    if not (len(cells) and result.models):
        return None
    extents, means = spectra.middles(cells)
    mean = float(np.average(means, weights=cells["count"] * (extents / extents.max()) ** 4))
    widest, middles = extents.argmax(), (bands["range_low"] + bands["range_high"]) / 2
    half = result.max_range / 2
    ranges = [*(middles[0] * _BEYOND).tolist(), *middles.tolist()]
    with suppress(SettingsError):
        extremes = float(means[widest] + half), float(means[widest] - half)
        costs = views.costs_of(settings, ranges, mean, extremes)
        return {"ranges": ranges, "costs": costs, "beyond": len(_BEYOND), "mean": mean}
    return None
