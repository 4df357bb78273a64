"""What a tile does to a new part, taken by itself."""

import functools
from typing import Any, NamedTuple

import numpy as np
import orjson

from strainwatch.models.analysis import Analysis
from strainwatch.models.conditioning.calibration import Calibration, calibrate
from strainwatch.models.counting.rainflow import cycles_alone
from strainwatch.models.excerpts import conditioned, new_part
from strainwatch.models.kernel import Floats, Integers, kernel
from strainwatch.models.multiaxial.layouts import combine
from strainwatch.models.record.levels import Zeros
from strainwatch.models.units import find_unit

_STEEL = 210_000.0  # MPa


class Verdict(NamedTuple):
    place: int  # of the peak in the tile: the value that is farthest from its gauge's median
    gauge: int  # from 0
    peak: float
    max_range: float
    life_used: float | None
    damage: dict[str, float]


class Judge:
    """For one channel's settings. Equal channels share one."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._unused, self._new = Analysis(**settings), Analysis(**new_part(settings))
        self._calibrations: list[Calibration] = [
            gauge.calibration for gauge in self._unused._pipeline.gauges
        ]
        self._weights = np.array([settings["weights"]]) if "weights" in settings else None
        self.changes_cycles = settings["despike"] == "remove" or not settings.keys().isdisjoint(
            {"rate", "thermal_output"}
        )
        self._factor = _to_microstrain(settings)
        self.gauges = len(self._calibrations)
        self.columns = self.gauges + ("thermal_output" in settings)

    def severities(self, rows: Floats, edges: Integers) -> Floats:
        """For each tile, what it would do on a flat S-N curve and on a steep one.

        That takes a small part of the time that the models do.
        """
        gauges = [calibrate(rows[:, i].ravel(), own) for i, own in enumerate(self._calibrations)]
        return self._severities(gauges, edges)

    def severity(self, values: Floats) -> tuple[float, float]:
        """The same for one tile that is conditioned."""
        gauges, whole = [one.ravel() for one in values.T], np.array([0, len(values)])
        flat, steep = self._severities(gauges, whole)[0].tolist()
        return flat, steep

    def _severities(self, gauges: list[Floats], edges: Integers) -> Floats:
        if self._weights is not None:
            gauges = [combine(np.column_stack(gauges), self._weights).ravel()]
        sums = np.zeros((len(edges) - 1, 2))
        for values in gauges:
            _add_severities(values, edges, self._factor, sums)
        return sums

    def values(self, rows: Floats, zeros: Zeros | None) -> Floats:
        return conditioned(self._unused, rows, zeros)

    def verdict(self, values: Floats) -> Verdict | None:
        """None where no sample is usable."""
        if not len(places := np.flatnonzero(~np.isnan(values).any(axis=1))):
            return None
        usable = values[places]
        middles = np.sort(usable, axis=0)[len(usable) // 2]
        row, gauge = divmod(int(np.abs(usable - middles).argmax()), self.gauges)
        pipeline = self._new._pipeline.copy()
        pipeline.update(values, np.zeros(len(values)))
        result = pipeline.finish()
        damage = {id_: reading.damage for id_, reading in result.models.items()}
        peak = int(places[row]), gauge, float(usable[row, gauge])
        return Verdict(*peak, result.max_range, result.life_used, damage)


def _to_microstrain(settings: dict[str, Any]) -> float:
    """At the notch, so that ranks can be compared across a change of settings."""
    if (unit := find_unit(settings.get("unit") or "")) is None:
        return 1.0
    modulus = settings.get("material", {}).get("modulus", _STEEL)
    return float(1e6 * settings["kt"] * unit.factor / (modulus if unit.quantity == "stress" else 1))


def judge_for(settings: dict[str, Any]) -> Judge:
    return _shared(orjson.dumps(settings))


@functools.lru_cache(maxsize=256)
def _shared(settings: bytes) -> Judge:
    return Judge(orjson.loads(settings))


@kernel
def _add_severities(values: Floats, edges: Integers, factor: float, sums: Floats) -> None:
    for tile in range(len(sums)):
        flat = steep = 0.0
        for cycle in cycles_alone(values[edges[tile] : edges[tile + 1]]):
            extent = min(factor * cycle["range"], 1e30)
            square = extent * extent
            flat += cycle["count"] * square * extent
            steep += cycle["count"] * (square * square) * (square * square)
        sums[tile, 0] += flat
        sums[tile, 1] += steep
