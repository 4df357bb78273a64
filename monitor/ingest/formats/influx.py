"""InfluxDB line protocol, and Telegraf's JSON for the same points.

A series is named by its measurement, its tags' values in the order of their keys, and its field.
"""

import re
from typing import Any

from strainwatch.monitor.ingest.formats.series import (
    Collector,
    MalformedError,
    Name,
    Series,
    label,
    stamp,
)
from strainwatch.monitor.ingest.limits import MOST_TAGS

# Each takes a whole run of plain characters in one step, since re keeps a record of every step.
_PLAIN = r"[^\\ ,=]*+"
_KEY = rf"(?=[^ ,=]){_PLAIN}(?:\\.{_PLAIN})*"
_VALUE = r'"[^\\"]*+(?:\\.[^\\"]*+)*"|[^ ,"]++'
_FIELD = rf"{_KEY}=(?:{_VALUE})"
_LINE = re.compile(
    rf"(?P<measurement>(?=[^ ,])[^\\ ,]*+(?:\\.[^\\ ,]*+)*)(?P<tags>(?:,{_KEY}={_KEY})*) ++"
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*)(?: ++(?P<time>-?[0-9]++))?"
)
_TAG = re.compile(rf",({_KEY})=({_KEY})")
_NEXT_FIELD = re.compile(rf"(?:^|,)({_KEY})=({_VALUE})")
_INTEGER = re.compile(r"[+-]?[0-9]++[iu]")


def is_line_protocol(text: str) -> bool:
    return "=" in text and bool(_LINE.fullmatch(next(iter(_lines(text)), "")))


def decode_lines(text: str) -> list[Series]:
    points = Collector()
    for line in _lines(text):
        if not (match := _LINE.fullmatch(line)):
            raise MalformedError(f"this is not line protocol: {line[:60]!r}")
        tags = {_plain(key): _plain(value) for key, value in _TAG.findall(match["tags"])}
        name, when = _name(_plain(match["measurement"]), tags), stamp(match["time"] or "none")
        for key, value in _NEXT_FIELD.findall(match["fields"]):
            number = value[:-1] if _INTEGER.fullmatch(value) else value.strip('"') or "empty"
            points.add((*name, _plain(key)), number, when)
    return points.series()


def is_telegraf(document: Any) -> bool:
    metrics = _metrics(document)
    return bool(metrics) and all(
        isinstance(metric, dict) and isinstance(metric.get("fields"), dict) and "name" in metric
        for metric in metrics
    )


def decode_telegraf(document: Any) -> list[Series]:
    if not is_telegraf(document):
        raise MalformedError('expected Telegraf metrics, each with "name" and "fields"')
    points = Collector()
    for metric in _metrics(document):
        tags = metric.get("tags")
        name = _name(label(metric["name"]), tags if isinstance(tags, dict) else {})
        when = stamp(metric.get("timestamp"))
        for key, value in metric["fields"].items():
            points.add((*name, key), value, when)
    return points.series()


def _metrics(document: Any) -> list[Any]:
    batch = document.get("metrics", [document]) if isinstance(document, dict) else document
    return batch if isinstance(batch, list) else []


def _lines(text: str) -> list[str]:
    lines = (line.strip() for line in text.split("\n"))
    return [line for line in lines if line and not line.startswith("#")]


def _name(measurement: str, tags: dict[str, Any]) -> Name:
    if len(tags) > MOST_TAGS:
        raise MalformedError(f"a point is beyond the limit of {MOST_TAGS} tags")
    return (measurement, *(label(tags[key]) for key in sorted(tags)))


def _plain(text: str) -> str:
    return re.sub(r"\\([ ,=\\])", r"\1", text) if "\\" in text else text
