"""This module keeps compiled kernels on disk. It is the only one in models/ that does I/O.

numba's own cache watches only the file that defines a kernel, though the machine code also holds
the kernels and constants of other files. It also raises if a cache file is corrupt, if the disk is
full, or if no folder is writable. Here, each of these costs a compilation and no more.

So does a numba whose internals differ from those used here. For that reason they are imported and
used only in code that runs under `_tolerating_mismatch`.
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
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

_MODELS_FOLDER = Path(__file__).resolve().parents[1]
_PACKAGE_CACHE = _MODELS_FOLDER / "__pycache__" / "kernels"
_USER_ID = os.geteuid() if hasattr(os, "geteuid") else 0
_DIGEST_BYTES = 32

_warnings_logged: set[str] = set()


def cached(dispatcher: Any) -> Any:
    """Attaches the cache to a function that numba compiles without `cache=True`, and returns it."""
    with _tolerating_mismatch():
        if not numba.config.DISABLE_JIT:
            dispatcher._cache = KernelCache(dispatcher)
    return dispatcher


class KernelCache:
    """Replaces a numba dispatcher's cache, and keeps one file for each signature of its kernel.

    A file starts with a digest of the sources and of its own content, so one comparison rejects
    both stale and corrupt files. A call that this class cannot serve goes to the cache that it
    replaced, which stores nothing but does fit the installed numba.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._null_cache = dispatcher._cache
        self._load_nothing = self._null_cache.load_overload  # raises if that is not a cache
        self._function = dispatcher.py_func
        self._options = sorted(dispatcher.targetoptions.items())
        # A kernel may be defined outside models/.
        self._source = _read_source(Path(self._function.__code__.co_filename))

    def __getattr__(self, name: str) -> Any:
        # This includes `flush`, which need delete nothing, because no stale file is ever loaded.
        return getattr(object.__getattribute__(self, "_null_cache"), name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Returns the compiled kernel, or None. numba calls this before it compiles."""
        with _tolerating_mismatch():
            if (compiled := self._load(*arguments, **keywords)) is not None:
                return compiled
        return self._load_nothing(*arguments, **keywords)

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Stores a kernel. numba calls this after it has compiled."""
        with _tolerating_mismatch():
            self._save(*arguments, **keywords)

    def _load(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context.codegen())
        for folder in _cache_folders():
            try:
                stored = _read_private(folder / name)
            except OSError:
                continue
            payload = stored[_DIGEST_BYTES:]
            if stored[:_DIGEST_BYTES] == self._checksum(payload):
                compiled_for, symbols, parts = pickle.loads(payload)
                if compiled_for == signature:
                    _define_symbols(context, symbols)
                    return _rebuild(context, parts)
        return None

    def _save(self, signature: Any, compiled: Any) -> None:
        if not self._source or compiled.library.has_dynamic_globals:
            return  # the kernel has no file to watch, or holds addresses of this process
        if _fingerprint() != _FINGERPRINT_AT_IMPORT:
            return  # upgraded while running, so this process may hold some of each version
        name = self._file_name(signature, compiled.codegen)
        payload = _pickle((signature, _external_symbols(compiled.library), compiled._reduce()))
        for folder in _cache_folders():
            with contextlib.suppress(OSError):
                _write_private(folder / name, self._checksum(payload) + payload)
                return
        _warn_once(
            "the compiled numerics cannot be saved in %s, so each start compiles them again; set "
            "NUMBA_CACHE_DIR to a folder that has room and that this user can write",
            " or ".join(str(folder.parent) for folder in _cache_folders()),
        )

    def _checksum(self, payload: bytes) -> bytes:
        return _digest(_FINGERPRINT_AT_IMPORT, self._source, payload)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """Returns a name that stays the same after an upgrade, so that new files replace old."""
        function = self._function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        machine = (sys.implementation.cache_tag, codegen.magic_tuple(), numba.config.BOUNDSCHECK)
        variant = (function.__module__, function.__qualname__, self._options, signature, machine)
        digest = _digest(repr(variant).encode(), _pickle(enclosed))
        return f"{function.__name__}-{digest.hex()[:16]}"


@contextlib.contextmanager
def _tolerating_mismatch() -> Iterator[None]:
    """Turns any error in the block into a warning. The kernel is then compiled, or not saved."""
    try:
        yield
    except Exception as error:
        _warn_once(
            "the compiled numerics cannot be cached with numba %s (%r), so each start compiles "
            "them again; `pip check` shows whether Strainwatch supports that version",
            numba.__version__,
            error,
        )


def _warn_once(message: str, *arguments: object) -> None:
    if message not in _warnings_logged:
        _warnings_logged.add(message)
        logging.getLogger(__name__).warning(message, *arguments)


def _pickle(item: object) -> bytes:
    _pickler_class()(buffer := io.BytesIO(), protocol=4).dump(item)
    return buffer.getvalue()


@functools.cache
def _pickler_class() -> Any:
    from numba.core.environment import Environment
    from numba.core.serialize import NumbaPickler

    class Pickler(NumbaPickler):  # type: ignore[misc]
        def reducer_override(self, item: object) -> Any:
            # Unpickling an environment imports its function's module, for globals that machine
            # code never reads. The module of numba's np.median, for one, imports scipy.linalg.
            if isinstance(item, Environment):
                rebuild, (module, *rest) = item.__reduce__()
                return rebuild, ("numba" if str(module).startswith("numba.") else module, *rest)
            return super().reducer_override(item)

    return Pickler


def _rebuild(context: Any, parts: Any) -> Any:
    from numba.core.compiler import CompileResult

    compiled = CompileResult._rebuild(context, *parts)
    if not (isinstance(compiled, CompileResult) and callable(compiled.entry_point)):
        raise TypeError(f"numba rebuilt a {type(compiled).__name__} that cannot be called")
    return compiled


def _external_symbols(library: Any) -> list[str]:
    """Returns the names of the functions and variables that a kernel takes from its process."""
    module = library._final_module
    values = (*module.functions, *module.global_variables)
    return [value.name for value in values if value.is_declaration and _is_defined(value.name)]


def _is_defined(symbol: str) -> bool:
    from llvmlite.binding import address_of_symbol

    return bool(address_of_symbol(symbol))


def _define_symbols(context: Any, symbols: list[str]) -> None:
    """Defines the symbols that a kernel links to, or raises. Without one, the process would crash.

    `refresh` defines them all, but it loads the whole compiler and scipy.linalg, which takes longer
    than loading all the kernels. Most kernels need only the symbols of numba's runtime.
    """
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    if not all(map(_is_defined, symbols)):
        context.refresh()
        if undefined := [symbol for symbol in symbols if not _is_defined(symbol)]:
            raise LookupError(f"numba has not defined {undefined[0]}")


@functools.cache
def _cache_folders() -> list[Path]:
    """Returns the folders to look for kernels in. The first that is writable gets new ones."""
    name = f"strainwatch-{_USER_ID}-{_digest(os.fsencode(_MODELS_FOLDER)).hex()[:12]}"
    if chosen := numba.config.CACHE_DIR:
        return [Path(chosen, name).absolute()]
    home = Path(os.environ.get("HOME", ""))
    parents = (
        Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache"),
        Path(os.environ.get("TMPDIR") or "/tmp"),
    )
    return [_PACKAGE_CACHE, *(parent / name for parent in parents if parent.is_absolute())]


def _check_private(path: Path, status: os.stat_result) -> None:
    """Raises PermissionError if another user could have written `path`. Loading a kernel runs it.

    The package is exempt, because whoever can write there can change its code anyway.
    """
    if path.is_relative_to(_PACKAGE_CACHE):
        return
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if status.st_uid != _USER_ID or shared or stat.S_ISLNK(status.st_mode):
        raise PermissionError(f"{path} is not private")


def _read_private(path: Path) -> bytes:
    _check_private(path.parent, path.parent.lstat())
    with path.open("rb") as file:
        _check_private(path, os.fstat(file.fileno()))  # the folder may have been swapped since
        return file.read()


def _write_private(path: Path, content: bytes) -> None:
    # Users who cannot write in the package can still use what its owner compiled.
    mode = 0o777 if path.parent == _PACKAGE_CACHE else 0o700
    path.parent.mkdir(mode, parents=True, exist_ok=True)
    _check_private(path.parent, path.parent.lstat())
    temporary = path.with_name(f".{uuid.uuid4().hex}")
    try:
        with open(temporary, "xb", opener=functools.partial(os.open, mode=mode & 0o666)) as file:
            file.write(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).digest()


def _read_source(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:  # such as an editor's lock file, which is a link to nothing
        return b""


def _fingerprint() -> bytes:
    """Returns a digest of everything that the machine code is made from."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    sources = map(_read_source, sorted(_MODELS_FOLDER.rglob("*.py")))
    return _digest(repr(versions).encode(), *sources)


_FINGERPRINT_AT_IMPORT = _fingerprint()
