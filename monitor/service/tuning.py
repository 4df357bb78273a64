"""This module sets up the interpreter and the allocator for a service with many channels."""

import contextlib
import ctypes
import gc
import platform
import sys
from collections.abc import Iterator

_GC_THRESHOLD = 20_000  # Python's 700 would mean a collection for every dozen channels
_GC_OBJECTS_PER_CHANNEL = 100  # that live until its next count or save
_SWITCH_SECONDS = 0.0002
_M_ARENA_MAX = -8  # from glibc's malloc.h


@contextlib.contextmanager
def tuned_process() -> Iterator[None]:
    """Makes garbage collections rare, and switches between threads often. Start threads after it.

    A collection stops all threads, for 0.1 s with 1,000 channels. The engine gives up the
    interpreter's lock at each kernel, and while a query runs it may wait an interval to regain it.
    """
    _use_one_heap()
    usual, usual_interval = gc.get_threshold(), sys.getswitchinterval()
    gc.set_threshold(_GC_THRESHOLD, *usual[1:])
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        gc.unfreeze()
        sys.setswitchinterval(usual_interval)


def space_out_collections(channels: int) -> None:
    """Keeps the entries that wait for their channels' turns from setting off garbage collections.

    They form no cycles, and visiting them would take a tenth of the time.
    """
    gc.set_threshold(_GC_THRESHOLD + _GC_OBJECTS_PER_CHANNEL * channels, *gc.get_threshold()[1:])


def _use_one_heap() -> None:
    """Lets each thread reuse what the others have freed, which saves a tenth of the memory."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
