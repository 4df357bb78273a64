"""These tests check the settings of the service's process."""

import ctypes
import gc
import mmap
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from strainwatch.monitor.service.tuning import collapse_pages, collections_paused


@pytest.mark.skipif(sys.platform != "linux", reason="huge pages are asked of Linux alone")
def test_huge_pages_are_asked_for_memory_in_use_and_not_for_what_is_only_reserved(monkeypatch):
    spans = []
    library = SimpleNamespace(
        madvise=lambda start, size, _: spans.append(range(start, start + size))
    )
    monkeypatch.setattr(ctypes, "CDLL", lambda _: library)

    def is_advised(filled):
        with mmap.mmap(-1, 2**26, access=mmap.ACCESS_COPY) as memory:
            memory.madvise(mmap.MADV_DONTFORK)  # which keeps it apart from its neighbours
            memory[:filled] = bytes(filled)
            address = np.frombuffer(memory, np.uint8).ctypes.data
            spans.clear()
            collapse_pages()
            return any(address in span for span in spans)

    assert (is_advised(2**26), is_advised(2**20)) == (True, False)


def test_collections_go_on_after_a_load_that_fails():
    with pytest.raises(ZeroDivisionError), collections_paused():
        _ = 1 / gc.isenabled()
    assert gc.isenabled()
