"""This module decodes JSON of no particular format.

Each number, or list of numbers, is a series that is named by its path.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.config.formats import MAX_RATE, MIN_RATE
from strainwatch.monitor.ingest.formats import delimited_text
from strainwatch.monitor.ingest.formats.limit_checks import check_count, check_entries
from strainwatch.monitor.ingest.formats.series import (
    Series,
    SeriesName,
    Timestamp,
    check_series,
    parse_sample,
    parse_samples,
    parse_timestamp,
)
from strainwatch.monitor.ingest.limits import MAX_SAMPLES, MAX_SERIES

_RATE_KEYS = ("rate", "fs", "sample_rate", "samplerate", "sampling_rate")
_LABEL_KEYS = ("name", "channel", "sensor", "sensor_id", "gauge", "tag", "metric")
_SPECIAL_KEYS = {*delimited_text.TIME_NAMES, *_RATE_KEYS, *_LABEL_KEYS, "id"}

Keys = tuple[str, ...]  # from the document down to an index in a list
Timestamps = Sequence[Timestamp | None]


class _Scope(NamedTuple):
    """The times and the rate of an object, which hold for all that is inside it."""

    timestamps: Timestamps = ()
    rate: float | None = None
    may_be_samples: bool = True  # False under a key that holds a time, a rate or a name


class _Fragment(NamedTuple):
    """The values that one place in the document adds to a series."""

    values: Floats | tuple[float]
    timestamps: Timestamps
    rate: float | None
    numeric: bool


def picked_lists(document: Any, fields: Sequence[str]) -> tuple[Keys, ...]:
    """Returns the paths of the lists that fields such as `sensors.0.strain` pick from.

    Each path ends in "0" whatever the index, so that channels which pick from one list can share a
    decoding.
    """
    if not fields or (isinstance(document, list) and document and isinstance(document[0], list)):
        return ()  # rows have columns that are named by number anyway
    found = set()
    for field in fields:
        node, keys, first = document, field.split("."), _first_index(document)
        for depth, key in enumerate(keys):
            if isinstance(node, list) and key.isdecimal():
                found.add((*keys[:depth], "0"))
                index = int(key[:18]) - first
                node = node[index] if 0 <= index < len(node) else None
            else:
                node = node.get(key) if isinstance(node, dict) else None
            first = 0
    return tuple(sorted(found))


def decode(document: Any, lists: Sequence[Keys], *, may_hold_booleans: bool) -> list[Series]:
    """Returns the document's series. Each element of the picked `lists` is named by its index."""
    for keys in lists:
        document = _list_to_object(document, keys, _first_index(document))
    walker = _SeriesWalker(may_hold_booleans)
    walker.visit(document, (), _Scope())
    return [_join_fragments(name, fragments) for name, fragments in walker.found.items()]


class _SeriesWalker:
    """Walks through a document, and gathers the fragments of each series in `found`."""

    def __init__(self, may_hold_booleans: bool) -> None:
        self.found: dict[SeriesName, list[_Fragment]] = {}
        self._may_hold_booleans = may_hold_booleans
        self._entries = self._samples = 0

    def visit(self, node: Any, path: SeriesName, scope: _Scope) -> None:
        timestamps = scope.timestamps
        if isinstance(node, dict):
            self._visit_object(node, path, scope, in_list=False)
        elif not isinstance(node, list):
            value = parse_sample(node)
            values = (np.nan if value is None else value,)
            self._add(path, values, timestamps[:1], scope, numeric=value is not None)
        elif node and all(isinstance(element, dict) for element in node):
            for element in node:
                self._visit_object(element, path, scope, in_list=True)
        elif node and all(isinstance(row, list) for row in node):
            self._count_entries(sum(map(len, node)))
            for column in delimited_text.columns(node, header=None):
                name, own = (*path, *column.name), column.timestamps or timestamps[:1]
                self._add(name, column.values, own, scope, numeric=column.numeric)
        elif (
            len(node) == 2
            and delimited_text.is_date(node[0])
            and not isinstance(node[1], list | dict)
        ):
            self.visit(node[1], path, scope._replace(timestamps=[parse_timestamp(node[0])]))
        else:
            self._samples += len(node)
            check_count(self._samples, MAX_SAMPLES, "samples")
            numbers = parse_samples(node, may_hold_booleans=self._may_hold_booleans)
            numeric = not node or any(parse_sample(value) is not None for value in node)
            own = timestamps if len(timestamps) == len(node) else timestamps[:1]
            self._add(path, numbers, own, scope, numeric=numeric)

    def _visit_object(
        self, node: dict[str, Any], path: SeriesName, scope: _Scope, *, in_list: bool
    ) -> None:
        timestamps, rate, may_be_samples = scope
        keys = {folded: key for key in node if (folded := key.casefold()) in _SPECIAL_KEYS}
        metadata_keys: list[str] = []
        if keys:
            if time_keys := [keys[key] for key in delimited_text.TIME_NAMES if key in keys][:1]:
                given, in_ms = node[time_keys[0]], delimited_text.is_in_ms(time_keys[0])
                times = given if isinstance(given, list) else [given]
                self._count_entries(len(times))
                timestamps = [parse_timestamp(time, in_ms=in_ms) for time in times]
            if rate_keys := [keys[key] for key in _RATE_KEYS if key in keys][:1]:
                hertz = parse_sample(node[rate_keys[0]]) or 0
                rate = hertz if MIN_RATE <= hertz <= MAX_RATE else rate
            # Readings such as {"sensor": "sg1", "value": 3} are told apart by that name. Outside
            # a list, "id" is as often the message's own.
            wanted = (*_LABEL_KEYS, "id") if in_list else _LABEL_KEYS
            labels = [keys[k] for k in wanted if k in keys and type(node[keys[k]]) in (str, int)]
            if labels and (type(node[labels[0]]) is str or labels[0].casefold() != "id"):
                path = (*path, str(node[labels[0]]))
            metadata_keys = time_keys + rate_keys + labels[:1]
            scope = _Scope(timestamps, rate, may_be_samples)
        for key, child in node.items():
            # "t" may be a temperature, so a field can still pick it. It is only never suggested.
            child_scope = _Scope(timestamps, rate, False) if key in metadata_keys else scope
            self.visit(child, (*path, key), child_scope)

    def _add(
        self,
        name: SeriesName,
        values: Floats | tuple[float],
        timestamps: Timestamps,
        scope: _Scope,
        *,
        numeric: bool,
    ) -> None:
        if (fragments := self.found.get(name)) is None:
            check_series(name, len(self.found))
            fragments = self.found[name] = []
        fragments.append(
            _Fragment(values, timestamps, scope.rate, numeric and scope.may_be_samples)
        )

    def _count_entries(self, entries: int) -> None:
        self._entries += entries
        check_entries(self._entries, "cells and times")


def _first_index(document: Any) -> int:
    """Returns 1 for a message that is one list of numbers, whose columns count from 1, else 0."""
    return int(isinstance(document, list) and bool(document) and not isinstance(document[0], dict))


def _list_to_object(node: Any, keys: Keys, first: int = 0) -> Any:
    """Turns the list that the last key picks from into an object whose keys are the indexes."""
    if len(keys) == 1 and isinstance(node, list):
        check_count(len(node), MAX_SERIES, "entries in a list that a field picks from")
        return {str(index): element for index, element in enumerate(node, first)}
    if len(keys) > 1 and isinstance(node, dict) and keys[0] in node:
        return node | {keys[0]: _list_to_object(node[keys[0]], keys[1:])}
    return node


def _join_fragments(name: SeriesName, fragments: list[_Fragment]) -> Series:
    values, timestamps, rate, numeric = fragments[0]
    if len(fragments) > 1:
        values = np.concatenate([fragment.values for fragment in fragments])
        numeric = any(fragment.numeric for fragment in fragments)
        timestamps = [timestamp for fragment in fragments for timestamp in fragment.timestamps]
        timestamps = timestamps if len(timestamps) == len(values) else timestamps[:1]
    return Series(name, np.asarray(values, np.float64), timestamps, rate, numeric=numeric)
