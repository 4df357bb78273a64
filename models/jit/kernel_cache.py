"""Keeps compiled kernels on disk. This is the one file in models/ that does I/O.

numba's own cache watches only the file that defines a kernel, though the machine code also holds
the kernels and constants of other files. It also raises if a cache file is damaged, if the disk is
full, or if no folder is writable. Here, each of these costs a compilation and no more.
"""

import contextlib
import functools
import hashlib
import io
import logging
import os
import pickle
import stat
import sys
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.environment import Environment
from numba.core.runtime import rtsys
from numba.core.serialize import NumbaPickler

_MODELS = Path(__file__).resolve().parent
_IN_PACKAGE = _MODELS / "__pycache__" / "kernels"
_USER = os.geteuid() if hasattr(os, "geteuid") else 0
_DIGEST_SIZE = 32


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).digest()


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:  # such as an editor's lock, which is a link to nothing
        return b""


def _stamp() -> bytes:
    """Changes with anything that the machine code is made from."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    return _digest(repr(versions).encode(), *map(_content, sorted(_MODELS.rglob("*.py"))))


_STAMP = _stamp()


class KernelCache:
    """Takes the place of a dispatcher's cache, with a file for each signature.

    A file starts with a digest of the sources and of its own content, so one comparison finds
    both the stale and the damaged.
    """

    cache_path = None  # numba shows this in a dispatcher's statistics

    def __init__(self, dispatcher: Any) -> None:
        self._function = dispatcher.py_func
        self._options = sorted(dispatcher.targetoptions.items())
        # A kernel may stand outside models/.
        self._source = _content(Path(self._function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None."""
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            # Whatever is wrong with a file, compiling mends it.
            with contextlib.suppress(Exception):
                stored = _read(folder / name)
                if stored[:_DIGEST_SIZE] == self._seal(payload := stored[_DIGEST_SIZE:]):
                    compiled_for, parts = pickle.loads(payload)
                    if compiled_for == signature:
                        _prepare(context, payload)
                        return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._source or compiled.library.has_dynamic_globals:
            return  # it has no file to watch, or holds addresses of this process
        if _stamp() != _STAMP:
            return  # upgraded while running, so this process may hold some of each version
        name = self._file_name(signature, compiled.codegen)
        payload = _pickled((signature, compiled._reduce()))
        for folder in _folders():
            with contextlib.suppress(OSError):
                _write(folder / name, self._seal(payload) + payload)
                return
        _say_uncached()

    def flush(self) -> None:
        """numba calls this before it recompiles. Nothing stale is ever loaded, so all may stay."""

    def _seal(self, payload: bytes) -> bytes:
        return _digest(_STAMP, self._source, payload)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """The same after an upgrade, so that new files replace the old."""
        function = self._function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        machine = (sys.implementation.cache_tag, codegen.magic_tuple(), numba.config.BOUNDSCHECK)
        variant = (function.__module__, function.__qualname__, self._options, signature, machine)
        return (
            f"{function.__name__}-{_digest(repr(variant).encode(), _pickled(enclosed)).hex()[:16]}"
        )


class _Pickler(NumbaPickler):  # type: ignore[misc]
    def reducer_override(self, item: object) -> Any:
        # Unpickling an environment imports its function's module, for globals that machine code
        # never reads. The module of numba's np.median, for one, brings in scipy.linalg.
        if isinstance(item, Environment):
            rebuild, (module, *rest) = item.__reduce__()
            return rebuild, ("numba" if str(module).startswith("numba.") else module, *rest)
        return super().reducer_override(item)


def _pickled(item: object) -> bytes:
    _Pickler(buffer := io.BytesIO(), protocol=4).dump(item)
    return buffer.getvalue()


def _prepare(context: Any, payload: bytes) -> None:
    """Define the symbols that machine code links to.

    `refresh` would, but it loads the whole compiler and scipy.linalg, which takes longer than all
    the kernels do. Beside the runtime's symbols, it defines only those for hashing.
    """
    rtsys.initialize(context)
    if b"_numba_hashsecret" in payload:
        context.refresh()


@functools.cache
def _folders() -> list[Path]:
    """Kernels are sought in each, and saved in the first that takes them."""
    own = f"strainwatch-{_USER}-{_digest(os.fsencode(_MODELS)).hex()[:12]}"
    if chosen := numba.config.CACHE_DIR:
        return [Path(chosen, own).absolute()]
    home = Path(os.environ.get("HOME", ""))
    places = (
        Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache"),
        Path(os.environ.get("TMPDIR") or "/tmp"),
    )
    return [_IN_PACKAGE, *(place / own for place in places if place.is_absolute())]


def _check_private(path: Path, status: os.stat_result) -> None:
    """Loading a kernel runs it, so nobody else may have had the chance to write it.

    Whoever can write in the package can change its code anyway.
    """
    if path.is_relative_to(_IN_PACKAGE):
        return
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if status.st_uid != _USER or shared or stat.S_ISLNK(status.st_mode):
        raise PermissionError(f"{path} is not private")


def _read(path: Path) -> bytes:
    _check_private(path.parent, path.parent.lstat())
    with path.open("rb") as file:
        _check_private(path, os.fstat(file.fileno()))  # the folder may have been swapped since
        return file.read()


def _write(path: Path, content: bytes) -> None:
    # Those who cannot write in the package can still use what its owner compiled.
    mode = 0o777 if path.parent == _IN_PACKAGE else 0o700
    path.parent.mkdir(mode, parents=True, exist_ok=True)
    _check_private(path.parent, path.parent.lstat())
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        with open(draft, "xb", opener=functools.partial(os.open, mode=mode & 0o666)) as file:
            file.write(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def _say_uncached() -> None:
    logging.getLogger(__name__).warning(
        "the compiled numerics cannot be saved in %s, so each start compiles them again; set "
        "NUMBA_CACHE_DIR to a folder that has room and that this user can write",
        " or ".join(str(folder.parent) for folder in _folders()),
    )


def cached(dispatcher: Any) -> Any:
    """Give the cache to a function that numba compiles without `cache=True`."""
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = KernelCache(dispatcher)
    return dispatcher
