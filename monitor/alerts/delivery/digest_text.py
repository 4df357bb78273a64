"""The text of a message to people: short, the worst first, and enough to act on from a phone."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from strainwatch.monitor.alerts.notifier import Message
from strainwatch.monitor.times import iso
from strainwatch.monitor.words import duration, percent
from strainwatch.storage.records import Alert, Json

_LEVELS = ("failed", "critical", "warning", "cleared")
_KINDS = {
    "damage": "life used",
    "forecast": "critical damage due",
    "rate": "damage rate jumped",
    "overload": "overload",
    "service": "counting stopped",
}
_MOST_IN_FULL = 3  # channels with the same news, beyond which they share a paragraph
_MOST_NAMED = 5
_LONGEST_LINE = 400


def compose(
    alerts: Sequence[Alert], channels: Sequence[Json], link: str, *, reminder: bool = False
) -> Message:
    """`alerts` come oldest first, and `channels` are the committed summaries."""
    known: dict[str, Json] = defaultdict(dict, {one["name"]: one for one in channels if one})
    # Damage is left out, since its earlier alerts are only the lower levels.
    counts = Counter(alert.matter for alert in alerts if alert.kind != "damage")
    latest = sorted(
        {alert.matter: alert for alert in alerts}.values(),
        key=lambda one: (_LEVELS.index(one.level), -(known[one.channel].get("life_used") or 0)),
    )
    alike: dict[tuple[str, str], dict[str, Alert]] = defaultdict(dict)
    for alert in latest:
        alike[alert.level, _news(alert)].setdefault(alert.channel, alert)
    paragraphs: dict[str | tuple[str, str], list[Alert]] = defaultdict(list)
    for alert in latest:
        group = alert.level, _news(alert)
        paragraphs[group if len(alike[group]) > _MOST_IN_FULL else alert.channel].append(alert)

    texts = []
    for key, found in paragraphs.items():
        if isinstance(key, str):
            said = [_said(alert, counts[alert.matter]) for alert in found]
            lines = [*said, *_facts(key, known[key]), f"{link}/#/channel/{key}"]
            if events := [one.details["event"] for one in found if "event" in one.details]:
                lines[-1] += f"/event/{events[0]}"
        else:
            lines = [*_crowd(list(alike[key].values()), known), f"{link}/"]
        texts.append("\n".join(map(_one_line, lines)))
    if reminder:
        texts.append("This repeats until it is acknowledged.")
    return Message(latest[0].level, _title(latest, reminder), "\n\n".join(texts))


def _title(latest: Sequence[Alert], reminder: bool) -> str:
    worst = latest[0]
    same = {one.channel for one in latest if (one.level, _news(one)) == (worst.level, _news(worst))}
    others = len({one.channel for one in latest} - same)
    who = worst.channel if len(same) == 1 else f"{len(same)} gauges"
    title = f"{worst.level.upper()}: {who}, {_news(worst)}"
    return "Still " * reminder + title + (f" (and {others} more)" if others else "")


def _news(alert: Alert) -> str:
    if fault := alert.details.get("fault"):
        return f"no longer {fault}" if alert.level == "cleared" else str(fault)
    if "withdraws" in alert.details:
        return "alert withdrawn"
    if (alert.kind, alert.level) == ("service", "cleared"):
        return "counting again"
    return _KINDS.get(alert.kind, alert.kind)


def _said(alert: Alert, count: int) -> str:
    more = f", the last of {count} alerts about this" if count > 1 else ""
    return f"{alert.message} ({iso(alert.time)[:16].replace('T', ' ')} UTC{more})"


def _facts(name: str, channel: Json) -> Iterator[str]:
    if label := channel.get("label"):
        yield f"Part: {label}"
    yield f"Gauge: {name}"
    if channel.get("life_used") is not None:
        yield f"Model: {channel['governing_model']}"
        yield f"Life used: {percent(channel['life_used'])}"
        yield f"Time left: {_time_left(channel)}"


def _crowd(alerts: Sequence[Alert], known: dict[str, Json]) -> Iterator[str]:
    yield f"{alerts[0].level.capitalize()} on {len(alerts)} gauges: {_news(alerts[0])}."
    for alert in alerts[:_MOST_NAMED]:
        channel = known[alert.channel]
        line = f"{channel['label']} ({alert.channel})" if channel.get("label") else alert.channel
        if alert.kind not in ("sensor", "service") and channel.get("life_used") is not None:
            line += f": {percent(channel['life_used'])} used by {channel['governing_model']}"
            line += f", time left {_time_left(channel)}"
        yield f"- {line}"
    if len(alerts) > _MOST_NAMED:
        yield f"- and {len(alerts) - _MOST_NAMED} more"


def _time_left(channel: Json) -> str:
    forecast = channel.get("forecast") or {}
    if channel["life_used"] >= 1:
        return "none"
    spans = []
    for goal in ("critical", "failure"):
        if (left := forecast.get(f"to_{goal}")) and left["seconds"]:
            high = "more" if left["high"] is None else duration(left["high"])
            spread = f"{duration(left['low'])} {'or' if left['high'] is None else 'to'} {high}"
            spans.append(f"{duration(left['seconds'])} to {goal} ({spread})")
    why = f" ({forecast['unknown']})" if forecast.get("unknown") else ""
    return ", ".join(spans) or f"unknown{why}"


def _one_line(text: str) -> str:
    """A label must not pose as a line of the message."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= _LONGEST_LINE else f"{text[:_LONGEST_LINE]}…"
