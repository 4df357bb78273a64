"""Where in the archive a gauge was re-zeroed, and by how much its reading jumped."""

from typing import NamedTuple

import numpy as np

from strainwatch.models import Analysis
from strainwatch.models.conditioning.calibration import Calibration
from strainwatch.models.kernel import Floats
from strainwatch.models.record.chunk import Chunk, times_of
from strainwatch.models.record.editing import calibrations_of, recalibrated, usable
from strainwatch.models.record.succession import unit_factor
from strainwatch.monitor.record.orders import RefusedError
from strainwatch.monitor.record.plan import Epoch, Plan
from strainwatch.monitor.times import iso
from strainwatch.storage import archive
from strainwatch.storage.archive import Entry
from strainwatch.storage.database import Database
from strainwatch.storage.records import LIVE, Json

_REST_SECONDS, _LEVEL_SECONDS = 1.0, 10.0
_MOST_PIECES = 300  # read on each side
_STILL = 0.1  # of the step: the most that a part at rest moves


class Side(NamedTuple):
    """The raw signal beside the span, the nearest sample first."""

    samples: Floats
    times: Floats
    position: int  # of the nearest
    epoch: Epoch

    def within(self, seconds: float) -> Floats:
        return self.samples.compress(np.abs(self.times - self.times[0]) <= seconds, axis=0)


class Step(NamedTuple):
    position: int
    before: Side
    after: Side


def slopes_of(settings: Json) -> Floats:
    """The channel's unit for one raw unit, for each gauge."""
    return np.array([c.scale * c.gain for c in _calibrations(settings)])


def find_step(
    database: Database, name: str, plan: Plan, entries: list[Entry], span: tuple[float, float]
) -> Step:
    """At the latest place where the signal's clock enters the span."""
    start, end = span
    # What is excluded tells nothing of the level.
    for other in sorted(plan.exclusions, key=lambda other: -other.end):
        start = other.start if other.start < start <= other.end else start
    for other in sorted(plan.exclusions, key=lambda other: other.start):
        end = other.end if other.start <= end < other.end else end
    live = [entry for entry in entries if entry.tape == LIVE]
    entering = max((i for i, entry in enumerate(live) if entry.start < start), default=None)
    if entering is None:
        raise RefusedError(f"the archive has no sample of this part from before {iso(start)}")
    leaving = next((i for i in range(entering, len(live)) if live[i].end > end), None)
    if leaving is None:
        raise RefusedError(
            f"the latest sample is of {iso(live[-1].end)}; try again once the gauge sends after "
            "the span, or leave the span out if the step comes before the next sample"
        )
    earlier = live[max(entering - _MOST_PIECES, 0) : entering + 1]
    earlier = [e for e in earlier if e.end >= min(earlier[-1].end, start) - _LEVEL_SECONDS]
    later = live[leaving : leaving + _MOST_PIECES]
    later = [e for e in later if e.start <= max(later[0].start, end) + _LEVEL_SECONDS]

    def side(some: list[Entry], *, is_before: bool) -> Side:
        pieces = (archive.page(database, name, LIVE, entry.position, 1)[0] for entry in some)
        chunks = [Chunk.restore(piece.data).of_gauges() for piece in pieces]
        if len({chunk.gauges for chunk in chunks}) > 1:
            raise RefusedError("the channel's gauges changed near that span")
        chunk = Chunk.join(chunks)
        times = times_of(chunk.ticks)
        places = np.flatnonzero(times < start)[::-1] if is_before else np.flatnonzero(times > end)
        epoch = plan.epoch_at(some[0].position + int(places[0]))
        known = usable(chunk.rows, _calibrations(epoch.settings))
        if not len(places := places[known[chunk.sources()[places]]]):
            raise RefusedError("no usable sample lies just beside the span; make it wider")
        gauges = [np.interp(places, chunk.places[known], row) for row in chunk.rows[known].T]
        return Side(
            np.column_stack(gauges), times[places], some[0].position + int(places[0]), epoch
        )

    before, after = side(earlier, is_before=True), side(later, is_before=False)
    for rezero in plan.rezeros:
        if before.position < rezero.position <= after.position:
            raise RefusedError(f"correction {rezero.number} takes a step out there already")
    return Step(max(before.position + 1, after.epoch.position), before, after)


def measure(step: Step) -> list[float]:
    """In the raw units that hold after it."""
    old, new = step.before.epoch.settings, step.after.epoch.settings
    factor, calibrations = unit_factor(old, new), (_calibrations(old), _calibrations(new))
    if factor is None or len(calibrations[0]) != len(calibrations[1]):
        raise RefusedError("the channel measures something else after the span than before it")
    gauges = zip(step.before.samples.T, *calibrations, strict=True)
    earlier = np.column_stack([recalibrated(raw, a, b, factor) for raw, a, b in gauges])
    sides = step.before._replace(samples=earlier), step.after
    jump = step.after.samples[0] - earlier[0]
    moved = max(np.ptp(side.within(_REST_SECONDS), axis=0).max() for side in sides)
    if moved <= _STILL * np.abs(jump).max():
        return list(jump.tolist())
    levels = [side.within(_LEVEL_SECONDS) for side in sides]
    middles = [(level.max(axis=0) + level.min(axis=0)) / 2 for level in levels]
    estimate = (middles[1] - middles[0]) * slopes_of(new)
    raise RefusedError(
        "the signal moves too much at the ends of the span for the step to be measured. Its "
        f"middle moved by about {listed(estimate)}; give the step that you know, or this one"
    )


def _calibrations(settings: Json) -> list[Calibration]:
    return calibrations_of(Analysis(**settings))


def listed(values: Floats) -> str:
    return ",".join(f"{value:.6g}" for value in values)
