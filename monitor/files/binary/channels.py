"""What the binary formats share: channels that are read by position, and plain errors."""

import importlib
import os
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files import limits
from strainwatch.monitor.files.columns import Column
from strainwatch.monitor.files.recording import Groups, Recording, Streams

FIRST = 2000  # samples that roles and rates are judged from
BLOCK = 2**19


def library(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'reading it needs {module}; in Strainwatch\'s folder, run pip install ".[{extra}]"'
        ) from None


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Libraries raise whatever a damaged file happens to trip."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise damaged(kind, cause_of(error)) from None


def cause_of(error: Exception) -> str:
    """On one short line, since it may quote the file."""
    words = " ".join(str(error)[:1000].split())[:120]
    return "".join(filter(str.isprintable, words)) or type(error).__name__


def damaged(kind: str, cause: str) -> InputError:
    return InputError(f"it is damaged or cut short as {kind} ({cause}); copy or export it again")


def check_channels(count: int) -> None:
    limits.check_count(count, limits.MOST_CHANNELS, "channels")


def check_length(samples: int, file: BinaryIO) -> None:
    """A channel that takes no room, or is compressed to none, could be read for ever."""
    if not 0 <= samples <= limits.most_unpacked(size_of(file)):
        raise ValueError(f"it promises {samples:,} samples")


def read_exactly(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= size_of(file) - file.tell():
        raise EOFError(f"{size:,} bytes were expected at byte {file.tell():,}")
    return file.read(size)


def size_of(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size


class Channels(Recording):
    kind: str

    def __init__(self, file: BinaryIO, stack: ExitStack) -> None:
        self._file, self._stack = file, stack
        self._lengths: list[int] = []
        self.columns = []
        with damage_reported(self.kind):
            self._describe()
            for length in self._lengths:
                check_length(length, file)

    @abstractmethod
    def _describe(self) -> None:
        """Fills in the columns and their lengths."""

    @abstractmethod
    def _read(self, index: int, start: int, count: int) -> Floats:
        """Samples of the channel with this index, from 0."""

    def _streams(self, groups: Groups) -> Streams:
        for i, group in enumerate(groups):
            length = self._lengths[group[0].number - 1]
            for start in range(0, length, BLOCK):
                count = min(BLOCK, length - start)
                self.progress = (i + (start + count) / length) / len(groups)
                yield i, np.column_stack([self._checked(c, start, count) for c in group])

    def _checked(self, column: Column, start: int, count: int) -> Floats:
        if column.role == "text":
            raise InputError(f"column {column.name!r} is not a series of numbers; choose another")
        with damage_reported(self.kind):
            if len(values := self._read(column.number - 1, start, count)) != count:
                raise EOFError(f"{column.name!r} ends after {start + len(values):,} samples")
        return values
