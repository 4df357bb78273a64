"""This module works out from a part's history what happened in a span of time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from strainwatch.monitor.ingest.block import MIN_GAP_SECONDS
from strainwatch.monitor.parts.gaps import MIN_GAP_PERIODS
from strainwatch.storage.rows import Interval, Json

_MAX_SPANS = 200  # of gaps, and of idle times: the longest
_MIN_MARGIN_SECONDS = 86_400.0  # a clock in the wrong time zone is off by less
_IDLE_SHARE = 1e-3  # of the mean rate of damage, below which a row is idle


class Span(NamedTuple):
    """A span of the signal's time, in Unix seconds. An end that is None is open."""

    start: float | None = None
    end: float | None = None

    @property
    def is_whole(self) -> bool:
        return self.start is None and self.end is None

    def meets(self, start: float, end: float) -> bool:
        """Returns whether it overlaps another span."""
        return (self.start is None or end >= self.start) and (self.end is None or start <= self.end)

    def contains(self, start: float, end: float) -> bool:
        """Returns whether another span lies wholly within it."""
        return self.meets(start, start) and self.meets(end, end)


WHOLE_LIFE = Span()


def added_in(
    rows: Sequence[Interval], before: Sequence[Interval | None], prior: float
) -> Json | None:
    """Returns what some history rows have added to their part's totals, or None if there are none.

    `before` has the row before each, which is None for the part's first. `prior` is its prior life.
    """
    if not rows:
        return None

    def total(key: str, at_first: float = 0.0) -> float | None:
        if rows[-1].totals.get(key) is None:
            return None
        olds = ((old.totals.get(key) or 0.0) if old else at_first for old in before)
        news = (row.totals.get(key) or 0.0 for row in rows)
        return max(sum(new - old for new, old in zip(news, olds, strict=True)), 0.0)

    return {key: total(key) for key in ("samples", "duration", "cycles", "usage")} | {
        "start": min(row.start for row in rows),
        "end": max(row.end for row in rows),
        "life_used": total("life_used", prior),
        "life_at_end": rows[-1].totals["life_used"],
    }


def plausible_span(rows: Sequence[Interval]) -> Span:
    """Returns the span outside which a time between the first row and the last must be wrong."""
    if not rows or (length := rows[-1].end - rows[0].start) < 0:
        return WHOLE_LIFE
    margin = max(length, _MIN_MARGIN_SECONDS)
    return Span(rows[0].start - margin, rows[-1].end + margin)


def gaps_in(rows: Sequence[Interval], noted: Sequence[Sequence[float]]) -> list[list[float]]:
    """Returns the times without samples: the `noted` latest, and older ones between the rows."""
    found = [list(gap) for gap in noted]
    oldest = min((start for start, _ in noted), default=float("inf"))
    for before, row in pairwise(rows):
        samples = row.totals["samples"] - before.totals["samples"]
        period = (row.totals["duration"] - before.totals["duration"]) / max(samples, 1)
        is_gap = period > 0 and row.start - before.end > max(
            MIN_GAP_SECONDS, MIN_GAP_PERIODS * period
        )
        if is_gap and row.start <= oldest:
            found.append([before.end, row.start])
    return _longest(found)


def idle_times(rows: Sequence[Interval], gaps: Sequence[Sequence[float]]) -> list[list[float]]:
    """Returns the times without samples or without damage, joined where they meet."""
    spans = [list(gap) for gap in gaps]
    lives = [row.totals["life_used"] or 0.0 for row in rows]
    if len(rows) > 1 and (least := _IDLE_SHARE * (lives[-1] - lives[0]) / len(rows)) > 0:
        steps = zip(pairwise(rows), pairwise(lives), strict=True)
        spans += [
            [a.end, b.end] for (a, b), (was, now) in steps if now - was < least and a.end < b.end
        ]
    joined: list[list[float]] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end])
    return _longest(joined)


def _longest(spans: list[list[float]]) -> list[list[float]]:
    return sorted(sorted(spans, key=lambda span: span[0] - span[1])[:_MAX_SPANS])
