"""This module works out where each of a channel's late blocks belongs."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from strainwatch.models.archive.chunk import TIME_AXIS, UNTIMED
from strainwatch.monitor.common.losses import Losses
from strainwatch.monitor.corrections.context import CorrectionContext
from strainwatch.monitor.corrections.edits import PlanEdit
from strainwatch.monitor.corrections.new_samples import RawSamples, as_read_later
from strainwatch.monitor.corrections.time_gaps import TimeGap, gaps_around
from strainwatch.monitor.ingest.block import Block
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.storage import holes, queries
from strainwatch.storage.rows import Hole, LateBlockInfo

_MAX_PAGE_SAMPLES, _MAX_PAGE_BLOCKS = 2**16, 500


class _Piece(NamedTuple):
    """The samples of a late block from `low` up to `high`."""

    block: LateBlockInfo
    low: int
    high: int

    @property
    def size(self) -> int:
        return self.high - self.low

    @property
    def indexes(self) -> tuple[int, int]:
        return (self.block.first or 0) + self.low, (self.block.first or 0) + self.high

    @property
    def times(self) -> tuple[float, float]:
        start, period = self.block.start or 0.0, 1 / (self.block.rate or np.inf)
        return start + self.low * period, start + (self.high - 1) * period


class LateBlockPlacer:
    """Turns the late blocks with a number below `before` into fills of the context's holes.

    A block goes where its run and index belong, or else where its time does. If the archive no
    longer reaches there, it goes to the earliest place that the archive does reach.
    """

    def __init__(self, context: CorrectionContext, before: int) -> None:
        self._context, self._before = context, before
        self._losses, self._out_of_order = Losses(), 0
        self._pieces: dict[int, tuple[list[_Piece], int]] = {}  # and the true place, by fill

    def edit(self) -> PlanEdit:
        """Returns the edit that counts the blocks. Raises StateError."""
        context, unplaced = self._context, list[_Piece]()
        by_run: dict[int | None, list[_Piece]] = defaultdict(list)
        for block in holes.list_late_blocks(context.database, context.name, self._before):
            for piece in self._outside_imports(block):
                (unplaced if block.first is None else by_run[block.run]).append(piece)
        for run, pieces in by_run.items():
            unplaced += self._place_by_index(run, pieces)
        self._place_by_time(unplaced)
        return PlanEdit(
            context.plan,
            context.first_position_changed_by(context.holes.new_fills()),
            "",
            losses=self._losses,
            out_of_order=self._out_of_order,
            late_blocks_before=self._before,
            sources=dict.fromkeys(self._pieces, self._read),
        )

    def _outside_imports(self, block: LateBlockInfo) -> Iterator[_Piece]:
        """Yields the pieces of a block that no imported file has brought already."""
        is_new = np.ones(block.count, bool) if block.start and self._imported_spans else None
        if is_new is None:
            yield _Piece(block, 0, block.count)
            return
        period = 1 / (block.rate or np.inf)
        times = (block.start or 0.0) + period * np.arange(block.count)
        for start, end in self._imported_spans:
            if start - period <= times[-1] and times[0] <= end + period:
                is_new &= (times < start - period / 2) | (end + period / 2 < times)
        self._losses.repeated += block.count - int(is_new.sum())
        edges = np.flatnonzero(np.diff(is_new, prepend=False, append=False)).tolist()
        yield from (_Piece(block, *span) for span in zip(edges[::2], edges[1::2], strict=True))

    @cached_property
    def _imported_spans(self) -> list[tuple[float, float]]:
        files = [file for file in self._context.plan.imports if file.dated and file.count]
        fills = [fill for fill in self._context.fills if fill.correction]
        return [(one.start, one.end) for one in files] + [(one.start, one.end) for one in fills]

    def _place_by_index(self, run: int | None, pieces: list[_Piece]) -> list[_Piece]:
        """Fills the run's holes. Returns the new pieces that belong into none of them."""
        spans = _spans_of([hole for hole in self._context.holes.all() if hole.run == run])
        stops, found, unplaced, done = [stop for _, stop, _ in spans], defaultdict(list), [], -1
        for whole in sorted(pieces, key=lambda piece: piece.indexes):
            (start, stop), offset = whole.indexes, whole.block.first or 0
            self._losses.repeated += min(max(done - start, 0), whole.size)
            start, done = max(start, done), max(stop, done)
            while start < stop:
                at = bisect_right(stops, start)
                first, last, hole = spans[at] if at < len(spans) else (stop, stop, None)
                end = min(last if first <= start else first, stop)
                piece = whole._replace(low=start - offset, high=end - offset)
                if hole and first <= start and not hole.is_filled:
                    found[at].append(piece)
                elif first <= start or piece.block.lateness == "unsure":
                    self._losses.repeated += piece.size
                else:
                    unplaced.append(piece)
                start = end
        for at, own in found.items():
            self._fill(spans[at][2], own)
        return unplaced

    def _fill(self, hole: Hole, pieces: list[_Piece]) -> None:
        context, parts = self._context, []
        is_reached = context.reaches(hole.place, hole.position)
        for group in _consecutive(pieces):
            fill = self._new_fill(group, hole.place, is_missing=hole.is_missing)
            parts.append((group[0].indexes[0], group[-1].indexes[1], fill if is_reached else None))
            if fill and not is_reached:
                self._put_out_of_order(fill)
        context.holes.split(hole, parts)

    def _place_by_time(self, pieces: list[_Piece]) -> None:
        context = self._context
        dated = [piece.times for piece in pieces if piece.block.start is not None]
        gaps = gaps_around(context, min(dated)[0], max(end for _, end in dated)) if dated else []
        ends = [gap.end for gap in gaps]

        def gap_of(piece: _Piece) -> TimeGap | None:
            at = bisect_right(ends, time := piece.times[0])
            is_within = piece.block.start is not None and at < len(gaps) and gaps[at].start < time
            return gaps[at] if is_within else None

        def order(piece: _Piece) -> tuple[float, int, int]:
            return (
                piece.times[0] if piece.block.start else 0.0,
                piece.indexes[0],
                piece.block.number,
            )

        for gap, of_gap in groupby(sorted(pieces, key=order), gap_of):
            own = list(of_gap)
            if gap is None:
                self._losses.repeated += sum(p.size for p in own if p.block.lateness == "unsure")
                own = [piece for piece in own if piece.block.lateness != "unsure"]
            for group in _consecutive(own):
                self._put_into(gap, group)

    def _put_into(self, gap: TimeGap | None, pieces: list[_Piece]) -> None:
        context, start = self._context, pieces[0].block.start
        is_of_earlier_part = start is not None and start <= self._end_of_earlier_part
        place = -1 if is_of_earlier_part else gap.position if gap else context.reach
        if not (fill := self._new_fill(pieces, place, is_missing=False)):
            return
        if gap and context.reaches_gap(gap.start, gap.position):
            is_last = gap.position == context.position
            covered = context.holes.put_by_time(
                fill, gap.position, gap[:2], gap.period, is_last=is_last
            )
            self._losses.missing -= covered * (pieces[0].block.lateness == "unsure")
        else:
            self._put_out_of_order(fill)

    @cached_property
    def _end_of_earlier_part(self) -> float:
        """The time of the last sample of the part before, if that is before this part's first."""
        context = self._context
        earlier = queries.parts_of(context.database, context.name)[-2:-1]
        found = queries.part_of(context.database, context.name, earlier[0].id) if earlier else None
        end = found[1].end if found and found[1] else -np.inf
        return end if not context.chunks or end < context.chunks[0].start else -np.inf

    def _put_out_of_order(self, fill: Hole) -> None:
        self._context.holes.put_out_of_order(fill, self._context.reach)
        self._out_of_order += fill.count

    def _new_fill(self, pieces: list[_Piece], place: int, *, is_missing: bool) -> Hole | None:
        """Returns the fill for consecutive pieces, or None if they are of an earlier part."""
        context, count = self._context, sum(piece.size for piece in pieces)
        if place < context.plan.epochs[0].position:
            self._losses.late += count
            return None
        were_missing = ("missing", "unsure") if is_missing else ("missing",)
        self._losses.missing -= sum(p.size for p in pieces if p.block.lateness in were_missing)
        fill = context.holes.new_fill(count, pieces[0].times[0], pieces[-1].times[1], None)
        self._pieces[fill.archived_at or 0] = pieces, place
        return fill

    def _read(self, fill: Hole, analysis: PartAnalysis) -> Iterator[RawSamples]:
        """Yields a fill's samples. Those without a time go on from the sample before them."""
        context, (pieces, true_place) = self._context, self._pieces[fill.archived_at or 0]
        latest, rate = analysis.history.latest, pieces[0].block.rate or np.inf
        following = context.chunks[0].start if context.chunks else 0.0
        last = latest.end if latest else following - (fill.count + 1) / rate
        for page in _pages(pieces):
            numbers = [piece.block.number for piece in page]
            stored = holes.read_late_blocks(context.database, context.name, numbers)
            blocks = [Block.restore(stored[p.block.number]).between(p.low, p.high) for p in page]
            axis = np.empty(len(blocks), TIME_AXIS)
            for at, block in enumerate(blocks):
                period = 1 / (block.rate or np.inf)
                axis[at] = block.timing[:3]
                if block.time is None:
                    axis[at] = len(block), last + period, block.rate or UNTIMED
                last = axis[at]["start"] + (len(block) - 1) * period
            rows = np.concatenate([_rows_of(block, analysis.gauges) for block in blocks])
            if true_place != fill.place:
                rows = as_read_later(rows, context, true_place, analysis)
            yield RawSamples(rows, axis)


def _rows_of(block: Block, gauges: int) -> np.ndarray:
    """Returns the gauges and the temperature. If the gauges have changed since, all is rejected."""
    rows = np.full((len(block), gauges + 1), np.nan)
    if block.values.shape[1] == gauges:
        rows[:, :-1] = block.values
    if block.temperatures is not None:
        rows[:, -1] = block.temperatures
    return rows


def _spans_of(of_run: Sequence[Hole]) -> list[tuple[int, int, Hole]]:
    """Returns the range of indexes of each of a run's holes, in order.

    One that stands for the rest of the run ends where that run became the present one again.
    """
    spans = []
    for at, hole in enumerate(of_run):
        stop = hole.stop
        if stop is None:
            later = (one.first for one in of_run[at + 1 :] if one.first >= hole.first)
            stop = min(later, default=2**63)
        if hole.first < stop:
            spans.append((hole.first, stop, hole))
    return sorted(spans, key=lambda span: span[:2])


def _consecutive(pieces: Sequence[_Piece]) -> Iterator[list[_Piece]]:
    """Yields the groups of pieces between which nothing is lacking."""
    group: list[_Piece] = []
    for piece in pieces:
        if group and not _follows(group[-1], piece):
            yield group
            group = []
        group.append(piece)
    if group:
        yield group


def _follows(before: _Piece, piece: _Piece) -> bool:
    if piece.block.first is not None:
        return piece.block.run == before.block.run and piece.indexes[0] == before.indexes[1]
    if piece.block.rate:
        return (piece.times[0] - before.times[1]) * piece.block.rate < 1 + piece.size / 2
    return True


def _pages(pieces: Sequence[_Piece]) -> Iterator[Sequence[_Piece]]:
    first = samples = 0
    for at, piece in enumerate(pieces, 1):
        samples += piece.size
        if samples >= _MAX_PAGE_SAMPLES or at - first >= _MAX_PAGE_BLOCKS or at == len(pieces):
            yield pieces[first:at]
            first, samples = at, 0
