"""EVENT: the one object that shows an event, from a file and from a stream."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from strainwatch.models import StateError
from strainwatch.models.events.judging import judge_for
from strainwatch.models.events.keeping import Rank
from strainwatch.models.excerpts import filled
from strainwatch.models.record.succession import unit_factor
from strainwatch.models.shortening import joining
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.writing.signals import Signal
from strainwatch.monitor.record.events import Waveform, levels_of, waveform_of
from strainwatch.monitor.record.plan import Plan
from strainwatch.monitor.times import iso
from strainwatch.storage.records import Event, Json, Part


class EventSummary(BaseModel):
    """A short stretch of the signal. Its damage is what it alone would do to a new part."""

    id: int = Field(description="The number of a sample in it; that of any other finds it too.")
    time: str = Field(description="Of its peak, by the signal's clock; ISO 8601 in UTC.")
    start: str
    end: str
    samples: int
    rate: float | None = Field(description="In Hz, where it is known.")
    unit: str | None
    peak: float = Field(description="The value that is farthest from its median.")
    gauge: int = Field(description="That has the peak, from 1.")
    max_range: float
    life_used: float | None = Field(description="The highest of the models'; null with no model.")
    damage: dict[str, float] = Field(description="By model.")
    overload: bool = Field(description="Whether an overload alert points to it.")
    excluded: bool


class Judged(NamedTuple):
    position: int
    rank: Rank
    plain: Json  # what an EventSummary holds, with its times in seconds


def judged(waveform: Waveform, rank: Rank, rate: float | None) -> Judged | None:
    """None where it has no usable sample."""
    (position, _, times), values, settings, is_excluded = waveform
    if (verdict := judge_for(settings).verdict(values)) is None:
        return None
    plain = {
        "id": position + verdict.place if rank.overload is None else rank.overload,
        "time": float(times[verdict.place]),
        "start": float(times.min()),
        "end": float(times.max()),
        "samples": len(times),
        "rate": rate,
        "unit": settings.get("unit"),
        "peak": verdict.peak,
        "gauge": verdict.gauge + 1,
        "max_range": verdict.max_range,
        "life_used": verdict.life_used,
        "damage": verdict.damage,
        "overload": rank.overload is not None,
        "excluded": is_excluded,
    }
    return Judged(position, rank, plain)


def summarise_event(event: Judged) -> EventSummary:
    times = {key: iso(event.plain[key]) for key in ("time", "start", "end")}
    return EventSummary(**event.plain | times)


def shown_events(events: Iterable[Judged | None], most: int) -> list[Judged]:
    """Of those in their order: the most damaging first, and with the latest overloads."""
    counting = [event for event in events if event and not event.plain["excluded"]]
    overloads = [event.position for event in counting if event.plain["overload"]][::-1][:most]
    counting.sort(
        key=lambda event: (event.plain["life_used"] or 0.0, event.rank.flat), reverse=True
    )
    return [event for i, event in enumerate(counting) if i < most or event.position in overloads]


def with_waveform(event: Judged, waveform: Waveform) -> Json:
    times = waveform.tile.times
    return event.plain | {
        "times": (times - times.min()).round(6).tolist(),
        "values": waveform.values.T.tolist(),
    }


def mission_of(events: Sequence[Event], part: Part, name: str) -> Signal:
    """In their order, joined as `shorten` joins its bumps.

    Those of other gauges than the present ones are left out. Raises InputError.
    """
    pieces, spans, rates, size, stop = [], [], set(), 0, None
    try:
        plan = Plan.read(part.plan)
        now = plan.present.settings
        for event in sorted(events, key=lambda event: event.position):
            _, values, settings, _ = waveform_of(event, plan, levels_of(part))
            factor = unit_factor(settings, now)
            if factor and all(settings.get(key) == now.get(key) for key in ("layout", "weights")):
                pieces.append(factor * filled(values))
                first = spans.pop()[0] if event.position == stop else size
                size, stop = size + len(values), event.position + event.count
                spans.append((first, size))
                rates.add(event.rate)
    except StateError as error:
        raise InputError(f"the events of {name!r} cannot be read: {error}") from None
    if not pieces:
        raise InputError(f"channel {name!r} has no event yet, or has events = 0")
    samples, (starts, stops) = np.concatenate(pieces), np.array(spans).T
    # Of the pieces themselves, and not of the jumps between them.
    steps = np.max([np.nan_to_num(joining.steps_of(one), posinf=0) for one in pieces], axis=0)
    joined = joining.join(samples, starts, stops, np.where(steps > 0, steps, np.inf)).samples
    gauges = joined.shape[1]
    names = [f"{name} {gauge + 1}" for gauge in range(gauges)] if gauges > 1 else [name]
    rate = rates.pop() if len(rates) == 1 else None
    return Signal(joined, names, [now.get("unit")] * gauges, rate)
