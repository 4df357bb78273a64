"""A stretch of a channel's raw samples, as the archive holds it."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.errors import StateError
from strainwatch.models.kernel import Floats, Integers, Records, kernel, record
from strainwatch.models.state import pack, unpack

# Samples that follow each other evenly. Without a rate above 0 they share one time: the rig's, or
# with UNTIMED that of their arrival.
TICKS = record(count="i8", start="f8", rate="f8")
UNTIMED = -1.0
_LONGEST_STEP, _LATE = 60.0, 1.5  # seconds between the first messages without a rate, and a factor
_MOST_DECIMALS = 6
_SLACK = 0.01  # of a period, by which a block's time may differ from the one that is kept for it


@dataclass(frozen=True)
class Chunk:
    """If it is `thinned`, each row stands for the samples up to the next."""

    rows: Floats  # the gauges, and then the temperature if there is one
    places: Integers  # of the rows among the samples; the first and the last are always there
    ticks: Records
    gauges: int
    thinned: bool

    def __len__(self) -> int:
        return int(self.places[-1]) + 1

    @property
    def span(self) -> tuple[float, float]:
        """The earliest time and the latest."""
        ends = self.ticks["start"] + (self.ticks["count"] - 1) * _periods_of(self.ticks)
        return float(self.ticks["start"].min()), float(ends.max())

    def sources(self) -> Integers:
        """For each sample, the row that stands for it."""
        return np.repeat(np.arange(len(self.places)), np.diff(self.places, append=len(self)))

    def of_gauges(self) -> Self:
        """Without the temperature."""
        return replace(self, rows=self.rows[:, : self.gauges])

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        if len(chunks) == 1:
            return replace(chunks[0], ticks=_merge(chunks[0].ticks))
        firsts = np.cumsum([0, *map(len, chunks[:-1])])
        return cls(
            np.concatenate([chunk.rows for chunk in chunks]),
            np.concatenate([c.places + first for c, first in zip(chunks, firsts, strict=True)]),
            _merge(np.concatenate([chunk.ticks for chunk in chunks])),
            chunks[0].gauges,
            chunks[0].thinned,
        )

    def save(self, *, squeeze: bool) -> bytes:
        """Squeezing loses nothing. It is worth its time only for a chunk that will stay."""
        facts: dict[str, Any] = {"gauges": self.gauges, "thinned": self.thinned}
        if not squeeze:
            return pack(facts, {"rows": self.rows, "places": self.places, "ticks": self.ticks})
        columns = [np.diff(self.places, prepend=0), *self.rows.T]
        columns += [self.ticks[name].astype(np.float64) for name in ("count", "start", "rate")]
        narrowed = [_narrow(column.astype(np.float64)) for column in columns]
        facts["columns"] = [(array.dtype.str, divisor) for array, divisor in narrowed]
        return pack(facts, {str(i): _deflate(array) for i, (array, _) in enumerate(narrowed)})

    @classmethod
    def restore(cls, data: bytes) -> Self:
        facts, arrays = unpack(data)
        if "columns" not in facts:
            return cls(arrays["rows"], arrays["places"], arrays["ticks"], **facts)
        steps, *rows, counts, starts, rates = (
            _widen(_inflate(arrays[str(i)], np.dtype(code)), divisor)
            for i, (code, divisor) in enumerate(facts.pop("columns"))
        )
        ticks = np.empty(len(counts), TICKS)
        ticks["count"], ticks["start"], ticks["rate"] = counts, starts, rates
        return cls(np.column_stack(rows), np.cumsum(steps, dtype=np.int64), ticks, **facts)


def _periods_of(ticks: Records) -> Floats:
    periods = np.zeros(len(ticks))
    np.divide(1.0, ticks["rate"], out=periods, where=ticks["rate"] > 0)
    return periods


@kernel
def times_of(ticks: Records) -> Floats:
    times, at = np.empty(ticks["count"].sum()), 0
    for run in ticks:
        for step in range(run["count"]):
            times[at] = run["start"] + (step / run["rate"] if run["rate"] > 0 else 0.0)
            at += 1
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


def _narrow(values: Floats) -> tuple[NDArray[Any], int]:
    """Instruments give counts, a few decimals, or single precision. The divisor is 0 for floats."""
    with np.errstate(all="ignore"):
        known = ~np.isnan(values)
        for divisor in (10**decimals for decimals in range(_MOST_DECIMALS + 1)):
            whole = np.round(values[known] * divisor)
            if np.all((np.abs(whole) < 2**52) & (whole / divisor == values[known])):
                # The sign goes into the lowest bit, so that small numbers have no high bytes.
                codes = np.zeros(len(values), "<u8")  # 0 is NaN
                codes[known] = 2 * np.abs(whole) + (whole >= 0)
                return codes.astype(np.min_scalar_type(codes.max())), divisor
        single = values.astype("<f4")
    return single if np.array_equal(single, values, equal_nan=True) else values, 0


def _widen(array: NDArray[Any], divisor: int) -> Floats:
    if not divisor:
        return array.astype(np.float64)
    sizes = (array >> 1).astype(np.float64) / divisor
    return np.where(array == 0, np.nan, np.where(array & 1, sizes, -sizes))


def _deflate(array: NDArray[Any]) -> NDArray[np.uint8]:
    """Bytes of equal weight are alike, so they go together."""
    planes = np.ascontiguousarray(array).view(np.uint8).reshape(len(array), -1).T
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    parts = [packer.compress(plane.tobytes()) + packer.flush(zlib.Z_BLOCK) for plane in planes]
    return np.frombuffer(b"".join([*parts, packer.flush()]), np.uint8)


def _inflate(data: NDArray[np.uint8], dtype: np.dtype[Any]) -> NDArray[Any]:
    try:
        planes = np.frombuffer(zlib.decompress(data.tobytes()), np.uint8)
    except zlib.error as error:
        raise StateError(f"the archive is damaged: {error}") from None
    return np.ascontiguousarray(planes.reshape(dtype.itemsize, -1).T).view(dtype).ravel()
