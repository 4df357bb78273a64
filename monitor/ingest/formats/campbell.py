"""Campbell Scientific's CSIJSON, and the GeoJSON in which its loggers publish the same tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from strainwatch.models.conditioning.calibration import CAMPBELL_NO_VALUE
from strainwatch.monitor.ingest.formats.bounds import check_entries
from strainwatch.monitor.ingest.formats.series import (
    Collector,
    MalformedError,
    Series,
    label,
    stamp,
)

_RECORD_NUMBERS = 2**32  # a logger has no more; a larger one would show an absurd gap


def is_campbell(document: Any) -> bool:
    if not isinstance(document, dict):
        return False
    head, properties = document.get("head"), _properties(document)
    return (isinstance(head, dict) and "fields" in head) or "observationNames" in properties


def decode(document: Any) -> list[Series]:
    names, records = _table(document)
    check_entries(len(names) * len(records), "cells")
    points = Collector()
    for time, values, _ in records:
        when = stamp(time)
        for name, value in zip(names, values, strict=True):
            points.add((name,), value, when)
    numbers = [n if type(n) is int and 0 <= n < _RECORD_NUMBERS else None for _, _, n in records]
    return [
        replace(
            series,
            values=np.where(series.values == CAMPBELL_NO_VALUE, np.nan, series.values),
            numbers=numbers,
        )
        for series in points.series()
    ]


def _table(document: Any) -> tuple[list[str], list[tuple[Any, list[Any], Any]]]:
    """The fields' names, and each record's time, values and number."""
    fault = MalformedError("expected CSIJSON, with one value in each record for each field")
    try:
        if "head" in document:
            names = [field["name"] for field in document["head"]["fields"]]
            records = [(r.get("time"), r["vals"], r.get("no")) for r in document["data"]]
        else:
            names, observations = (
                _properties(document)[k] for k in ("observationNames", "observations")
            )
            records = [(time, values, None) for time, values in observations.items()]
    except (KeyError, TypeError, AttributeError):
        raise fault from None
    rows = [names, *(values for _, values, _ in records)]
    if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
        raise fault
    check_entries(len(names), "cells")
    if len(set(names := [label(name) for name in names])) < len(names):
        raise MalformedError("two of its CSIJSON fields have one name")
    return names, records


def _properties(document: dict[str, Any]) -> dict[str, Any]:
    properties = document.get("properties", document.get("Properties"))
    return properties if isinstance(properties, dict) else {}
