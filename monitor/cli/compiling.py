"""This module tells the user that a first run is slow because it compiles the numerics."""

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from strainwatch.models.jit import kernel_cache
from strainwatch.monitor.common.compilation import NOTICE, on_first_compilation

_NOTICE_AFTERWARDS = "some of this time went on compiling the numerics, which happens once"
_RETRY_SECONDS = 0.01  # until an ignored Ctrl-C is raised again


def announce_compiling() -> None:
    """Prints a notice when compiling begins, if standard error is a terminal."""
    if sys.stderr.isatty():
        _send_notices(_print_notice)


@contextmanager
def compiling_explained() -> Iterator[None]:
    """Tells the user if the enclosed work compiles kernels, and lets Ctrl-C interrupt that.

    A terminal gets the notice at once. A pipe gets it only after the work has succeeded, so that
    an error stays the only message.
    """
    held: list[str] = []
    _send_notices(_print_notice if sys.stderr.isatty() else held.append)
    with _interruptible():
        yield
    for notice in held:
        _print_notice(_NOTICE_AFTERWARDS if notice == NOTICE else notice)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Repeats a Ctrl-C that was raised in one of LLVM's callbacks, where Python ignores it."""
    previous_hook = sys.unraisablehook
    was_ignored, in_hook, has_ended = threading.Event(), threading.Lock(), threading.Event()

    def repeat() -> None:
        with in_hook:  # raised in the hook, it would be ignored again
            pass
        if not has_ended.wait(_RETRY_SECONDS):
            signal.raise_signal(signal.SIGINT)

    def hook(ignored: "sys.UnraisableHookArgs") -> None:
        if ignored.exc_type is KeyboardInterrupt:
            was_ignored.set()
            with in_hook:
                threading.Thread(target=repeat).start()
        else:
            previous_hook(ignored)

    sys.unraisablehook = hook
    try:
        yield
    except Exception:
        if was_ignored.is_set():  # numba has failed only because its callback was interrupted
            raise KeyboardInterrupt from None
        raise
    finally:
        sys.unraisablehook = previous_hook
        has_ended.set()


def _send_notices(say: Callable[[str], None]) -> None:
    """Sends the notice of the first compilation, and the kernel cache's log, to `say`."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(record.getMessage())

    on_first_compilation(say)
    logging.getLogger(kernel_cache.__name__).handlers = [Handler()]


def _print_notice(notice: str) -> None:
    print(f"strainwatch: {notice}", file=sys.stderr)
