"""Runs a library's reading of a file in a child process, within limits on time and memory.

On a damaged file a library may follow links in a circle, allocate what a header claims, or crash.
Only another process can be stopped in all of these.
"""

import faulthandler
import gc
import math
import os
import resource
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Generator
from contextlib import ExitStack
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files import limits
from strainwatch.monitor.files.binary.channels import damage_reported, damaged
from strainwatch.monitor.files.unpack import scratch_folder

Steps = Generator[Any, Any, None]

_WATCH_SECONDS = 0.02

_step_seconds: int | None = None  # only in a child


def renew_time() -> None:
    """A reader calls this for each channel that it has opened, so that thousands are no hang."""
    if _step_seconds is not None:
        _allow(resource.RLIMIT_CPU, math.ceil(time.process_time()) + _step_seconds)


class Child:
    def __init__(self, steps: Steps, kind: str, file_size: int, stack: ExitStack) -> None:
        """`steps` runs in the child alone, one step for each call of `ask`."""
        self._kind = kind
        self._seconds = int(
            limits.READER_SECONDS + limits.READER_SECONDS_PER_MIB * file_size / 2**20
        )
        self._bytes = min(
            limits.READER_BYTES + limits.READER_BYTES_PER_BYTE * file_size,
            os.sysconf("SC_PHYS_PAGES") * resource.getpagesize() // 2,
        )
        self._inherited = _resident(os.getpid())
        self._status: int | None = None
        folder = scratch_folder(stack)
        self._pipe, far_end = Pipe()
        # A new interpreter would take seconds to import the library again. Python warns because
        # of numpy's and Arrow's idle threads, and both prepare those for a fork.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self._pid = os.fork()
        if not self._pid:
            self._serve(steps, far_end, folder)
        far_end.close()
        stack.callback(self._end)

    def ask(self, request: object = None) -> Any:
        """What the next step yields. The first takes no request."""
        try:
            self._pipe.send(request)
            while not self._pipe.poll(_WATCH_SECONDS):
                if _resident(self._pid) - self._inherited > self._bytes:
                    self._end()
                    raise self._beyond(f"{self._bytes // 2**20:,} MiB of memory")
            reply = self._pipe.recv()
        except (EOFError, OSError):
            if self._end() == -signal.SIGXCPU:
                raise self._beyond(f"{self._seconds:,} s") from None
            raise damaged(self._kind, "its reader crashed") from None
        if isinstance(reply, InputError):
            raise reply
        return reply

    def _beyond(self, limit: str) -> InputError:
        return damaged(self._kind, f"reading it goes beyond the limit of {limit}")

    def _end(self) -> int:
        if self._status is None:
            os.kill(self._pid, signal.SIGKILL)
            self._status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
            self._pipe.close()
        return self._status

    def _serve(self, steps: Steps, pipe: "Connection[Any, Any]", folder: Path) -> NoReturn:
        global _step_seconds
        try:
            _step_seconds = self._seconds
            self._pipe.close()  # so that the parent's end, however it comes, ends this process
            gc.freeze()  # the parent's garbage is not this process's to finalise
            tempfile.tempdir = str(folder)
            _silence()
            while True:
                request = pipe.recv()
                renew_time()
                try:
                    with damage_reported(self._kind):
                        pipe.send(steps.send(request))
                except InputError as error:
                    pipe.send(error)
        finally:
            os._exit(0)


def _silence() -> None:
    """Libraries print warnings and tracebacks of their own."""
    sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    for stream in (1, 2):
        os.dup2(sys.stdout.fileno(), stream)
    warnings.simplefilter("ignore")
    faulthandler.disable()
    _allow(resource.RLIMIT_CORE, 0)


def _allow(kind: int, amount: int) -> None:
    hard = resource.getrlimit(kind)[1]
    resource.setrlimit(
        kind, (amount if hard == resource.RLIM_INFINITY else min(amount, hard), hard)
    )


def _resident(pid: int) -> int:
    """Bytes, without those of mapped files, which a fork does not carry over."""
    try:
        _, resident, mapped, *_ = Path(f"/proc/{pid}/statm").read_text().split()
    except OSError:
        return 0
    return (int(resident) - int(mapped)) * resource.getpagesize()
