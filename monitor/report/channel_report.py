"""The report of a live channel's part, from the database."""

from contextlib import suppress

from strainwatch.models import StateError
from strainwatch.monitor.channels.events import with_waveform
from strainwatch.monitor.record.plan import Plan
from strainwatch.monitor.record.summary import summarise_correction
from strainwatch.monitor.report.page import WAVEFORMS, page_of
from strainwatch.monitor.times import iso
from strainwatch.monitor.web.dashboard.charts import charts_of
from strainwatch.monitor.web.dashboard.trace import long_trace_of
from strainwatch.monitor.web.records import Record
from strainwatch.storage import corrections, queries
from strainwatch.storage.records import Json

_MOST_ALERTS, _MOST_CORRECTIONS = 30, 1000


def report_of(record: Record) -> bytes:
    part, name = record.part, record.name
    channel = part.summary or {"name": name}
    source = {"Channel": name, "Part": part.id, "Monitored since": iso(part.started)}
    source |= {"Replaced": iso(part.ended)} if part.ended else {}
    source["Topics"] = ", ".join(channel.get("stream", {}).get("topics", []))
    section: Json = {
        "channel": channel,
        "source": source,
        "clock": "utc",
        "seconds": record.latest and record.latest.totals.get("duration"),
        "charts": charts_of(record),
        "events": [],
        "settings": [],
        "alerts": _alerts(record),
    }
    with suppress(StateError):  # a damaged record is reported as far as it can be read
        section |= _by_the_plan(record, Plan.read(part.plan))
    return page_of(channel.get("label") or name, [section])


def _by_the_plan(record: Record, plan: Plan) -> Json:
    events = []
    for i, event in enumerate(record.events()):
        found = record.event(event.position) if i < WAVEFORMS else None
        events.append(with_waveform(*found) if found else event.plain)
    entered = {one.number for _, some in plan for one in some}
    first, part = plan.epochs[0].number, record.part
    made = [
        summarise_correction(one).model_dump()
        for one in corrections.latest(record.database, record.name, _MOST_CORRECTIONS)
        if one.state in ("applied", "undone")
        and (one.number in entered or (one.number > first and one.time < (part.ended or 1e300)))
    ]
    return {
        "trace": long_trace_of(record, plan),
        "events": events,
        "settings": [
            {"values": epoch.settings, "from": epoch.position - plan.epochs[0].position}
            for epoch in plan.epochs
        ],
        "corrections": made,
    }


def _alerts(record: Record) -> list[Json]:
    found = queries.latest_alerts(record.database, record.name, 100 * _MOST_ALERTS)
    own = [alert for alert in found if alert.part == record.part.id and alert.level != "cleared"]
    # A crowd of sensor alerts must not push out those of the damage.
    chosen = sorted(own, key=lambda alert: (alert.kind == "damage", alert.time))[-_MOST_ALERTS:]
    return [
        {"time": alert.time, "level": alert.level, "message": alert.message}
        for alert in sorted(chosen, key=lambda alert: alert.time)
    ]
