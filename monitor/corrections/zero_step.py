"""This module finds where in the archive a gauge was re-zeroed, and how far its reading jumped."""

from typing import NamedTuple

import numpy as np

from strainwatch.models import Analysis
from strainwatch.models.archive.chunk import Chunk, sample_times
from strainwatch.models.conditioning.calibration import Calibration
from strainwatch.models.corrections.change_settings import unit_factor
from strainwatch.models.corrections.sample_editor import recalibrated, usable
from strainwatch.models.internals import calibrations_of
from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.common.times import iso
from strainwatch.monitor.corrections.requests import CorrectionRefusedError
from strainwatch.monitor.parts.plan import Epoch, Plan
from strainwatch.storage import archive
from strainwatch.storage.archive import ChunkInfo
from strainwatch.storage.database import Database
from strainwatch.storage.rows import LIVE, Json

# How much signal on each side must be at rest, and how much gives an estimate if it is not.
_REST_SECONDS, _MIDDLE_SECONDS = 1.0, 10.0
_MAX_CHUNKS = 300  # read on each side
_MAX_MOTION = 0.1  # of the step: the most that a part at rest moves


class Side(NamedTuple):
    """The raw signal on one side of the span, with the nearest sample first."""

    samples: Floats
    times: Floats
    position: int  # of the nearest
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


def find_step(
    database: Database, name: str, plan: Plan, archived: list[ChunkInfo], span: tuple[float, float]
) -> LocatedStep:
    """Finds the step at the latest place where the signal's clock enters the span."""
    start, end = span
    # What is excluded tells nothing of the offset.
    for other in sorted(plan.exclusions, key=lambda other: -other.end):
        start = other.start if other.start < start <= other.end else start
    for other in sorted(plan.exclusions, key=lambda other: other.start):
        end = other.end if other.start <= end < other.end else end
    live = [info for info in archived if info.origin == LIVE]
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
    earlier = live[max(entering - _MAX_CHUNKS, 0) : entering + 1]
    earlier = [e for e in earlier if e.end >= min(earlier[-1].end, start) - _MIDDLE_SECONDS]
    later = live[leaving : leaving + _MAX_CHUNKS]
    later = [e for e in later if e.start <= max(later[0].start, end) + _MIDDLE_SECONDS]

    def side(some: list[ChunkInfo], *, is_before: bool) -> Side:
        rows = (archive.read_chunks(database, name, LIVE, info.position, 1)[0] for info in some)
        chunks = [Chunk.restore(row.data).without_temperature() for row in rows]
        if len({chunk.gauges for chunk in chunks}) > 1:
            raise CorrectionRefusedError("the channel's gauges changed near that span")
        chunk = Chunk.join(chunks)
        times = sample_times(chunk.time_axis)
        indexes = np.flatnonzero(times < start)[::-1] if is_before else np.flatnonzero(times > end)
        epoch = plan.epoch_at(some[0].position + int(indexes[0]))
        known = usable(chunk.rows, _calibrations(epoch.settings))
        if not len(indexes := indexes[known[chunk.row_of_each_sample()[indexes]]]):
            raise CorrectionRefusedError(
                "no usable sample lies just beside the span; make it wider"
            )
        gauges = [np.interp(indexes, chunk.indexes[known], row) for row in chunk.rows[known].T]
        nearest = some[0].position + int(indexes[0])
        return Side(np.column_stack(gauges), times[indexes], nearest, epoch)

    before, after = side(earlier, is_before=True), side(later, is_before=False)
    for rezero in plan.rezeros:
        if before.position < rezero.position <= after.position:
            raise CorrectionRefusedError(
                f"correction {rezero.number} takes a step out there already"
            )
    return LocatedStep(max(before.position + 1, after.epoch.position), before, after)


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
