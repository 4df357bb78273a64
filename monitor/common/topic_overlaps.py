"""Finds, among many MQTT filters, those that share a topic with another."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

_Shape = tuple[bool, ...]  # which levels are +


class Overlaps:
    """A search costs a look-up for each shape of filter, however many filters have that shape."""

    def __init__(self, filters: Iterable[str]) -> None:
        self._by_shape: dict[_Shape, list[str]] = defaultdict(list)
        for filter_ in filters:
            self._by_shape[_shape(filter_.split("/"))].append(filter_)
        self._tables: dict[_Shape, list[tuple[list[int], dict[str, list[str]]]]] = {}

    def of(self, filter_: str) -> Iterator[str]:
        """A topic is a filter too."""
        levels = filter_.split("/")
        for fixed, table in self._tables_for(_shape(levels)):
            yield from table.get(_key(levels, fixed), ())

    def _tables_for(self, shape: _Shape) -> list[tuple[list[int], dict[str, list[str]]]]:
        """For each shape of that length: the levels without a + in either, and filters by those."""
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


def joined(units: Sequence[list[str]]) -> list[list[str]]:
    """The filters of each group of units that overlap, in the order of each group's first."""
    units_with = defaultdict(list)
    for unit in units:
        for filter_ in unit:
            units_with[filter_].append(unit)
    overlaps, seen, groups = Overlaps(units_with), set(), []
    for first in units_with:
        group, waiting = [], [first]
        while waiting:
            if (filter_ := waiting.pop()) not in seen:
                seen.add(filter_)
                group.append(filter_)
                waiting += overlaps.of(filter_)
                waiting += (other for unit in units_with[filter_] for other in unit)
        if group:
            groups.append(sorted(group))
    return groups


def _shape(levels: list[str]) -> _Shape:
    return tuple(level == "+" for level in levels)


def _key(levels: list[str], fixed: list[int]) -> str:
    return "/".join([levels[at] for at in fixed])
