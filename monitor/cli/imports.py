"""This module shortens the start of the commands that import large libraries."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def fast_imports() -> Iterator[None]:
    """Keeps the garbage collector away from the objects that the enclosed imports create.

    Those objects last as long as the process, yet the collector would search them many times over:
    during the imports, during the work, and at exit.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
