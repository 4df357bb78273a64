"""The file of `analyze --cycles`."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from strainwatch.models import Increment
from strainwatch.monitor.files.writing.whole import whole_file
from strainwatch.monitor.spreadsheets import as_csv

_COLUMNS = ("range", "mean", "count")


@contextlib.contextmanager
def cycle_writer(path: Path | None) -> Iterator[Callable[[Increment], None] | None]:
    if path is None:
        yield None
        return
    with whole_file(path) as file:

        def write(added: Increment) -> None:
            cycles = added.cycles
            file.write(as_csv(np.column_stack([cycles[name] for name in _COLUMNS])))

        file.write(f"{','.join(_COLUMNS)}\n".encode())
        yield write
