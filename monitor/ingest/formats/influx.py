"""This module decodes InfluxDB line protocol, and Telegraf's JSON for the same points.

A series is named by its measurement, its tags' values in the order of their keys, and its field.
"""

import re
from typing import Any

from strainwatch.monitor.ingest.formats.series import (
    MalformedError,
    Series,
    SeriesBuilder,
    SeriesName,
    name_part,
    parse_timestamp,
)
from strainwatch.monitor.ingest.limits import MAX_TAGS

# Each pattern takes all adjacent plain characters in one step, since `re` remembers every step.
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
    builder = SeriesBuilder()
    for line in _lines(text):
        if not (match := _LINE.fullmatch(line)):
            raise MalformedError(f"this is not line protocol: {line[:60]!r}")
        tags = {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(match["tags"])}
        name = _name(_unescaped(match["measurement"]), tags)
        timestamp = parse_timestamp(match["time"] or "none")
        for key, value in _NEXT_FIELD.findall(match["fields"]):
            number = value[:-1] if _INTEGER.fullmatch(value) else value.strip('"') or "empty"
            builder.add((*name, _unescaped(key)), number, timestamp)
    return builder.series()


def is_telegraf(document: Any) -> bool:
    metrics = _metrics(document)
    return bool(metrics) and all(
        isinstance(metric, dict) and isinstance(metric.get("fields"), dict) and "name" in metric
        for metric in metrics
    )


def decode_telegraf(document: Any, _received: float) -> list[Series]:
    if not is_telegraf(document):
        raise MalformedError('expected Telegraf metrics, each with "name" and "fields"')
    builder = SeriesBuilder()
    for metric in _metrics(document):
        tags = metric.get("tags")
        name = _name(name_part(metric["name"]), tags if isinstance(tags, dict) else {})
        timestamp = parse_timestamp(metric.get("timestamp"))
        for key, value in metric["fields"].items():
            builder.add((*name, key), value, timestamp)
    return builder.series()


def _metrics(document: Any) -> list[Any]:
    batch = document.get("metrics", [document]) if isinstance(document, dict) else document
    return batch if isinstance(batch, list) else []


def _lines(text: str) -> list[str]:
    lines = (line.strip() for line in text.split("\n"))
    return [line for line in lines if line and not line.startswith("#")]


def _name(measurement: str, tags: dict[str, Any]) -> SeriesName:
    if len(tags) > MAX_TAGS:
        raise MalformedError(f"a point is beyond the limit of {MAX_TAGS} tags")
    return (measurement, *(name_part(tags[key]) for key in sorted(tags)))


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ ,=\\])", r"\1", text) if "\\" in text else text
