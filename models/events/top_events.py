"""Keeps the severest tiles of a stream, and those with an overload.

The models are too slow to ask about each tile that ranks for a while, so they choose among the
kept ones only when someone looks.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from strainwatch.models.events.judging import Judge
from strainwatch.models.events.tiling import Tile, edges_of
from strainwatch.models.kernel import Floats
from strainwatch.models.record.levels import Zeros

USUAL_EVENTS, USUAL_SAMPLES = 20, 2048
_SPARES = 5  # beyond those that are shown, to take the place of a glitch that is excluded
_CLEARLY = 1.001  # or each tile of a steady sine would displace another


class Rank(NamedTuple):
    """An event that is excluded has zeros."""

    flat: float  # see `Judge.severities`
    steep: float
    overload: int | None  # the position of one

    @classmethod
    def of(cls, flat: float, steep: float, overload: int | None) -> "Rank":
        """Even a level line can be an overload, and it must not pass for one that is excluded."""
        return cls(max(flat, 1e-300), steep, overload)


class Keeper:
    """The open tile is kept too while it ranks, since no more samples may come after a fracture."""

    def __init__(
        self, judge: Judge, most: int, size: int, ranks: Mapping[int, Rank], open_: Tile
    ) -> None:
        """`ranks` are those kept so far, by their positions."""
        self._judge, self._most, self._size = judge, most, size
        self._signal, self._fresh, self._ranks = open_, False, dict(ranks)
        was_open = self._ranks.pop(open_.position, None)
        self._open_is_kept = was_open is not None
        self._overloads = [was_open.overload] if was_open and was_open.overload is not None else []
        self._outranked: list[int] = []
        self._prune()

    def add(self, rows: Floats, times: Floats) -> None:
        position, earlier_rows, earlier_times = self._signal
        rows, times = np.concatenate((earlier_rows, rows)), np.concatenate((earlier_times, times))
        self._signal, self._fresh = Tile(position, rows, times), True

    def mark_overload(self, position: int) -> int:
        """Gives the nearest position that is still at hand, whose tile will be kept."""
        first = self._signal.position
        self._overloads.append(min(max(position, first), first + len(self._signal.times) - 1))
        return self._overloads[-1]

    def settle(
        self, seen: Callable[[Tile], Tile], zeros: Zeros | None
    ) -> tuple[list[tuple[Tile, Rank]], list[int]]:
        """The tiles that are new or have changed, and the positions of those that go.

        They are kept raw, and ranked as they are `seen`, which is with the corrections.
        """
        if not self._fresh:
            return [], []
        signal, found = self._signal, {}
        corrected = seen(signal)
        edges = edges_of(corrected, self._judge.gauges, self._size)
        severities, ends = self._judge.severities(corrected.rows, edges).tolist(), edges.tolist()
        for start, stop, (flat, steep) in zip(ends, ends[1:], severities, strict=False):
            overloads = (p for p in self._overloads if start <= p - signal.position < stop)
            overload = next(overloads, None) if self._overloads else None
            if overload is None and not self._is_severe(flat, steep):
                continue
            tile = signal.between(start, stop)
            if self._judge.changes_cycles:
                flat, steep = self._judge.severity(
                    self._judge.values(corrected.rows[start:stop], zeros)
                )
            if overload is not None or self._is_severe(flat, steep):
                found[tile.position] = tile, Rank.of(flat, steep, overload)
                if stop < ends[-1]:
                    self._ranks[tile.position] = found[tile.position][1]
                    self._prune()
        gone, self._outranked = self._outranked, []
        if self._open_is_kept and signal.position not in found:
            gone.append(signal.position)
        if ends[-2]:
            position, rows, times = signal.between(ends[-2], ends[-1])
            self._signal = Tile(position, rows.copy(), times.copy())
            self._overloads = [place for place in self._overloads if place >= position]
        self._fresh, self._open_is_kept = False, self._signal.position in found
        return [one for position, one in found.items() if position not in gone], gone

    def _is_severe(self, flat: float, steep: float) -> bool:
        return flat > self._least[0] or steep > self._least[1]

    def _prune(self) -> None:
        ranks, room, least = self._ranks, self._most + _SPARES, [0.0, 0.0]
        kept = self._latest(place for place, rank in ranks.items() if rank.overload is not None)
        kept |= self._latest(place for place, rank in ranks.items() if not rank.flat)
        for slope in (0, 1):
            best = sorted([(-rank[:2][slope], at) for at, rank in ranks.items() if rank.flat])
            kept.update([place for _, place in best[:room]])
            least[slope] = -_CLEARLY * best[room - 1][0] if len(best) >= room else 0.0
        self._least = least
        for place in ranks.keys() - kept:
            self._outranked.append(place)
            del ranks[place]

    def _latest(self, positions: Iterable[int]) -> set[int]:
        return set(sorted(positions)[-self._most :])
