"""This module writes the CSV file of `analyze --cycles`."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from strainwatch.models import Increment
from strainwatch.monitor.common.spreadsheets import numbers_as_csv
from strainwatch.monitor.files.writing.output_file import atomic_write

_COLUMNS = ("range", "mean", "count")


@contextlib.contextmanager
def cycle_writer(path: Path | None) -> Iterator[Callable[[Increment], None] | None]:
    """Yields a function that appends an increment's cycles to the file, or None without a path."""
    if path is None:
        yield None
        return
    with atomic_write(path) as file:

        def write(added: Increment) -> None:
            cycles = added.cycles
            file.write(numbers_as_csv(np.column_stack([cycles[name] for name in _COLUMNS])))

        file.write(f"{','.join(_COLUMNS)}\n".encode())
        yield write
