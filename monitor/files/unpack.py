"""Readers seek, so a pipe or a compressed file is first written out to a temporary one."""

import bz2
import gzip
import lzma
import shutil
import stat
import tempfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO

from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.limits import check_unpacked

_PACKED: dict[bytes, Callable[[BinaryIO], BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    **{b"BZh%d1AY" % level: bz2.BZ2File for level in range(1, 10)},
    b"\xfd7zXZ": lzma.LZMAFile,
}
_PIECE = 2**20


def plain(path: Path, stack: ExitStack) -> Path:
    if not path.is_file():
        with path.open("rb") as pipe:
            if stat.S_ISCHR(path.stat().st_mode) and not pipe.isatty() and pipe.peek(1):
                raise InputError("it is a device, which may never end; give a file or a pipe")
            path = _copy(pipe, stack)
    start = start_of(path)
    for signature, unpack in _PACKED.items():
        if start.startswith(signature):
            try:
                with path.open("rb") as packed, unpack(packed) as unpacked:
                    return _copy(unpacked, stack, packed)
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                if isinstance(error, OSError) and error.errno:
                    raise
                raise InputError(f"it is damaged or cut short ({error}); copy it again") from None
    return path


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def scratch_folder(stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="strainwatch-")))


def _copy(source: BufferedIOBase, stack: ExitStack, packed: BinaryIO | None = None) -> Path:
    folder = scratch_folder(stack)
    room = shutil.disk_usage(folder).free // 2  # the service's database may be on the same disk
    with (path := folder / "file").open("wb") as copy:
        while piece := source.read(_PIECE):
            size = copy.tell() + len(piece)
            if packed:
                check_unpacked(size, packed.tell(), "unpack it yourself")
            if size > room:
                raise InputError(
                    f"it needs more than half of the free space in {folder.parent}; name another "
                    "folder in TMPDIR, or give a plain file"
                )
            copy.write(piece)
    return path
