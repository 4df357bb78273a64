"""A channel's latest samples, from its archive."""

import numpy as np

from strainwatch.models import StateError
from strainwatch.models.conditioning.calibration import calibrate
from strainwatch.models.kernel import Floats, Integers
from strainwatch.models.record.chunk import Chunk, times_of
from strainwatch.models.settings import Settings
from strainwatch.monitor.record.plan import Plan
from strainwatch.monitor.web.records import Record
from strainwatch.storage import archive
from strainwatch.storage.records import Json

_FEWEST_SAMPLES, _MOST_SAMPLES = 50, 1_000_000
_COLUMNS = 1000  # of a chart, each of which needs only its highest and lowest point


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
    times, positions = times_of(chunk.ticks)[chunk.places], pieces[0].position + chunk.places
    # Back to the first that is too old, or from before the clock was set back.
    older = np.flatnonzero((times < times[-1] - seconds) | (times > times[-1]))
    first = min(older[-1] if len(older) else 0, max(len(times) - _FEWEST_SAMPLES, 0))
    first += times[first] > times[-1]
    wanted = (np.arange(len(times)) >= first) & (positions >= floor) & (positions < span[1])
    rows = chunk.rows[wanted]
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
        shown = _envelope(values)
        breaks = np.searchsorted(times[shown], [(start + end) / 2 for start, end in gaps])
        gauges.append(
            {
                "times": np.insert(times[shown], breaks, [start for start, _ in gaps]),
                "values": np.insert(values[shown], breaks, np.nan),
            }
        )
    spans = [[span.start, span.end] for span in plan.exclusions]
    return {"gauges": gauges, "reversals_only": thinned, "gaps": gaps, "exclusions": spans}


def _envelope(values: Floats) -> Integers:
    if len(values) <= 2 * _COLUMNS:
        return np.arange(len(values))
    width = -(-len(values) // _COLUMNS)
    columns = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    firsts = np.arange(len(columns)) * width
    highs = np.nan_to_num(columns, nan=-np.inf).argmax(axis=1)
    lows = np.nan_to_num(columns, nan=np.inf).argmin(axis=1)
    return np.unique(np.minimum(np.concatenate([firsts + highs, firsts + lows]), len(values) - 1))
