"""This module reads a channel's samples from its archive, for the chart of its trace."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from strainwatch.models import StateError
from strainwatch.models.archive.chunk import Chunk, sample_times
from strainwatch.models.conditioning.calibration import calibrate
from strainwatch.models.jit.kernel import Floats, Integers
from strainwatch.models.settings import Settings
from strainwatch.monitor.parts.fills import as_raw_readings, chunks_of_fills, read_chunk
from strainwatch.monitor.parts.plan import Plan
from strainwatch.monitor.views.envelope import Envelope, extreme_indexes
from strainwatch.monitor.views.part_view import PartView
from strainwatch.storage import archive, holes
from strainwatch.storage.archive import ChunkInfo
from strainwatch.storage.rows import LIVE, Hole, Json

_MIN_SAMPLES, _MAX_SAMPLES = 50, 1_000_000
_MAX_CHUNKS = 5000  # in a long trace, which is some days at 1 kHz


class _Rows(NamedTuple):
    """Some of a chunk's raw rows, with their positions and times."""

    rows: Floats
    positions: Integers
    times: Floats
    samples: int  # for which they stand
    thinned: bool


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
    live = _Rows(chunk.rows[: len(indexes)], positions, times, len(chunk), chunk.thinned)
    # Only the fills' last chunks can be recent enough, and they must not be too many.
    fills = _fills_from(view, max(earliest, first_position) + 1)
    fills = [one for one in fills if one[1].end >= view.latest.end - seconds]
    lengths = np.cumsum([info.length for _, info in reversed(fills)])
    fills = fills[len(fills) - int(np.searchsorted(lengths, _MAX_SAMPLES)) :]
    pieces = list(_with_fills(view, plan, iter([live]), fills))
    rows, positions, times = (np.concatenate([one[at] for one in pieces]) for at in range(3))
    # Go back to the first sample that is too old, or that is from before the clock was set back.
    older = np.flatnonzero((times < times[-1] - seconds) | (times > times[-1]))
    first = min(older[-1] if len(older) else 0, max(len(times) - _MIN_SAMPLES, 0))
    first += times[first] > times[-1]
    wanted = (np.arange(len(times)) >= first) & (positions >= earliest)
    rows = rows[wanted]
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
    fills = _fills_from(view, start)
    samples = sum(chunk.length for chunk in [*shown, *(info for _, info in fills)])
    samples += sum(map(len, view.recent.chunks))
    envelopes, thinned = [Envelope(samples) for _ in calibrations], False
    for piece in _with_fills(view, plan, _live_rows_from(view, start), fills):
        thinned = piece.thinned
        for raw, calibration, envelope in zip(piece.rows.T, calibrations, envelopes, strict=False):
            envelope.add(calibrate(raw.ravel(), calibration), piece.times, piece.samples)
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


def _fills_from(view: PartView, position: int) -> list[tuple[Hole, ChunkInfo]]:
    """Returns the chunks of the part's fills from a position on."""
    progress = view.counters.progress
    if not progress or progress.filled_at is None or progress.filled_at < position:
        return []
    fills = holes.of_channel(view.database, view.name, filled_from=position)
    own = [fill for fill in fills if fill.position <= progress.filled_at]
    return chunks_of_fills(archive.list_chunks(view.database, view.name), own)


def _with_fills(
    view: PartView, plan: Plan, live: Iterator[_Rows], fills: list[tuple[Hole, ChunkInfo]]
) -> Iterator[_Rows]:
    """Yields the live rows, with those of the readable fills in their places."""
    units, epoch = {file.number: file.unit for file in plan.imports}, plan.current_epoch
    waiting = [one for one in reversed(fills) if one[0].place >= epoch.position]

    def next_fill() -> Iterator[_Rows]:
        fill, info = waiting.pop()
        with suppress(StateError):
            piece = _rows_of(read_chunk(view.database, view.name, info), fill.position)
            if unit := units.get(fill.correction or 0):
                offsets = (
                    view.offsets.zeros.get(str(epoch.number)),
                    view.offsets.shift_at(fill.place),
                )
                piece = piece._replace(
                    rows=as_raw_readings(piece.rows, unit, epoch.settings, *offsets)
                )
            yield piece._replace(positions=np.full(len(piece.rows), fill.position))

    for piece in live:
        while waiting and len(piece.rows) and waiting[-1][0].position <= piece.positions[-1]:
            at = int(np.searchsorted(piece.positions, waiting[-1][0].position))
            yield _sliced(piece, slice(at))
            yield from next_fill()
            piece = _sliced(piece, slice(at, None))
        yield piece
    while waiting:
        yield from next_fill()


def _rows_of(chunk: Chunk, first: int) -> _Rows:
    times = sample_times(chunk.time_axis)[chunk.indexes]
    return _Rows(chunk.rows, first + chunk.indexes, times, len(chunk), chunk.thinned)


def _sliced(piece: _Rows, some: slice) -> _Rows:
    rows, positions, times = piece.rows[some], piece.positions[some], piece.times[some]
    samples = int(positions[-1] - positions[0]) + 1 if len(rows) else 0
    return _Rows(rows, positions, times, samples, piece.thinned)


def _live_rows_from(view: PartView, position: int) -> Iterator[_Rows]:
    """Yields the rows of the readable live chunks from a position on."""
    stop = _saved_up_to(view)
    # The archive is paged by position, since the latest chunks may be joined into one meanwhile.
    while position < stop and (
        page := archive.read_chunks(view.database, view.name, LIVE, position)
    ):
        for stored in (stored for stored in page if stored.position < stop):
            with suppress(StateError):
                piece = _rows_of(Chunk.restore(stored.data), stored.position)
                yield _sliced(piece, slice(*np.searchsorted(piece.positions, [position, stop])))
        position = page[-1].position + page[-1].count
    if view.recent.chunks:
        yield _rows_of(Chunk.join(view.recent.chunks), view.recent.position)
