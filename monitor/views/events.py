"""This module scores, orders and joins the events that are shown, from a file or from a stream."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from strainwatch.models import StateError
from strainwatch.models.corrections.change_settings import unit_factor
from strainwatch.models.events.scoring import scorer_for
from strainwatch.models.events.top_events import EventScore
from strainwatch.models.excerpts import fill_rejected
from strainwatch.models.shortening import joining
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.common.times import iso
from strainwatch.monitor.files.writing.signals import Signal
from strainwatch.monitor.parts.events import Waveform, offsets_of, waveform_of
from strainwatch.monitor.parts.plan import Plan
from strainwatch.monitor.schemas.event import EventSummary
from strainwatch.storage.rows import Json, Part, StoredEvent


class ScoredEvent(NamedTuple):
    """An event with its figures, ready to be shown."""

    position: int
    score: EventScore
    fields: Json  # the fields of an EventSummary, but with the times in seconds


def score_event(waveform: Waveform, score: EventScore, rate: float | None) -> ScoredEvent | None:
    """Works out an event's figures from its waveform. Returns None if it has no usable sample."""
    (position, _, times), values, settings, is_excluded = waveform
    if (figures := scorer_for(settings).figures(values)) is None:
        return None
    fields = {
        "id": position + figures.peak_index if score.overload is None else score.overload,
        "time": float(times[figures.peak_index]),
        "start": float(times.min()),
        "end": float(times.max()),
        "samples": len(times),
        "rate": rate,
        "unit": settings.get("unit"),
        "peak": figures.peak,
        "gauge": figures.gauge + 1,
        "max_range": figures.max_range,
        "life_used": figures.life_used,
        "damage": figures.damage,
        "overload": score.overload is not None,
        "excluded": is_excluded,
    }
    return ScoredEvent(position, score, fields)


def summarise_event(event: ScoredEvent) -> EventSummary:
    times = {key: iso(event.fields[key]) for key in ("time", "start", "end")}
    return EventSummary(**event.fields | times)


def shown_events(events: Iterable[ScoredEvent | None], limit: int) -> list[ScoredEvent]:
    """Returns the `limit` most damaging events and the `limit` latest overloads, worst first.

    `events` must be in their `StoredEvent.order`. Excluded events are left out.
    """
    included = [event for event in events if event and not event.fields["excluded"]]
    overloads = [event.position for event in included if event.fields["overload"]][::-1][:limit]
    included.sort(
        key=lambda event: (event.fields["life_used"] or 0.0, event.score.slope_3), reverse=True
    )
    return [event for i, event in enumerate(included) if i < limit or event.position in overloads]


def with_waveform(event: ScoredEvent, waveform: Waveform) -> Json:
    """Returns the event's fields, with each gauge's values and their seconds from its start."""
    times = waveform.segment.times
    return event.fields | {
        "times": (times - times.min()).round(6).tolist(),
        "values": waveform.values.T.tolist(),
    }


def events_as_signal(events: Sequence[StoredEvent], part: Part, name: str) -> Signal:
    """Returns the events in order of time as one signal, joined as `shorten` joins its bumps.

    Events from another layout of gauges than the present one are left out. It raises InputError if
    none is left, or if they cannot be read.
    """
    waveforms, spans, rates, size, stop = [], [], set(), 0, None
    try:
        plan = Plan.read(part.plan)
        present = plan.current_epoch.settings
        for event in sorted(events, key=lambda event: event.order):
            _, values, settings, _ = waveform_of(event, plan, offsets_of(part))
            factor = unit_factor(settings, present)
            same_layout = all(settings.get(k) == present.get(k) for k in ("layout", "weights"))
            if factor and same_layout:
                waveforms.append(factor * fill_rejected(values))
                first = spans.pop()[0] if event.position == stop else size
                size, stop = size + len(values), event.position + event.count
                spans.append((first, size))
                rates.add(event.rate)
    except StateError as error:
        raise InputError(f"the events of {name!r} cannot be read: {error}") from None
    if not waveforms:
        raise InputError(f"channel {name!r} has no event yet, or has events = 0")
    samples, (starts, stops) = np.concatenate(waveforms), np.array(spans).T
    # The steps are taken within each event, so that the jumps between events do not count.
    within = [np.nan_to_num(joining.max_join_steps(waveform), posinf=0) for waveform in waveforms]
    steps = np.max(within, axis=0)
    joined = joining.join(samples, starts, stops, np.where(steps > 0, steps, np.inf)).samples
    gauges = joined.shape[1]
    names = [f"{name} {gauge + 1}" for gauge in range(gauges)] if gauges > 1 else [name]
    rate = rates.pop() if len(rates) == 1 else None
    return Signal(joined, names, [present.get("unit")] * gauges, rate)
