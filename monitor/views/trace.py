"""A channel's samples for a chart, from its archive."""

from contextlib import suppress

import numpy as np

from strainwatch.models import StateError
from strainwatch.models.conditioning.calibration import calibrate
from strainwatch.models.kernel import Floats
from strainwatch.models.record.chunk import Chunk, times_of
from strainwatch.models.settings import Settings
from strainwatch.monitor.record.plan import Plan
from strainwatch.monitor.web.dashboard.envelope import Envelope, extremes
from strainwatch.monitor.web.records import Record
from strainwatch.storage import archive
from strainwatch.storage.records import LIVE, Json

_FEWEST_SAMPLES, _MOST_SAMPLES = 50, 1_000_000
_MOST_PIECES = 5000  # of a long trace, which are some days at 1 kHz


def latest_rows(record: Record, seconds: float) -> tuple[Floats, Floats, bool] | None:
    """Raw rows as the analysis got them, their times, and whether they are only reversals.

    They reach back no further than the present calibration. Raises StateError.
    """
    plan, facts = Plan.read(record.part.plan), record.part.tally.get("course")
    if not (facts and record.latest):
        return None
    applied = [one.position for one in plan.rezeros if one.position < facts["position"]]
    floor = max(plan.present.position, *applied, facts["position"] - _MOST_SAMPLES)
    span = floor, facts["position"]
    pieces = archive.tail(record.database, record.name, span, record.latest.end - seconds)
    if not pieces:
        return None
    chunk = Chunk.join([Chunk.restore(piece.data) for piece in pieces])
    # A later commit may have joined the last piece with newer ones.
    places = chunk.places[pieces[0].position + chunk.places < span[1]]
    if not len(places):
        return None
    times, positions = times_of(chunk.ticks)[places], pieces[0].position + places
    # Back to the first that is too old, or from before the clock was set back.
    older = np.flatnonzero((times < times[-1] - seconds) | (times > times[-1]))
    first = min(older[-1] if len(older) else 0, max(len(times) - _FEWEST_SAMPLES, 0))
    first += times[first] > times[-1]
    wanted = (np.arange(len(times)) >= first) & (positions >= floor)
    rows = chunk.rows[: len(places)][wanted]
    rows[:, : chunk.gauges] += facts["editor"]["shift"] or 0.0
    return (rows, times[wanted], chunk.thinned) if len(rows) else None


def trace_of(record: Record, seconds: float) -> Json | None:
    try:
        if (found := latest_rows(record, seconds)) is None:
            return None
        plan = Plan.read(record.part.plan)
    except StateError:
        return None
    rows, times, thinned = found
    gaps = [gap for gap in record.part.tally.get("gaps", []) if times[0] <= gap[0] < times[-1]]
    gauges = []
    for i, calibration in enumerate(Settings(**plan.present.settings).calibrations()):
        values = calibrate(np.array(rows[:, i]), calibration)
        shown = extremes(values)
        breaks = np.searchsorted(times[shown], [(start + end) / 2 for start, end in gaps])
        gauges.append(
            {
                "times": np.insert(times[shown], breaks, [start for start, _ in gaps]),
                "values": np.insert(values[shown], breaks, np.nan),
            }
        )
    spans = [[span.start, span.end] for span in plan.exclusions]
    return {"gauges": gauges, "reversals_only": thinned, "gaps": gaps, "exclusions": spans}


def long_trace_of(record: Record, plan: Plan) -> Json | None:
    """As far back as the archive and the present settings reach."""
    first, stop = plan.present.position, record.part.tally.get("course", {}).get("position", 0)
    entries = plan.locate(archive.entries(record.database, record.name))
    own = [e for e in entries if e.tape == LIVE and first <= e.position < stop][-_MOST_PIECES:]
    calibrations = Settings(**plan.present.settings).calibrations()
    envelopes = [Envelope(sum(entry.length for entry in own)) for _ in calibrations]
    position, thinned = own[0].position if own else stop, False
    # By position, since the latest pieces may be joined into one meanwhile.
    while position < stop and (
        pieces := archive.page(record.database, record.name, LIVE, position)
    ):
        for piece in (piece for piece in pieces if piece.position < stop):
            with suppress(StateError):
                chunk = Chunk.restore(piece.data)
                times, thinned = times_of(chunk.ticks)[chunk.places], chunk.thinned
                new = piece.position + chunk.places >= position
                for rows, one, envelope in zip(chunk.rows.T, calibrations, envelopes, strict=False):
                    envelope.add(calibrate(rows[new], one), times[new], len(chunk))
        position = pieces[-1].position + pieces[-1].count
    gauges = [envelope.points() for envelope in envelopes]
    if not len(gauges[0]["times"]):
        return None
    return {
        "gauges": gauges,
        "reversals_only": thinned,
        "is_partial": own[0].position > plan.first,
        "gaps": record.part.tally.get("gaps", []),
        "exclusions": [[span.start, span.end] for span in plan.exclusions],
    }
