"""This module finds where in the archive a gauge was re-zeroed, and how far its reading jumped."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from strainwatch.models import Analysis
from strainwatch.models.archive.chunk import Chunk, sample_times
from strainwatch.models.conditioning.calibration import Calibration
from strainwatch.models.corrections.change_settings import unit_factor
from strainwatch.models.corrections.sample_editor import Flags, recalibrated, usable
from strainwatch.models.internals import calibrations_of
from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.common.times import iso
from strainwatch.monitor.corrections.context import CorrectionContext
from strainwatch.monitor.corrections.requests import CorrectionRefusedError
from strainwatch.monitor.parts.fills import chunks_of_fills, read_chunk
from strainwatch.monitor.parts.plan import Epoch
from strainwatch.storage import archive
from strainwatch.storage.archive import ChunkInfo
from strainwatch.storage.rows import LIVE, Hole, Json

# How much signal on each side must be at rest, and how much gives an estimate if it is not.
_REST_SECONDS, _MIDDLE_SECONDS = 1.0, 10.0
_MAX_CHUNKS = 300  # read on each side
_MAX_MOTION = 0.1  # of the step: the most that a part at rest moves

_Source = tuple[Hole | None, ChunkInfo]  # a chunk, after its fill unless it is a live one


class Side(NamedTuple):
    """The raw signal on one side of the span, with the nearest sample first."""

    samples: Floats
    times: Floats
    position: int  # of the nearest, or of the live sample before it if it is in a fill
    epoch: Epoch

    def within(self, seconds: float) -> Floats:
        return self.samples.compress(np.abs(self.times - self.times[0]) <= seconds, axis=0)


class LocatedStep(NamedTuple):
    """The position of a re-zeroing, and the signal before and after it."""

    position: int
    before: Side
    after: Side


def slopes_of(settings: Json) -> Floats:
    """Returns, for each gauge, how much of the channel's unit one raw unit is."""
    return np.array([calibration.slope for calibration in _calibrations(settings)])


def find_step(context: CorrectionContext, span: tuple[float, float]) -> LocatedStep:
    """Finds the step at the latest place where the signal's clock enters the span."""
    (start, end), plan = span, context.plan
    # What is excluded tells nothing of the offset.
    for other in sorted(plan.exclusions, key=lambda other: -other.end):
        start = other.start if other.start < start <= other.end else start
    for other in sorted(plan.exclusions, key=lambda other: other.start):
        end = other.end if other.start <= end < other.end else end
    live = [info for info in context.chunks if info.origin == LIVE]
    entering = max((i for i, info in enumerate(live) if info.start < start), default=None)
    if entering is None:
        raise CorrectionRefusedError(
            f"the archive has no sample of this part from before {iso(start)}"
        )
    leaving = next((i for i in range(entering, len(live)) if live[i].end > end), None)
    if leaving is None:
        raise CorrectionRefusedError(
            f"the latest sample is of {iso(live[-1].end)}; try again once the gauge sends after "
            "the span, or leave the span out if the step comes before the next sample"
        )
    # An imported file is left out, because it has a zero of its own.
    first, stop = live[entering].position, live[leaving].position + live[leaving].length
    fills = [one for one in context.fills if first < one.position < stop and not one.correction]
    filled = chunks_of_fills(archive.list_chunks(context.database, context.name), fills)
    earlier: list[_Source] = [(None, info) for info in live[: entering + 1]]
    later: list[_Source] = [(None, info) for info in live[leaving:]]
    earlier = _last_of(earlier, start) + _last_of([f for f in filled if f[1].start < start], start)
    later = _first_of(later, end) + _first_of([one for one in filled if one[1].end > end], end)
    before = _side(context, earlier, lambda times: times < start, is_before=True)
    after = _side(context, later, lambda times: times > end, is_before=False)
    for rezero in plan.rezeros:
        if before.position < rezero.position <= max(after.position, before.position + 1):
            raise CorrectionRefusedError(
                f"correction {rezero.number} takes a step out there already"
            )
    return LocatedStep(max(before.position + 1, after.epoch.position), before, after)


def _last_of(sources: Sequence[_Source], start: float) -> list[_Source]:
    """Returns the chunks that have the last seconds of signal before a time."""
    since = min(sources[-1][1].end, start) - _MIDDLE_SECONDS if sources else 0.0
    return [one for one in sources[-_MAX_CHUNKS:] if one[1].end >= since]


def _first_of(sources: Sequence[_Source], end: float) -> list[_Source]:
    """Returns the chunks that have the first seconds of signal after a time."""
    until = max(sources[0][1].start, end) + _MIDDLE_SECONDS if sources else 0.0
    return [one for one in sources[:_MAX_CHUNKS] if one[1].start <= until]


def _side(
    context: CorrectionContext,
    sources: Sequence[_Source],
    is_beside: Callable[[Floats], Flags],
    *,
    is_before: bool,
) -> Side:
    """Returns the usable samples of these chunks whose times are beside the span."""
    chunks = [read_chunk(context.database, context.name, info) for _, info in sources]
    if len({chunk.gauges for chunk in chunks}) > 1:
        raise CorrectionRefusedError("the channel's gauges changed near that span")
    chunk = Chunk.join([chunk.without_temperature() for chunk in chunks])
    times = sample_times(chunk.time_axis)
    # A fill's samples lie halfway between two live ones.
    places = np.concatenate(
        [
            np.full(info.length, fill.position - 0.5)
            if fill
            else info.position + np.arange(info.length)
            for fill, info in sources
        ]
    )
    indexes = np.argsort(places, kind="stable")[:: -1 if is_before else 1]
    indexes = indexes[is_beside(times[indexes])]
    epoch = context.plan.epoch_at(math.ceil(places[indexes[0]]))
    known = usable(chunk.rows, _calibrations(epoch.settings))
    if not len(indexes := indexes[known[chunk.row_of_each_sample()[indexes]]]):
        raise CorrectionRefusedError("no usable sample lies just beside the span; make it wider")
    gauges = [np.interp(indexes, chunk.indexes[known], row) for row in chunk.rows[known].T]
    return Side(np.column_stack(gauges), times[indexes], math.floor(places[indexes[0]]), epoch)


def measure_step(step: LocatedStep) -> list[float]:
    """Returns each gauge's jump, in the raw units that hold after it.

    Raises CorrectionRefusedError unless the part was at rest on both sides.
    """
    old, new = step.before.epoch.settings, step.after.epoch.settings
    factor, calibrations = unit_factor(old, new), (_calibrations(old), _calibrations(new))
    if factor is None or len(calibrations[0]) != len(calibrations[1]):
        raise CorrectionRefusedError(
            "the channel measures something else after the span than before it"
        )
    gauges = zip(step.before.samples.T, *calibrations, strict=True)
    earlier = np.column_stack([recalibrated(raw, a, b, factor) for raw, a, b in gauges])
    sides = step.before._replace(samples=earlier), step.after
    jump = step.after.samples[0] - earlier[0]
    moved = max(np.ptp(side.within(_REST_SECONDS), axis=0).max() for side in sides)
    if moved <= _MAX_MOTION * np.abs(jump).max():
        return list(jump.tolist())
    nearby = [side.within(_MIDDLE_SECONDS) for side in sides]
    middles = [(side.max(axis=0) + side.min(axis=0)) / 2 for side in nearby]
    estimate = (middles[1] - middles[0]) * slopes_of(new)
    raise CorrectionRefusedError(
        "the signal moves too much at the ends of the span for the step to be measured. Its "
        f"middle moved by about {format_values(estimate)}; give the step that you know, or this one"
    )


def _calibrations(settings: Json) -> list[Calibration]:
    return calibrations_of(Analysis(**settings))


def format_values(values: Floats) -> str:
    return ",".join(f"{value:.6g}" for value in values)
