"""What every reader gives: columns, and their samples a block at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files import columns
from strainwatch.monitor.files.columns import Column

Groups = Sequence[Sequence[Column]]
Streams = Iterator[tuple[int, Floats]]


@dataclass(frozen=True)
class Hints:
    """The options that settle what a file leaves in doubt."""

    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def from_options(
        cls, decimal: str | None, separator: str | None, encoding: str | None, sheet: str | None
    ) -> "Hints":
        if separator is not None:
            separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator, separator)
            if len(separator) != 1 or separator.isalnum() or separator in '"\r\n.+-':
                raise InputError("--separator should be one sign such as ; or else tab or space")
        return cls(decimal, separator, encoding, sheet)


class Recording(ABC):
    columns: list[Column]
    progress = 0.0  # the share of the present reading that is done

    def choose(self, wanted: Sequence[str]) -> list[Column]:
        """The named columns, or with none named, every signal."""
        if wanted:
            return [columns.choose(self.columns, name) for name in wanted]
        if signals := [column for column in self.columns if column.role == "signal"]:
            return signals
        raise InputError("it has no column that looks like a signal; name one with --column")

    def blocks(self, chosen: Sequence[Column]) -> Iterator[Floats]:
        """Samples × columns. A sample with no value is NaN."""
        return (block for _, block in self.streams([chosen]))

    def streams(self, groups: Groups) -> Streams:
        """Each group's blocks in their order, with the group's index."""
        for first, *others in groups:
            for other in others:
                if (other.base, other.timing.rate) != (first.base, first.timing.rate):
                    raise InputError(
                        f"{_with_rate(first)} and {_with_rate(other)} do not share a time base; "
                        "take them one at a time, or export them resampled to one"
                    )
        return _filled(self._streams(groups))

    @abstractmethod
    def _streams(self, groups: Groups) -> Streams: ...


@contextmanager
def faults_reported() -> Iterator[None]:
    """Absurd numbers overflow without a warning, and are rejected later."""
    try:
        with np.errstate(all="ignore"):
            yield
    except OSError as error:
        raise InputError(error.strerror or str(error)) from None
    except MemoryError:
        raise InputError("there is not enough memory to read it") from None


def _filled(streams: Streams) -> Streams:
    while True:
        with faults_reported():
            item = next(streams, None)
        if item is None:
            return
        if len(item[1]):
            yield item


def _with_rate(column: Column) -> str:
    rate = column.timing.rate
    return f"{column.name!r} at {rate:g} Hz" if rate else repr(column.name)
