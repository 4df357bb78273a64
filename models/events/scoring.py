"""This module works out what a segment of signal would do to a new part, taken by itself."""

import functools
from typing import Any, NamedTuple

import numpy as np
import orjson

from strainwatch.models.analysis import Analysis
from strainwatch.models.conditioning.calibration import calibrate
from strainwatch.models.counting.rainflow import count_whole_signal
from strainwatch.models.excerpts import condition_excerpt, new_part_settings
from strainwatch.models.internals import Zeros, calibrations_of, pipeline_of
from strainwatch.models.jit.kernel import Floats, Integers, kernel
from strainwatch.models.multiaxial.layouts import combine
from strainwatch.models.units import find_unit

_DEFAULT_MODULUS = 210_000.0  # MPa, of steel


class EventFigures(NamedTuple):
    """The peak of an event, and the damage that the event alone would do to a new part."""

    peak_index: int  # the peak is the value that is farthest from its gauge's median
    gauge: int  # from 0
    peak: float
    max_range: float
    life_used: float | None
    damage: dict[str, float]


class EventScorer:
    """Scores segments under one channel's settings. Channels with equal settings share one."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._unused, self._new = Analysis(**settings), Analysis(**new_part_settings(settings))
        self._calibrations = calibrations_of(self._unused)
        self._weights = np.array([settings["weights"]]) if "weights" in settings else None
        self.conditioning_changes_cycles = settings[
            "despike"
        ] == "remove" or not settings.keys().isdisjoint({"rate", "thermal_output"})
        self._factor = _to_microstrain(settings)
        self.gauges = len(self._calibrations)
        self.columns = self.gauges + ("thermal_output" in settings)

    def severities(self, rows: Floats, edges: Integers) -> Floats:
        """Returns each raw segment's pseudo-damage on S-N curves of the slopes 3 and 8.

        That takes a small part of the time that the damage models take.
        """
        gauges = [calibrate(rows[:, i].ravel(), own) for i, own in enumerate(self._calibrations)]
        return self._severities(gauges, edges)

    def severity(self, values: Floats) -> tuple[float, float]:
        """Returns the same two figures for one segment that is already conditioned."""
        gauges, whole = [one.ravel() for one in values.T], np.array([0, len(values)])
        slope_3, slope_8 = self._severities(gauges, whole)[0].tolist()
        return slope_3, slope_8

    def _severities(self, gauges: list[Floats], edges: Integers) -> Floats:
        if self._weights is not None:
            gauges = [combine(np.column_stack(gauges), self._weights).ravel()]
        sums = np.zeros((len(edges) - 1, 2))
        for values in gauges:
            _add_severities(values, edges, self._factor, sums)
        return sums

    def condition(self, rows: Floats, zeros: Zeros | None) -> Floats:
        """Returns raw rows as the models would get them."""
        return condition_excerpt(self._unused, rows, zeros)

    def figures(self, values: Floats) -> EventFigures | None:
        """Runs the damage models on conditioned values. Returns None if none is usable."""
        if not len(indexes := np.flatnonzero(~np.isnan(values).any(axis=1))):
            return None
        usable = values[indexes]
        middles = np.sort(usable, axis=0)[len(usable) // 2]
        row, gauge = divmod(int(np.abs(usable - middles).argmax()), self.gauges)
        pipeline = pipeline_of(self._new).copy()
        pipeline.update(values, np.zeros(len(values)))
        result = pipeline.finish()
        damage = {id_: reading.damage for id_, reading in result.models.items()}
        peak = int(indexes[row]), gauge, float(usable[row, gauge])
        return EventFigures(*peak, result.max_range, result.life_used, damage)


def _to_microstrain(settings: dict[str, Any]) -> float:
    """Returns the factor from the channel's unit to microstrain at the notch.

    Scores are in that unit, so that they can be compared across a change of settings.
    """
    if (unit := find_unit(settings.get("unit") or "")) is None:
        return 1.0
    modulus = settings.get("material", {}).get("modulus", _DEFAULT_MODULUS)
    return float(1e6 * settings["kt"] * unit.factor / (modulus if unit.quantity == "stress" else 1))


def scorer_for(settings: dict[str, Any]) -> EventScorer:
    """Returns the shared scorer for an analysis's settings."""
    return _shared(orjson.dumps(settings))


@functools.lru_cache(maxsize=256)
def _shared(settings: bytes) -> EventScorer:
    return EventScorer(orjson.loads(settings))


@kernel
def _add_severities(values: Floats, edges: Integers, factor: float, sums: Floats) -> None:
    for segment in range(len(sums)):
        slope_3 = slope_8 = 0.0
        for cycle in count_whole_signal(values[edges[segment] : edges[segment + 1]]):
            extent = min(factor * cycle["range"], 1e30)
            square = extent * extent
            slope_3 += cycle["count"] * square * extent
            slope_8 += cycle["count"] * (square * square) * (square * square)
        sums[segment, 0] += slope_3
        sums[segment, 1] += slope_8
