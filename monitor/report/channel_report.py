"""This module gathers the report of a monitored part from the database."""

from contextlib import suppress
from itertools import groupby

from strainwatch.models import StateError
from strainwatch.monitor.common.times import iso
from strainwatch.monitor.parts.plan import Plan
from strainwatch.monitor.report.page import MAX_WAVEFORMS, page_of
from strainwatch.monitor.schemas.correction import summarise_correction
from strainwatch.monitor.views.charts import charts_of, last_forecast
from strainwatch.monitor.views.events import with_waveform
from strainwatch.monitor.views.part_view import PartView
from strainwatch.monitor.views.spans import WHOLE_LIFE, Span
from strainwatch.monitor.views.trace import span_trace_of
from strainwatch.storage.rows import LIVE, Json

_MAX_ALERTS = 30


def report_of(view: PartView, span: Span = WHOLE_LIFE) -> bytes:
    """Returns the part's report for a span, as the bytes of an HTML file."""
    return page_of(view.part.summary.get("label") or view.name, [section_of(view, span)])


def section_of(view: PartView, span: Span) -> Json:
    """Returns the part's section for `page_of`."""
    part, name = view.part, view.name
    channel = part.summary or {"name": name}
    source = {
        "Channel": name,
        "Asset": channel.get("asset"),
        "Serial number": channel.get("serial"),
    }
    source |= {"Part": part.id, "Monitored since": iso(part.started)}
    source |= {"Replaced": iso(part.ended)} if part.ended else {}
    source["Topics"] = ", ".join(channel.get("stream", {}).get("topics", []))
    section: Json = {
        "channel": channel,
        "source": {key: text for key, text in source.items() if text is not None},
        "ended": part.ended,
        "clock": "utc",
        "clock_has_stepped_back": view.has_clock_stepped_back(),
        "has_open_inspection": any(
            alert.kind == "inspection" for alert in view.alerts(_MAX_ALERTS, only_open=True)
        ),
        "seconds": view.latest and view.latest.totals.get("duration"),
        "last_forecast": last_forecast(view),
        "charts": charts_of(view, span),
        "events": [],
        "settings": [],
        "alerts": _alerts(view, span),
    }
    with suppress(StateError):  # a corrupt record is reported as far as it can be read
        section |= _from_plan(view, Plan.read(part.plan), span)
        section["trace"] = span_trace_of(view, span, section["charts"])
    return section


def _from_plan(view: PartView, plan: Plan, span: Span) -> Json:
    """Returns what needs the part's plan: its events, settings and corrections."""
    events = []
    for i, event in enumerate(view.events(span)):
        found = view.event(event.position) if i < MAX_WAVEFORMS else None
        events.append(with_waveform(event, found[1]) if found else event.fields)
    live = [one for one in plan.sample_ranges() if one.origin == LIVE]
    return {
        "events": events,
        "settings": [
            {"values": settings, "from": next(ranges).first - plan.epochs[0].position}
            for settings, ranges in groupby(live, key=lambda one: one.settings)
        ],
        "corrections": [
            summarise_correction(correction).model_dump()
            for correction in view.corrections()
            if correction.state in ("applied", "undone")
        ],
    }


def _alerts(view: PartView, span: Span) -> list[Json]:
    """Returns the part's latest alerts of a span, oldest first."""
    own = [
        alert
        for alert in view.alerts(100 * _MAX_ALERTS)
        if alert.level != "cleared" and span.meets(*[alert.details.get("at") or alert.time] * 2)
    ]
    # Damage alerts are chosen first, so that many sensor alerts cannot push them out.
    chosen = sorted(own, key=lambda alert: (alert.kind == "damage", alert.time))[-_MAX_ALERTS:]
    return [
        {"time": alert.time, "level": alert.level, "message": alert.message}
        for alert in sorted(chosen, key=lambda alert: alert.time)
    ]
