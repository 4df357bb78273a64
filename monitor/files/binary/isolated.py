"""A recording whose reader runs in a child process."""

import itertools
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.binary.child import Child, Steps
from strainwatch.monitor.files.recording import Groups, Recording, Streams

Opener = Callable[[BinaryIO, ExitStack], Recording]


class Isolated(Recording):
    def __init__(self, reader: Opener, kind: str, path: Path, stack: ExitStack) -> None:
        self._child = Child(_steps(reader, path), kind, path.stat().st_size, stack)
        self._readings = itertools.count()
        self.columns = self._child.ask()

    def _streams(self, groups: Groups) -> Streams:
        reading = next(self._readings)
        item, self.progress = self._child.ask((reading, groups))
        while item is not None:
            yield item
            item, self.progress = self._child.ask((reading, None))


def _steps(reader: Opener, path: Path) -> Steps:
    with ExitStack() as stack:
        recording = reader(stack.enter_context(path.open("rb")), stack)
        readings: dict[int, Streams] = {}
        reading, groups = yield recording.columns
        while True:
            try:
                if groups is not None:
                    readings[reading] = recording.streams(groups)
                reply: object = next(readings[reading], None), recording.progress
            except InputError as error:  # other columns can still be read
                reply = error
            reading, groups = yield reply
