"""A file that appears only once it is whole."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from strainwatch.monitor.errors import InputError

SIGNALS = "a signal is written as .csv, or as RPC III with .rsp"
REPORTS = "a report is written as .html, which a browser prints to PDF"
_OTHER_FORMATS = {".pdf", ".png", ".docx", ".xlsx", ".xls", ".json", ".parquet", ".mat", ".npy"}
_OTHER_FORMATS |= {".tdms", ".mf4", ".mdf", ".gz", ".zip"}


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    is_stream = path.exists() and not path.is_file()
    draft = path if is_stream else path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            yield file
        if not is_stream:
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not is_stream:
            with contextlib.suppress(OSError):
                draft.unlink()


def spare(source: Path, option: str, path: Path | None, what: str = "the recording") -> None:
    if path and path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{option} would overwrite {what}; name another file")


def check_writable(path: Path, offer: str) -> None:
    """So that a slip in its name shows before the work, and not after."""
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"cannot write {path}: {offer}")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
