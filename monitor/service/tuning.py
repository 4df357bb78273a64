"""This module sets up the interpreter and the allocator for a service with many channels."""

import asyncio
import contextlib
import ctypes
import gc
import platform
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

_GC_THRESHOLD = 20_000  # Python's 700 would mean a collection for every dozen channels
_GC_OBJECTS_PER_CHANNEL = 100  # that live until its next count or save
_SWITCH_SECONDS = 0.0002
_M_ARENA_MAX = -8  # from glibc's malloc.h
_MADV_COLLAPSE = 25  # from Linux 6.1 on
_MIN_CHANNELS_FOR_HUGE_PAGES = 1000
_FIRST_COLLAPSE_SECONDS, _MAX_COLLAPSE_SECONDS = 10.0, 3600.0
_HUGE_PAGE_BYTES = 2**21
# In /proc/self/smaps: the start and end of private memory that maps no file, and its resident kB.
_OWN_MEMORY = re.compile(
    r"^(\w+)-(\w+) rw-p 0+ 00:00 0 *(?:\[heap\])?\n(?:.*\n)*?Rss: *(\d+)", re.MULTILINE
)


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


@contextlib.contextmanager
def collections_paused() -> Iterator[None]:
    """Stops garbage collections while the channels are loaded, of which they would take a sixth.

    One collection follows, and no later one visits what has been loaded.
    """
    gc.disable()
    try:
        yield
        gc.collect(0)
        gc.freeze()
    finally:
        gc.enable()


def space_out_collections(channels: int) -> None:
    """Keeps the entries that wait for their channels' turns from setting off garbage collections.

    They form no cycles, and visiting them would take a tenth of the time.
    """
    gc.set_threshold(_GC_THRESHOLD + _GC_OBJECTS_PER_CHANNEL * channels, *gc.get_threshold()[1:])


async def keep_in_huge_pages(channels: Callable[[], int]) -> None:
    """Moves the memory of a service with many `channels` into huge pages, at growing intervals.

    Each channel's objects have left the processor's address cache when its turn comes again, so
    this saves some 8% of the time. Many systems do it unasked, and some refuse.
    """
    seconds = _FIRST_COLLAPSE_SECONDS
    while True:
        await asyncio.sleep(seconds)
        if sys.platform == "linux" and channels() >= _MIN_CHANNELS_FOR_HUGE_PAGES:
            with contextlib.suppress(OSError):
                await asyncio.to_thread(collapse_pages)
        seconds = min(2 * seconds, _MAX_COLLAPSE_SECONDS)


def collapse_pages() -> None:
    """Asks Linux for huge pages wherever the memory is mostly in use, and so hardly grows by it."""
    advise = ctypes.CDLL(None).madvise
    advise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    for first, last, resident in _OWN_MEMORY.findall(Path("/proc/self/smaps").read_text("latin-1")):
        start, size = int(first, 16), int(last, 16) - int(first, 16)
        if size >= _HUGE_PAGE_BYTES and 1024 * int(resident) >= 0.8 * size:
            advise(start, size, _MADV_COLLAPSE)


def _use_one_heap() -> None:
    """Lets each thread reuse what the others have freed, which saves a tenth of the memory."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
