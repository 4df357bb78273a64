"""This module reads a channel's samples from its archive, for the chart of its trace."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from strainwatch.models import StateError
from strainwatch.models.archive.chunk import Chunk, sample_times
from strainwatch.models.conditioning.calibration import calibrate
from strainwatch.models.corrections.sample_editor import Flags
from strainwatch.models.jit.kernel import Floats
from strainwatch.models.settings import Settings
from strainwatch.monitor.parts.plan import Plan
from strainwatch.monitor.views.envelope import Envelope, extreme_indexes
from strainwatch.monitor.views.part_view import PartView
from strainwatch.storage import archive
from strainwatch.storage.rows import LIVE, Json

_MIN_SAMPLES, _MAX_SAMPLES = 50, 1_000_000
_MAX_CHUNKS = 5000  # in a long trace, which is some days at 1 kHz


def latest_rows(view: PartView, seconds: float) -> tuple[Floats, Floats, bool] | None:
    """Returns the last `seconds` of raw rows, their times, and whether they are only reversals.

    The rows are as the analysis got them, and reach back no further than the present calibration.
    It returns None if there are none, and raises StateError if they are corrupt.
    """
    plan, progress = Plan.read(view.part.plan), view.counters.progress
    if not (progress and view.latest):
        return None
    applied = [rezero.position for rezero in plan.rezeros if rezero.position < progress.position]
    earliest = max(plan.current_epoch.position, *applied, progress.position - _MAX_SAMPLES)
    chunks, first_position = list(view.recent.chunks), _saved_up_to(view)
    stored_chunks = archive.latest_chunks(
        view.database, view.name, (earliest, first_position), view.latest.end - seconds
    )
    if stored_chunks:
        saved = Chunk.join([Chunk.restore(stored.data) for stored in stored_chunks])
        # A later save may have joined the last chunk with newer ones, and then it has them all.
        is_newer = stored_chunks[0].position + len(saved) > first_position
        chunks, first_position = [saved, *([] if is_newer else chunks)], stored_chunks[0].position
    if not chunks:
        return None
    chunk = Chunk.join(chunks)
    indexes = chunk.indexes[first_position + chunk.indexes < progress.position]
    if not len(indexes):
        return None
    times, positions = sample_times(chunk.time_axis)[indexes], first_position + indexes
    # Go back to the first sample that is too old, or that is from before the clock was set back.
    older = np.flatnonzero((times < times[-1] - seconds) | (times > times[-1]))
    first = min(older[-1] if len(older) else 0, max(len(times) - _MIN_SAMPLES, 0))
    first += times[first] > times[-1]
    wanted = (np.arange(len(times)) >= first) & (positions >= earliest)
    rows = chunk.rows[: len(indexes)][wanted]
    rows[:, : chunk.gauges] += progress.editor.shift or 0.0
    return (rows, times[wanted], chunk.thinned) if len(rows) else None


def trace_of(view: PartView, seconds: float) -> Json | None:
    """Returns the dashboard's trace of the last `seconds`, or None if there is none to show."""
    try:
        if (found := latest_rows(view, seconds)) is None:
            return None
        plan = Plan.read(view.part.plan)
    except StateError:
        return None
    rows, times, thinned = found
    gaps = [gap for gap in view.counters.gaps if times[0] <= gap[0] < times[-1]]
    gauges = []
    for i, calibration in enumerate(Settings(**plan.current_epoch.settings).calibrations()):
        values = calibrate(np.array(rows[:, i]), calibration)
        shown = extreme_indexes(values)
        breaks = np.searchsorted(times[shown], [(start + end) / 2 for start, end in gaps])
        shown_times = np.insert(times[shown], breaks, [start for start, _ in gaps])
        gauges.append({"times": shown_times, "values": np.insert(values[shown], breaks, np.nan)})
    spans = [[span.start, span.end] for span in plan.exclusions]
    return {"gauges": gauges, "reversals_only": thinned, "gaps": gaps, "exclusions": spans}


def long_trace_of(view: PartView, plan: Plan) -> Json | None:
    """Returns the report's trace, as far back as the archive and the present settings reach."""
    first, stop = plan.current_epoch.position, _saved_up_to(view)
    listed = plan.locate(archive.list_chunks(view.database, view.name))
    shown = [c for c in listed if c.origin == LIVE and first <= c.position < stop][-_MAX_CHUNKS:]
    start = shown[0].position if shown else stop
    calibrations = Settings(**plan.current_epoch.settings).calibrations()
    samples = sum(chunk.length for chunk in shown) + sum(map(len, view.recent.chunks))
    envelopes, thinned = [Envelope(samples) for _ in calibrations], False
    for chunk, is_new in _chunks_from(view, start):
        times, thinned = sample_times(chunk.time_axis)[chunk.indexes], chunk.thinned
        for rows, calibration, envelope in zip(chunk.rows.T, calibrations, envelopes, strict=False):
            envelope.add(calibrate(rows[is_new], calibration), times[is_new], len(chunk))
    gauges = [envelope.points() for envelope in envelopes]
    if not len(gauges[0]["times"]):
        return None
    return {
        "gauges": gauges,
        "reversals_only": thinned,
        "is_partial": start > plan.first_position,
        "gaps": view.counters.gaps,
        "exclusions": [[span.start, span.end] for span in plan.exclusions],
    }


def _saved_up_to(view: PartView) -> int:
    """Returns the position of the first sample that the stored archive lacks."""
    progress = view.counters.progress
    return view.recent.position if view.recent.chunks else progress.position if progress else 0


def _chunks_from(view: PartView, position: int) -> Iterator[tuple[Chunk, Flags]]:
    """Yields the readable live chunks from a position on, and which of their rows are new."""
    stop = _saved_up_to(view)
    # The archive is paged by position, since the latest chunks may be joined into one meanwhile.
    while position < stop and (
        page := archive.read_chunks(view.database, view.name, LIVE, position)
    ):
        for stored in (stored for stored in page if stored.position < stop):
            with suppress(StateError):
                chunk = Chunk.restore(stored.data)
                positions = stored.position + chunk.indexes
                yield chunk, (position <= positions) & (positions < stop)
        position = page[-1].position + page[-1].count
    if view.recent.chunks:
        chunk = Chunk.join(view.recent.chunks)
        yield chunk, np.ones(len(chunk.indexes), bool)
