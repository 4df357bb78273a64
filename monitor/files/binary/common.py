"""This module has what the binary readers share: importing a library, checks and plain errors."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files import limits

DETECTION_SAMPLES = 2000  # at the start of a channel, from which its role and its rate are detected


def import_library(module: str, extra: str) -> Any:
    """Imports a reader's library, or raises InputError with the command that installs its extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'reading it needs {module}; in Strainwatch\'s folder, run pip install ".[{extra}]"'
        ) from None


@contextmanager
def corruption_reported(format_name: str) -> Iterator[None]:
    """Reports any exception as a corrupt file, since a library may raise anything on one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise corrupt_file_error(format_name, short_message(error)) from None


def short_message(error: Exception) -> str:
    """Returns the error's message as one short, printable line, since it may quote the file."""
    words = " ".join(str(error)[:1000].split())[:120]
    return "".join(filter(str.isprintable, words)) or type(error).__name__


def corrupt_file_error(format_name: str, cause: str) -> InputError:
    return InputError(
        f"it is damaged or cut short as {format_name} ({cause}); copy or export it again"
    )


def check_channel_count(count: int) -> None:
    limits.check_count(count, limits.MAX_CHANNELS, "channels")


def check_sample_count(samples: int, file: BinaryIO) -> None:
    """Raises ValueError if a header promises more samples than the file could hold.

    Otherwise a channel that takes no room, or is compressed to none, could be read for ever.
    """
    if not 0 <= samples <= limits.max_unpacked_bytes(file_size(file)):
        raise ValueError(f"it promises {samples:,} samples")


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """Returns the next `size` bytes, or raises EOFError without reading if there are fewer."""
    if not 0 <= size <= file_size(file) - file.tell():
        raise EOFError(f"{size:,} bytes were expected at byte {file.tell():,}")
    return file.read(size)


def file_size(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size
