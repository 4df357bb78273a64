"""This module reports when numba first compiles a kernel, so that the user learns why to wait."""

import contextlib
from collections.abc import Callable

NOTICE = "compiling the numerics; this happens once, and takes some seconds"


def on_first_compilation(notify: Callable[[str], None]) -> None:
    """Calls `notify` with `NOTICE` when the next compilation starts, in the thread that compiles.

    With a numba whose events work differently, it is never called.
    """
    notified = False
    with contextlib.suppress(Exception):
        from numba.core import event

        class Listener(event.Listener):  # type: ignore[misc]
            def on_start(self, *_: object, **__: object) -> None:
                nonlocal notified
                if not notified:
                    notified = True
                    notify(NOTICE)

            def on_end(self, *_: object, **__: object) -> None:
                pass

        event.register("numba:compile", Listener())
