"""This module finds the MQTT filters that overlap, which means that some topic matches both."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

_Shape = tuple[bool, ...]  # which topic levels are +


class Overlaps:
    """An index of many filters, in which those that overlap a given one are found quickly.

    A filter's shape says which of its topic levels are +. A search costs one look-up for each
    shape, however many filters have that shape.
    """

    def __init__(self, filters: Iterable[str]) -> None:
        self._by_shape: dict[_Shape, list[str]] = defaultdict(list)
        for filter_ in filters:
            self._by_shape[_shape(filter_.split("/"))].append(filter_)
        self._tables: dict[_Shape, list[tuple[list[int], dict[str, list[str]]]]] = {}

    def of(self, filter_: str) -> Iterator[str]:
        """Yields the indexed filters that overlap this filter, which may be a plain topic."""
        levels = filter_.split("/")
        for fixed, table in self._tables_for(_shape(levels)):
            yield from table.get(_key(levels, fixed), ())

    def _tables_for(self, shape: _Shape) -> list[tuple[list[int], dict[str, list[str]]]]:
        """Returns a look-up table for each indexed shape that is as long as this one.

        Each comes with the topic levels that are + in neither shape, and is keyed by their values.
        """
        if (tables := self._tables.get(shape)) is None:
            tables = []
            for other in (other for other in self._by_shape if len(other) == len(shape)):
                fixed = [at for at in range(len(shape)) if not (shape[at] or other[at])]
                table = defaultdict(list)
                for filter_ in self._by_shape[other]:
                    table[_key(filter_.split("/"), fixed)].append(filter_)
                tables.append((fixed, dict(table)))
            if tables:  # or topics of ever new lengths would be remembered
                self._tables[shape] = tables
        return tables


def group_overlapping(filter_sets: Sequence[list[str]]) -> list[list[str]]:
    """Merges the sets of filters that overlap, directly or through others, into groups.

    Returns each group's filters, sorted. The groups are in the order of their first sets.
    """
    sets_with = defaultdict(list)
    for filter_set in filter_sets:
        for filter_ in filter_set:
            sets_with[filter_].append(filter_set)
    overlaps, seen, groups = Overlaps(sets_with), set(), []
    for first in sets_with:
        group, waiting = [], [first]
        while waiting:
            if (filter_ := waiting.pop()) not in seen:
                seen.add(filter_)
                group.append(filter_)
                waiting += overlaps.of(filter_)
                waiting += (other for filter_set in sets_with[filter_] for other in filter_set)
        if group:
            groups.append(sorted(group))
    return groups


def _shape(levels: list[str]) -> _Shape:
    return tuple(level == "+" for level in levels)


def _key(levels: list[str], fixed: list[int]) -> str:
    return "/".join([levels[at] for at in fixed])
