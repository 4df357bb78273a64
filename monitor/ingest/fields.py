"""This module finds the series of a message that a channel's `field` means."""

from collections import defaultdict
from functools import cached_property
from itertools import islice

from strainwatch.monitor.ingest.formats.detect import Decoded
from strainwatch.monitor.ingest.formats.series import MalformedError, Series, SeriesName

# Without a field, a series of one of these names is taken. Any other could be a temperature.
_DEFAULT_NAMES = ("strain", "value", "values", "val", "v", "data", "samples", "reading")
_MAX_UNINDEXED = 16  # series, which are quicker to search than to index
_MAX_LISTED = 20  # names in an error


def dotted(name: SeriesName) -> str:
    """Returns a series' name as a `field` spells it."""
    # JSON can spell a lone surrogate, which could not be stored.
    return ".".join(name).encode(errors="backslashreplace").decode()


class SeriesFinder:
    """Finds series by field in one decoded message.

    Many channels may search one message of many series, so it builds a look-up table for those.
    """

    def __init__(self, decoded: Decoded) -> None:
        self.format, self.series = decoded

    def find(self, field: str | None, channel: str) -> Series | None:
        """Returns the series that fits the field best, or None if none fits.

        Without a field, it takes the nameless series, or else one named like the channel, or else
        one with a default name. Raises MalformedError if several fit equally well.
        """
        found = self.series
        if found and not found[0].name and (field is None or (field == "1" and len(found) == 1)):
            return found[0]
        if field is not None:
            return _best_match(self._candidates(field), field)
        if found and not found[-1].name:  # where most formats put it
            return found[-1]
        if self._nameless:
            return self._nameless
        numeric = [series for series in self._candidates(channel) if series.numeric]
        return _best_match(numeric, channel) or _only(self._with_default_name, "no field")

    @cached_property
    def suggested_fields(self) -> list[str]:
        """The first few names that a field could give, for an error message."""
        return list(
            islice((dotted(s.name) for s in self.series if s.numeric and s.name), _MAX_LISTED)
        )

    @cached_property
    def _nameless(self) -> Series | None:
        return next((series for series in self.series if not series.name), None)

    @cached_property
    def _with_default_name(self) -> list[Series]:
        return [series for series in self.series if series.name[-1].casefold() in _DEFAULT_NAMES]

    def _candidates(self, field: str) -> list[Series]:
        """Returns all series that fit the field, and perhaps some others."""
        if len(self.series) <= _MAX_UNINDEXED:
            return self.series
        lookup = self._lookup
        rarest = min((lookup.get(part, []) for part in field.split(".")), key=len)
        indexes = {*lookup.get(_hash_without_dots(field), []), *lookup.get(field, []), *rarest}
        return [self.series[index] for index in sorted(indexes)]

    @cached_property
    def _lookup(self) -> dict[str | int, list[int]]:
        """The indexes of the series, by each part of their names and by a hash of the whole."""
        lookup: dict[str | int, list[int]] = defaultdict(list)
        for index, series in enumerate(self.series):
            lookup[_hash_without_dots(dotted(series.name))].append(index)
            for part in series.name:
                lookup[part].append(index)
        return lookup


def _hash_without_dots(name: str) -> int:
    return hash(name.replace(".", ""))


def _best_match(found: list[Series], field: str) -> Series | None:
    """Returns the series whose whole name is the field, or else one that has all its parts."""
    if not found:
        return None
    exact = [series for series in found if field in (dotted(series.name), "".join(series.name))]
    if exact:
        return _only(exact, repr(field))
    partial = [series for series in found if _has_in_order(series.name, field)]
    return _only([series for series in partial if series.numeric] or partial, repr(field))


def _has_in_order(name: SeriesName, field: str) -> bool:
    parts = iter(name)
    return field in name or all(part in parts for part in field.split("."))


def _only(matches: list[Series], what: str) -> Series | None:
    if len(matches) > 1:
        names = [dotted(series.name) for series in matches[:_MAX_LISTED]]
        raise MalformedError(
            f"{what} fits several series; set the channel's field to one of {names}"
        )
    return matches[0] if matches else None
