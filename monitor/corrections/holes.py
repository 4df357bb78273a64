"""This module edits a channel's holes in memory, for a recomputation to count and commit."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from strainwatch.storage.rows import END_OF_RUN, WITHIN_RUN, Hole, HoleChanges


class Holes:
    """A channel's holes, both open and filled, in the order in which their samples count."""

    def __init__(self, stored: Iterable[Hole], next_fill_position: int) -> None:
        self._at: dict[int, list[Hole]] = defaultdict(list)  # by position
        for hole in stored:
            self._at[hole.position].append(hole)
        self._stored_keys: dict[int, list[tuple[int, int]]] = {}  # of the positions that changed
        self._emptied: list[tuple[int, int]] = []
        ends = (hole.archived_at + hole.count for hole in self.all() if hole.archived_at)
        self.next_fill_position = self.first_new_position = max([next_fill_position, *ends])

    def all(self) -> list[Hole]:
        return [hole for position in sorted(self._at) for hole in self._at[position]]

    def fills(self) -> list[Hole]:
        return [hole for hole in self.all() if hole.is_filled]

    def new_fills(self) -> list[Hole]:
        return [one for one in self.all() if (one.archived_at or 0) >= self.first_new_position]

    def has_open(self, position: int) -> bool:
        return any(not hole.is_filled for hole in self._at.get(position, ()))

    def new_fill(self, count: int, start: float, end: float, correction: int | None) -> Hole:
        """Returns a fill that has its positions in the archive, and is yet to be put anywhere."""
        self.next_fill_position += count
        archived_at = self.next_fill_position - count
        return Hole(0, 0, WITHIN_RUN, None, 0, 0, False, archived_at, count, start, end, correction)

    def split(self, hole: Hole, parts: Sequence[tuple[int, int, Hole | None]]) -> None:
        """Puts each fill in place of a range of an open hole's indexes. The ranges are in order.

        With None for a fill, that range is only closed.
        """
        pieces, first = [], hole.first
        for start, stop, fill in parts:
            if first < start:
                is_missing = hole.is_missing or hole.stop is None
                pieces.append(replace(hole, first=first, stop=start, is_missing=is_missing))
            if fill:
                fill.position, fill.side, fill.run = hole.position, hole.side, hole.run
                fill.first, fill.stop, fill.is_missing = start, stop, hole.is_missing
                pieces.append(fill)
            first = stop
        if hole.stop is None or first < hole.stop:
            pieces.append(replace(hole, first=first))
        holes = self._edit(hole.position)
        at = next(i for i, one in enumerate(holes) if one is hole)
        holes[at : at + 1] = pieces

    def put_by_time(
        self, fill: Hole, position: int, gap: tuple[float, float], period: float, *, is_last: bool
    ) -> int:
        """Puts a fill into a gap in time at a position. Returns how many missing samples it covers.

        `period` is the stream's after the gap, or 0. With `is_last`, no live sample follows yet.
        """
        holes = self._edit(position)
        earlier = (i for i, one in enumerate(holes) if one.is_filled and one.start <= fill.start)
        first = max(earlier, default=-1) + 1
        stop = next((i for i in range(first, len(holes)) if holes[i].is_filled), len(holes))
        if is_last or stop == first or (end := (hole := holes[stop - 1]).stop) is None:
            ends_run = is_last or any(one.side == END_OF_RUN for one in holes[stop:])
            fill.position, fill.side = position, END_OF_RUN if ends_run else WITHIN_RUN
            holes.insert(stop, fill)
            return 0
        # The hole ends where the gap does, so its indexes are counted back from there.
        period = period or (gap[1] - gap[0]) / (end - hole.first + 1)
        near = 1.5 * max(period, (fill.end - fill.start) / max(fill.count - 1, 1))
        low = end - round((gap[1] - fill.start) / period)
        high = end - round((gap[1] - fill.end) / period) + 1
        low = hole.first if fill.start - gap[0] <= near else min(max(low, hole.first), end)
        high = end if gap[1] - fill.end <= near else min(max(high, low), end)
        self.split(hole, [(low, high, fill)])
        return (high - low) * hole.is_missing

    def put_out_of_order(self, fill: Hole, position: int) -> None:
        """Puts a fill at a position that is not its own, after the runs that end there."""
        holes = self._edit(position)
        fill.position, fill.side, fill.run = position, WITHIN_RUN, None
        earlier = (
            i + 1
            for i, one in enumerate(holes)
            if one.side == END_OF_RUN or (one.is_filled and one.start <= fill.start)
        )
        holes.insert(max(earlier, default=0), fill)

    def empty(self, fill: Hole) -> int:
        """Takes a fill's samples out. Returns how many are missing again."""
        first, holes = fill.archived_at or 0, self._edit(fill.position)
        self._emptied.append((first, first + fill.count))
        size, at = (fill.stop or 0) - fill.first, next(i for i, h in enumerate(holes) if h is fill)
        reopened = replace(fill, archived_at=None, count=0, start=0.0, end=0.0, correction=None)
        holes[at : at + 1] = [reopened] if size else []
        return size * fill.is_missing

    def changes(self, late_blocks_before: int) -> HoleChanges:
        removed = [key for keys in self._stored_keys.values() for key in keys]
        added = [
            replace(hole, sort_order=sort_order)
            for position in self._stored_keys
            for sort_order, hole in enumerate(self._at[position])
        ]
        return HoleChanges(removed, added, self._emptied, late_blocks_before)

    def _edit(self, position: int) -> list[Hole]:
        holes = self._at[position]
        self._stored_keys.setdefault(position, [(position, hole.sort_order) for hole in holes])
        return holes
