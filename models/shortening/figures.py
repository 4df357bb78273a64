"""This module computes the damage and the statistics that a mission signal must keep."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from strainwatch.models.analysis import Analysis
from strainwatch.models.jit.kernel import Floats, Integers

MIN_DAMAGE, TOLERANCE = 0.95, 0.1  # as shares of the original's damage, and of its statistics
_MARGIN = 1e-3  # so that rounding to a 16-bit file cannot tip a figure over its limit


@dataclass(frozen=True)
class Statistics:
    """The statistics of one column. `rms` and `deviation` are in the channel's unit."""

    rms: float
    deviation: float  # the RMS about the mean, which an offset does not change
    kurtosis: float | None  # 3 for Gaussian noise; None for a flat line


def statistics_of(values: Floats) -> Statistics:
    mean, size = float(values.mean()), float(np.ptp(values))
    if not size:
        return Statistics(abs(mean), 0.0, None)
    squares = ((values - mean) / size) ** 2
    variance = float(squares.mean())
    deviation = size * variance**0.5
    kurtosis = float(np.mean(squares * squares)) / variance**2
    return Statistics(float(np.hypot(mean, deviation)), deviation, kurtosis)


def missed_statistics(before: Statistics, after: Statistics) -> Iterator[str]:
    """Yields each condition on the statistics that the mission misses, in words for its note."""
    for key, name in (("rms", "RMS"), ("deviation", "RMS"), ("kurtosis", "kurtosis")):
        if (was := getattr(before, key)) and (
            abs((getattr(after, key) or 0.0) / was - 1) > TOLERANCE - _MARGIN
        ):
            yield f"the {name} within {TOLERANCE:.0%}"


def missed_damage(before: Mapping[str, float], after: Mapping[str, float]) -> Iterator[str]:
    """Yields the condition on the damage if any model misses it, in words for the note."""
    if ids := [id_ for id_, was in before.items() if after[id_] < (MIN_DAMAGE + _MARGIN) * was]:
        yield f"{MIN_DAMAGE:.0%} of the damage by {', '.join(ids)}"


def damage_of(settings: dict[str, Any], values: Floats) -> dict[str, float]:
    """Returns the damage that the values do under these settings, by model id."""
    analysis = Analysis(**settings)
    analysis.update(values)
    return {id_: reading.damage for id_, reading in analysis.read().models.items()}


def damage_by_span(settings: dict[str, Any], values: Floats, starts: Integers) -> dict[str, Floats]:
    """Returns what each span adds to each model's damage, as if loading stopped after it.

    A span's largest loops close only in later spans, so the loops that it closes itself would
    mislead.
    """
    analysis, readings = Analysis(**settings), []
    for span in np.split(values, starts[1:]):
        analysis.update(span)
        readings.append(analysis.read().models)
    return {id_: np.diff([one[id_].damage for one in readings], prepend=0.0) for id_ in readings[0]}
