"""How a part's samples are to be read: its settings over time, and its corrections.

With the archive, the plan determines the part's whole record. A *position* counts a channel's
samples from its first. Imported files take the positions just below the part's first.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from strainwatch.models import Analysis, SettingsError, StateError
from strainwatch.models.kernel import Floats
from strainwatch.models.record.editing import Flags
from strainwatch.models.units import find_unit
from strainwatch.storage.archive import Entry
from strainwatch.storage.records import LIVE, Json

# What turns a stream's raw readings into its unit. A file in a known unit has been through it.
_CONDITIONING = {"bridge", "gauge_factor", "offset", "zero", "thermal_output", "zero_temperature"}
_CONDITIONING |= {"low_pass", "high_pass", "rate"}


class DamagedPlanError(StateError):
    pass


class Entered(BaseModel):
    number: int  # of the correction that made it; 0 for a channel's first settings


class Epoch(Entered):
    position: int
    declared: Json  # as the user gave them
    settings: Json  # with the defaults that held then

    @classmethod
    def of(cls, number: int, position: int, declared: Json) -> Self:
        settings = Analysis(**declared).settings
        return cls(number=number, position=position, declared=declared, settings=settings)


class Exclusion(Entered):
    """A span of time. Its positions keep it from other parts, and from a clock that repeats."""

    start: float
    end: float
    first: int
    stop: int
    is_open: bool  # the stream has yet to pass its end, and `stop` will then move there


class Rezero(Entered):
    position: int
    step: list[float] | None  # raw; without it, the samples on both sides are taken to be level


class Import(Entered):
    count: int
    start: float
    end: float
    dated: bool
    digest: str
    unit: str | None  # None for raw readings, as the stream gives them

    def settings(self, of_stream: Json) -> Json:
        return of_stream if self.unit is None else in_unit(of_stream, self.unit)


class Stretch(NamedTuple):
    """Samples from one tape, under one set of settings."""

    number: int
    tape: int
    first: int
    stop: int | None  # None for the stretch that is still growing
    settings: Json

    @property
    def offset(self) -> int:
        """From a place on its tape to a position."""
        return 0 if self.tape == LIVE else self.first


class Plan(BaseModel):
    epochs: list[Epoch] = Field(min_length=1)
    imports: list[Import] = []  # in order of time
    exclusions: list[Exclusion] = []
    rezeros: list[Rezero] = []

    @classmethod
    def read(cls, stored: Json) -> Self:
        try:
            return cls.model_validate(stored)
        except ValidationError:
            raise DamagedPlanError("the part's settings in the database are damaged") from None

    @property
    def present(self) -> Epoch:
        return self.epochs[-1]

    @property
    def first(self) -> int:
        return self.epochs[0].position - sum(file.count for file in self.imports)

    def stretches(self) -> list[Stretch]:
        found, first = [], self.first
        for file in self.imports:
            settings = file.settings(self.epochs[0].settings)
            found.append(Stretch(file.number, file.number, first, first + file.count, settings))
            first += file.count
        stops = [*(epoch.position for epoch in self.epochs[1:]), None]
        for epoch, stop in zip(self.epochs, stops, strict=True):
            found.append(Stretch(epoch.number, LIVE, epoch.position, stop, epoch.settings))
        return found

    def locate(self, entries: Iterable[Entry]) -> list[Entry]:
        """Those of the channel's pieces that hold this part's samples, by their positions."""
        offsets = {stretch.tape: stretch.offset for stretch in self.stretches()}
        begun = self.epochs[0].position
        own = [
            entry._replace(position=entry.position + offsets[entry.tape])
            for entry in entries
            if entry.tape in offsets and (entry.tape != LIVE or entry.position >= begun)
        ]
        return sorted(own, key=lambda entry: entry.position)

    def epoch_at(self, position: int) -> Epoch:
        return next((e for e in reversed(self.epochs) if e.position <= position), self.epochs[0])

    def excludes(self, times: Floats, first: int) -> Flags | None:
        """Of one tape's samples from the position `first` on. None where it excludes none.

        An open exclusion closes when they pass its end.
        """
        if not self.exclusions:
            return None
        dropped, earliest, latest = np.zeros(len(times), bool), times.min(), times.max()
        for span in self.exclusions:
            if span.is_open and latest > span.end:
                skipped = max(span.stop - first, 0)
                if len(beyond := np.flatnonzero(times[skipped:] > span.end)):
                    span.stop, span.is_open = first + skipped + int(beyond[0]), False
            if span.start <= latest and earliest <= span.end:
                own = self._reach_of(span, first, len(times))
                dropped[own] |= (span.start <= times[own]) & (times[own] <= span.end)
        return dropped if dropped.any() else None

    def _reach_of(self, span: Exclusion, first: int, count: int) -> slice:
        position, files = self.first, {file.number for file in self.imports}
        for file in self.imports:
            if first < (position := position + file.count):
                # The times of a file without a date are made up, to end where monitoring begins.
                is_meant = span.number not in files and (file.dated or span.end < file.end)
                return slice(count if is_meant else 0)
        return slice(
            max(span.first - first, 0), count if span.is_open else max(span.stop - first, 0)
        )

    def without(self, number: int) -> Self:
        kept = {key: [one for one in entered if one.number != number] for key, entered in self}
        return self.model_copy(update=kept)


def in_unit(settings: Json, unit: str) -> Json:
    """A channel's settings for values that are already in a unit."""
    own = settings.get("unit")
    given, wanted = find_unit(unit), find_unit(own or "")
    if given and wanted and given.quantity == wanted.quantity:
        scale = given.factor / wanted.factor
    elif own in (unit, None):
        scale = 1.0
    else:
        raise SettingsError(f"values in {unit} cannot be turned into the channel's {own}")
    kept = {key: value for key, value in settings.items() if key not in _CONDITIONING}
    kept["scale"] = scale
    return Analysis(**kept).settings
