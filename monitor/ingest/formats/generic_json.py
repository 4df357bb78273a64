"""Any JSON: each number or list of numbers is a series, named by its path."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.monitor.ingest.block import HIGHEST_RATE, LOWEST_RATE
from strainwatch.monitor.ingest.formats import rows
from strainwatch.monitor.ingest.formats.bounds import check_count, check_entries
from strainwatch.monitor.ingest.formats.series import (
    Name,
    Series,
    Stamp,
    check_series,
    sample,
    samples,
    stamp,
)
from strainwatch.monitor.ingest.limits import MOST_SAMPLES, MOST_SERIES

_RATE_KEYS = ("rate", "fs", "sample_rate", "samplerate", "sampling_rate")
_LABEL_KEYS = ("name", "channel", "sensor", "sensor_id", "gauge", "tag", "metric")
_SPECIAL_KEYS = {*rows.TIME_NAMES, *_RATE_KEYS, *_LABEL_KEYS, "id"}

Keys = tuple[str, ...]  # from the document down to a position in a list
Stamps = Sequence[Stamp | None]


class _Context(NamedTuple):
    """A time or a rate holds for its object, and for all that is inside it."""

    stamps: Stamps = ()
    rate: float | None = None
    offered: bool = True


class _Part(NamedTuple):
    values: Floats | tuple[float]
    stamps: Stamps
    rate: float | None
    numeric: bool


def picked_lists(document: Any, fields: Sequence[str]) -> tuple[Keys, ...]:
    """The lists that fields such as `sensors.0.strain` pick from, whatever the position."""
    if not fields or (isinstance(document, list) and document and isinstance(document[0], list)):
        return ()  # rows have columns that are named by number anyway
    found = set()
    for field in fields:
        node, keys, first = document, field.split("."), _first_position(document)
        for depth, key in enumerate(keys):
            if isinstance(node, list) and key.isdecimal():
                found.add((*keys[:depth], "0"))
                position = int(key[:18]) - first
                node = node[position] if 0 <= position < len(node) else None
            else:
                node = node.get(key) if isinstance(node, dict) else None
            first = 0
    return tuple(sorted(found))


def decode(document: Any, lists: Sequence[Keys], *, may_hold_booleans: bool) -> list[Series]:
    for keys in lists:
        document = _by_position(document, keys, _first_position(document))
    walk = _Walk(may_hold_booleans)
    walk.visit(document, (), _Context())
    return [_joined(name, parts) for name, parts in walk.found.items()]


class _Walk:
    def __init__(self, may_hold_booleans: bool) -> None:
        self.found: dict[Name, list[_Part]] = {}
        self._may_hold_booleans = may_hold_booleans
        self._entries = self._samples = 0

    def visit(self, node: Any, path: Name, context: _Context) -> None:
        stamps = context.stamps
        if isinstance(node, dict):
            self._visit_object(node, path, context, listed=False)
        elif not isinstance(node, list):
            value = sample(node)
            values = (np.nan if value is None else value,)
            self._add(path, values, stamps[:1], context, numeric=value is not None)
        elif node and all(isinstance(record, dict) for record in node):
            for record in node:
                self._visit_object(record, path, context, listed=True)
        elif node and all(isinstance(row, list) for row in node):
            self._spend(sum(map(len, node)))
            for column in rows.columns(node, header=None):
                name, own = (*path, *column.name), column.stamps or stamps[:1]
                self._add(name, column.values, own, context, numeric=column.numeric)
        elif len(node) == 2 and rows.is_date(node[0]) and not isinstance(node[1], list | dict):
            self.visit(node[1], path, context._replace(stamps=[stamp(node[0])]))
        else:
            self._samples += len(node)
            check_count(self._samples, MOST_SAMPLES, "samples")
            numbers = samples(node, may_hold_booleans=self._may_hold_booleans)
            numeric = not node or any(sample(value) is not None for value in node)
            own = stamps if len(stamps) == len(node) else stamps[:1]
            self._add(path, numbers, own, context, numeric=numeric)

    def _visit_object(
        self, node: dict[str, Any], path: Name, context: _Context, *, listed: bool
    ) -> None:
        stamps, rate, offered = context
        keys = {folded: key for key in node if (folded := key.casefold()) in _SPECIAL_KEYS}
        aside: list[str] = []
        if keys:
            if time_keys := [keys[key] for key in rows.TIME_NAMES if key in keys][:1]:
                given, in_ms = node[time_keys[0]], rows.is_in_ms(time_keys[0])
                times = given if isinstance(given, list) else [given]
                self._spend(len(times))
                stamps = [stamp(time, in_ms=in_ms) for time in times]
            if rate_keys := [keys[key] for key in _RATE_KEYS if key in keys][:1]:
                hertz = sample(node[rate_keys[0]]) or 0
                rate = hertz if LOWEST_RATE <= hertz <= HIGHEST_RATE else rate
            # Readings such as {"sensor": "sg1", "value": 3} are told apart by that name. Outside
            # a list, "id" is as often the message's own.
            wanted = (*_LABEL_KEYS, "id") if listed else _LABEL_KEYS
            labels = [keys[k] for k in wanted if k in keys and type(node[keys[k]]) in (str, int)]
            if labels and (type(node[labels[0]]) is str or labels[0].casefold() != "id"):
                path = (*path, str(node[labels[0]]))
            aside, context = time_keys + rate_keys + labels[:1], _Context(stamps, rate, offered)
        for key, child in node.items():
            # "t" may be a temperature, so a field can still pick it; it is only never offered.
            self.visit(
                child, (*path, key), _Context(stamps, rate, False) if key in aside else context
            )

    def _add(
        self,
        name: Name,
        values: Floats | tuple[float],
        stamps: Stamps,
        context: _Context,
        *,
        numeric: bool,
    ) -> None:
        if (parts := self.found.get(name)) is None:
            check_series(name, len(self.found))
            parts = self.found[name] = []
        parts.append(_Part(values, stamps, context.rate, numeric and context.offered))

    def _spend(self, entries: int) -> None:
        self._entries += entries
        check_entries(self._entries, "cells and times")


def _first_position(document: Any) -> int:
    """A message that is one list of numbers is a row, so its columns count from 1."""
    return int(isinstance(document, list) and bool(document) and not isinstance(document[0], dict))


def _by_position(node: Any, keys: Keys, first: int = 0) -> Any:
    """Turn the list that the last key picks from into an object."""
    if len(keys) == 1 and isinstance(node, list):
        check_count(len(node), MOST_SERIES, "entries in a list that a field picks from")
        return {str(position): entry for position, entry in enumerate(node, first)}
    if len(keys) > 1 and isinstance(node, dict) and keys[0] in node:
        return node | {keys[0]: _by_position(node[keys[0]], keys[1:])}
    return node


def _joined(name: Name, parts: list[_Part]) -> Series:
    values, stamps, rate, numeric = parts[0]
    if len(parts) > 1:
        values = np.concatenate([part.values for part in parts])
        numeric = any(part.numeric for part in parts)
        stamps = [when for part in parts for when in part.stamps]
        stamps = stamps if len(stamps) == len(values) else stamps[:1]
    return Series(name, np.asarray(values, np.float64), stamps, rate, numeric=numeric)
