"""Where in the archive a gauge was re-zeroed, and by how much its reading jumped."""

from typing import NamedTuple

import numpy as np

from strainwatch.models import Analysis
from strainwatch.models.kernel import Floats
from strainwatch.models.record.chunk import Chunk, times_of
from strainwatch.models.record.editing import calibrations_of, usable
from strainwatch.monitor.record.orders import RefusedError
from strainwatch.monitor.times import iso
from strainwatch.storage import archive
from strainwatch.storage.archive import Entry
from strainwatch.storage.database import Database
from strainwatch.storage.records import LIVE, Json

_REST_SECONDS, _LEVEL_SECONDS = 1.0, 10.0
_MOST_PIECES = 300  # read on each side
_STILL = 0.1  # of the step: the most that a part at rest moves


class Side(NamedTuple):
    """The signal beside the span, the nearest sample first."""

    samples: Floats
    times: Floats

    def within(self, seconds: float) -> Floats:
        return self.samples.compress(np.abs(self.times - self.times[0]) <= seconds, axis=0)


class Step(NamedTuple):
    position: int
    before: Side | None
    after: Side | None


def slopes_of(settings: Json) -> Floats:
    """The channel's unit for one raw unit, for each gauge."""
    return np.array([c.scale * c.gain for c in calibrations_of(Analysis(**settings))])


def find_step(
    database: Database, name: str, entries: list[Entry], span: tuple[float, float], settings: Json
) -> Step:
    """The latest place at which the signal's clock enters the span."""
    start, end = span
    live = [entry for entry in entries if entry.tape == LIVE]
    entering = max((i for i, entry in enumerate(live) if entry.start < start), default=None)
    if entering is None:
        raise RefusedError(f"the archive has no sample of this part from before {iso(start)}")
    leaving = next((i for i in range(entering, len(live)) if live[i].end > end), len(live))
    earlier = live[max(entering - _MOST_PIECES, 0) : entering + 1]
    earlier = [e for e in earlier if e.end >= min(earlier[-1].end, start) - _LEVEL_SECONDS]
    later = live[leaving : leaving + _MOST_PIECES]
    later = [e for e in later if e.start <= max(later[0].start, end) + _LEVEL_SECONDS]

    calibrations = calibrations_of(Analysis(**settings))

    def read(some: list[Entry]) -> Chunk:
        pieces = (archive.page(database, name, LIVE, entry.position, 1)[0] for entry in some)
        chunks = [Chunk.restore(piece.data) for piece in pieces]
        if any(chunk.gauges != len(calibrations) for chunk in chunks):
            raise RefusedError("the channel had other gauges at that time")
        return Chunk.join([chunk.of_gauges() for chunk in chunks])

    def side(some: list[Entry], *, is_before: bool) -> Side | None:
        if not some:
            return None
        chunk = read(some)
        times, known = times_of(chunk.ticks), usable(chunk.rows, calibrations)
        wanted = known[chunk.sources()] & (times < start if is_before else times > end)
        if not len(places := np.flatnonzero(wanted)[:: -1 if is_before else 1]):
            return None
        gauges = [np.interp(places, chunk.places[known], row) for row in chunk.rows[known].T]
        return Side(np.column_stack(gauges), times[places])

    chunk = read([live[entering]])
    last_before = np.flatnonzero(times_of(chunk.ticks)[chunk.places] < start)[-1]
    place = np.append(chunk.places, len(chunk))[last_before + 1]
    position = live[entering].position + int(place)
    return Step(position, side(earlier, is_before=True), side(later, is_before=False))


def measure(step: Step, settings: Json) -> list[float] | None:
    """Raw. None while nothing has come after the span."""
    if step.before is None:
        raise RefusedError("no usable sample comes just before the span; let it start earlier")
    if step.after is None:
        return None
    jump = step.after.samples[0] - step.before.samples[0]
    sides = step.before, step.after
    moved = max(np.ptp(side.within(_REST_SECONDS), axis=0).max() for side in sides)
    if moved <= _STILL * np.abs(jump).max():
        return list(jump.tolist())
    middles = [
        (r.max(axis=0) + r.min(axis=0)) / 2 for r in (s.within(_LEVEL_SECONDS) for s in sides)
    ]
    estimate = (middles[1] - middles[0]) * slopes_of(settings)
    raise RefusedError(
        "the signal moves too much at the ends of the span for the step to be measured. Its "
        f"middle moved by about {listed(estimate)}; give the step that you know, or this one"
    )


def listed(values: Floats) -> str:
    return ",".join(f"{value:.6g}" for value in values)
