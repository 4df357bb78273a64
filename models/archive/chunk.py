"""A stretch of a channel's raw samples, as the archive holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Self

import numpy as np

from strainwatch.models.kernel import Floats, Integers, Records, kernel, record
from strainwatch.models.record import squeezing
from strainwatch.models.state import pack, unpack

# Samples that follow each other evenly. Without a rate above 0 they share one time: the rig's, or
# with UNTIMED that of their arrival.
TICKS = record(count="i8", start="f8", rate="f8")
UNTIMED = -1.0
_LONGEST_STEP, _LATE = 60.0, 1.5  # seconds between the first messages without a rate, and a factor
_SLACK = 0.01  # of a period, by which a block's time may differ from the one that is kept for it


@dataclass(slots=True)
class Chunk:
    """If it is `thinned`, each row stands for the samples up to the next."""

    rows: Floats  # the gauges, and then the temperature if there is one
    places: Integers  # of the rows among the samples; the first and the last are always there
    ticks: Records
    gauges: int
    thinned: bool

    def __len__(self) -> int:
        return int(self.places.item(-1)) + 1

    @property
    def span(self) -> tuple[float, float]:
        """The earliest time and the latest."""
        return _span(self.ticks)

    def sources(self) -> Integers:
        """For each sample, the row that stands for it."""
        return np.repeat(np.arange(len(self.places)), np.diff(self.places, append=len(self)))

    def of_gauges(self) -> Self:
        """Without the temperature."""
        return replace(self, rows=self.rows[:, : self.gauges])

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        if len(chunks) == 1:
            only = chunks[0]
            return only if len(only.ticks) == 1 else replace(only, ticks=_merge(only.ticks))
        firsts = accumulate(map(len, chunks), initial=0)
        return cls(
            np.concatenate([chunk.rows for chunk in chunks]),
            np.concatenate([c.places + first for c, first in zip(chunks, firsts, strict=False)]),
            _merge(np.concatenate([chunk.ticks for chunk in chunks])),
            chunks[0].gauges,
            chunks[0].thinned,
        )

    def save(self, *, squeeze: bool) -> bytes:
        """Squeezing loses nothing. It is worth its time only for a chunk that will stay."""
        facts: dict[str, Any] = {"gauges": self.gauges, "thinned": self.thinned}
        if not squeeze:
            rows = squeezing.as_single(self.rows)
            places = self.places.astype("<u2" if len(self) <= 2**16 else "<i8")
            return pack(facts, {"rows": rows, "places": places, "ticks": self.ticks})
        columns = [np.diff(self.places, prepend=0), *self.rows.T]
        columns += [self.ticks[name] for name in ("count", "start", "rate")]
        squeezed = [squeezing.squeeze(column.astype(np.float64)) for column in columns]
        facts["columns"] = [tuple(form) for form, _ in squeezed]
        return pack(facts, {str(i): data for i, (_, data) in enumerate(squeezed)})

    @classmethod
    def restore(cls, data: bytes) -> Self:
        facts, arrays = unpack(data)
        if "columns" not in facts:
            wide = arrays["rows"].astype(np.float64), arrays["places"].astype(np.int64)
            return cls(*wide, arrays["ticks"], **facts)
        steps, *rows, counts, starts, rates = (
            squeezing.expand(squeezing.Form(*form), arrays[str(i)])
            for i, form in enumerate(facts.pop("columns"))
        )
        ticks = np.empty(len(counts), TICKS)
        ticks["count"], ticks["start"], ticks["rate"] = counts, starts, rates
        return cls(np.column_stack(rows), np.cumsum(steps, dtype=np.int64), ticks, **facts)


class Pile:
    """Chunks that wait to be joined. As objects, small ones would take twice the memory."""

    def __init__(self) -> None:
        self._rows, self._places, self._ticks = bytearray(), bytearray(), bytearray()
        self._firsts: list[int] = []  # of each chunk, among the samples
        self._sizes: list[int] = []  # and its rows
        self.samples = 0

    def __len__(self) -> int:
        return len(self._firsts)

    @property
    def nbytes(self) -> int:
        return len(self._rows) + len(self._places) + len(self._ticks)

    def add(self, chunk: Chunk) -> None:
        self._rows += chunk.rows.tobytes()
        self._places += chunk.places.astype(np.uint32).tobytes()
        self._ticks += chunk.ticks.tobytes()
        self._firsts.append(self.samples)
        self._sizes.append(len(chunk.places))
        self.samples += len(chunk)

    def joined(self, gauges: int, *, thinned: bool) -> Chunk:
        places = np.frombuffer(self._places, np.uint32) + np.repeat(self._firsts, self._sizes)
        rows = np.frombuffer(self._rows).reshape(len(places), -1)
        return Chunk(rows, places, _merge(np.frombuffer(self._ticks, TICKS)), gauges, thinned)


@kernel
def _span(ticks: Records) -> tuple[float, float]:
    earliest, latest = np.inf, -np.inf
    for run in ticks:
        period = 1.0 / run["rate"] if run["rate"] > 0 else 0.0
        earliest = min(earliest, run["start"])
        latest = max(latest, run["start"] + (run["count"] - 1) * period)
    return earliest, latest


@kernel
def times_of(ticks: Records) -> Floats:
    times, at = np.empty(ticks["count"].sum()), 0
    for run in ticks:
        own, start, rate = times[at : at + run["count"]], run["start"], run["rate"]
        for step in range(len(own)):
            own[step] = start + (step / rate if rate > 0 else 0.0)
        at += len(own)
    return times


@kernel
def steps_of(ticks: Records, last: float, step: float) -> tuple[Floats, float, float]:
    """The seconds that each sample stands for, and the `last` time and `step` to go on with.

    Without a rate they are those since the time before, but for pauses. A time of arrival tells
    nothing about the signal.
    """
    steps, at = np.zeros(ticks["count"].sum()), 0
    for run in ticks:
        if run["rate"] > 0:
            steps[at : at + run["count"]] = 1.0 / run["rate"]
        elif run["rate"] == 0 and run["start"] != last:
            since = run["start"] - last if last > 0 else 0.0
            # A step that is much longer than the one before holds a pause, or a lost message.
            usual = since <= (_LATE * step if step > 0 else _LONGEST_STEP)
            seconds = max(since if usual else step, 0.0)
            steps[at : at + run["count"]] = seconds / run["count"]
            last, step = run["start"], since
        at += run["count"]
    return steps, last, step


@kernel
def _merge(ticks: Records) -> Records:
    merged, last = ticks.copy(), 0
    for run in ticks[1:]:
        before = merged[last]
        period = 1.0 / run["rate"] if run["rate"] > 0 else 0.0
        late = run["start"] - (before["start"] + before["count"] * period)
        if run["rate"] == before["rate"] and abs(late) <= _SLACK * period:
            before["count"] += run["count"]
        else:
            last += 1
            merged[last] = run
    return merged[: last + 1]
