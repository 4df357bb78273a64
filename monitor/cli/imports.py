"""Keeps a command's start short."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing() -> Iterator[None]:
    """What imports make lasts as long as the process, so the garbage collector is kept off it.

    It would search all of it many times over: during the imports, during the work, and at exit.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
