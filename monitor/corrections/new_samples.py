"""This module defines the samples that a recomputation counts for the first time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from strainwatch.models.corrections.change_settings import unit_factor
from strainwatch.models.corrections.sample_editor import recalibrated, shifted
from strainwatch.models.jit.kernel import Floats, StructArray
from strainwatch.models.settings import Settings
from strainwatch.monitor.corrections.context import CorrectionContext
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.monitor.parts.events import offsets_of
from strainwatch.storage.rows import Hole


class RawSamples(NamedTuple):
    """Some of a new fill's samples, none of which is thinned away yet."""

    rows: Floats  # the gauges, and perhaps the temperature
    time_axis: StructArray


# Yields a new fill's samples, when the analysis has come to its place.
FillSource = Callable[[Hole, PartAnalysis], Iterator[RawSamples]]


def as_read_later(
    rows: Floats, context: CorrectionContext, place: int, analysis: PartAnalysis
) -> Floats:
    """Returns raw rows from an earlier place as the gauges would read where the analysis stands."""
    settings, gauges = context.plan.epoch_at(place).settings, analysis.gauges
    before, factor = Settings(**settings).calibrations(), unit_factor(settings, analysis.settings)
    if factor is None or len(before) != gauges:
        return np.full_like(rows, np.nan)
    rows = shifted(rows, np.array(offsets_of(context.part).shift_at(place) or [0.0]))
    for gauge, pair in enumerate(zip(before, analysis.calibrations, strict=True)):
        rows[:, gauge] = recalibrated(rows[:, gauge], *pair, factor)
    return shifted(rows, -np.array(analysis.editor.shift or [0.0]))
