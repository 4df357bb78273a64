"""This module checks the path of an output file, and writes the file atomically."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from strainwatch.monitor.common.errors import InputError

# What `check_writable` tells a user who asks for a format that is not written.
SIGNAL_FORMATS_HINT = "a signal is written as .csv, or as RPC III with .rsp"
REPORT_FORMATS_HINT = "a report is written as .html, which a browser prints to PDF"
_OTHER_FORMATS = {".pdf", ".png", ".docx", ".xlsx", ".xls", ".json", ".parquet", ".mat", ".npy"}
_OTHER_FORMATS |= {".tdms", ".mf4", ".mdf", ".gz", ".zip"}


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Opens a file for writing that appears at `path` only once it is complete.

    A pipe or a device is written directly. An OSError becomes an InputError.
    """
    is_stream = path.exists() and not path.is_file()
    temporary = path if is_stream else path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with temporary.open("wb") as file:
            yield file
        if not is_stream:
            temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not is_stream:
            with contextlib.suppress(OSError):
                temporary.unlink()


def refuse_overwrite(
    source: Path, option: str, path: Path | None, what: str = "the recording"
) -> None:
    """Raises InputError if the output `path`, given with `option`, is the file `source`."""
    if path and path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{option} would overwrite {what}; name another file")


def check_writable(path: Path, hint: str) -> None:
    """Raises InputError for a path that cannot be written, so that it shows before the work.

    `hint` names the formats that are written, for a suffix that asks for another.
    """
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"cannot write {path}: {hint}")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
