"""This module runs a library's reading of a file in a child process, with limited time and memory.

On a corrupt file a library may follow links in a circle, allocate what a header claims, or crash.
Only another process can be stopped in all of these cases.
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

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files import limits
from strainwatch.monitor.files.binary.common import corrupt_file_error, corruption_reported
from strainwatch.monitor.files.unpack import temporary_folder

Steps = Generator[Any, Any, None]  # is sent each request, and yields the reply

_POLL_SECONDS = 0.02  # between checks of the child's memory

_step_seconds: int | None = None  # the processor time for one step; set only in a child


def renew_cpu_limit() -> None:
    """Gives the child a new allowance of processor time. In any other process it does nothing.

    A reader calls this for each channel that it opens, so that a file with thousands of channels is
    not taken for a hang.
    """
    if _step_seconds is not None:
        _set_soft_limit(resource.RLIMIT_CPU, math.ceil(time.process_time()) + _step_seconds)


class ReaderProcess:
    """A forked process that runs a generator a step at a time, until `stack` closes."""

    def __init__(self, steps: Steps, format_name: str, file_size: int, stack: ExitStack) -> None:
        """`steps` runs only in the child. `file_size`, in bytes, sets the child's limits."""
        self._format_name = format_name
        self._max_seconds = int(
            limits.READER_SECONDS + limits.READER_SECONDS_PER_MIB * file_size / 2**20
        )
        self._max_bytes = min(
            limits.READER_BYTES + limits.READER_BYTES_PER_BYTE * file_size,
            os.sysconf("SC_PHYS_PAGES") * resource.getpagesize() // 2,
        )
        self._inherited_bytes = _resident_bytes(os.getpid())
        self._status: int | None = None
        folder = temporary_folder(stack)
        self._pipe, child_end = Pipe()
        # A new interpreter would take seconds to import the library again. Python warns because
        # of numpy's and Arrow's idle threads, and both prepare those for a fork.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self._pid = os.fork()
        if not self._pid:
            self._serve(steps, child_end, folder)
        child_end.close()
        stack.callback(self._kill)

    def ask(self, request: object = None) -> Any:
        """Runs the next step, and returns what it yields. The first step takes no request.

        It raises InputError if the step fails, crashes, or goes beyond a limit.
        """
        try:
            self._pipe.send(request)
            while not self._pipe.poll(_POLL_SECONDS):
                if _resident_bytes(self._pid) - self._inherited_bytes > self._max_bytes:
                    self._kill()
                    raise self._limit_error(f"{self._max_bytes // 2**20:,} MiB of memory")
            reply = self._pipe.recv()
        except (EOFError, OSError):
            if self._kill() == -signal.SIGXCPU:
                raise self._limit_error(f"{self._max_seconds:,} s") from None
            raise corrupt_file_error(self._format_name, "its reader crashed") from None
        if isinstance(reply, InputError):
            raise reply
        return reply

    def _limit_error(self, limit: str) -> InputError:
        return corrupt_file_error(self._format_name, f"reading it goes beyond the limit of {limit}")

    def _kill(self) -> int:
        """Kills the child if it still runs, and returns its exit status."""
        if self._status is None:
            os.kill(self._pid, signal.SIGKILL)
            self._status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
            self._pipe.close()
        return self._status

    def _serve(self, steps: Steps, pipe: "Connection[Any, Any]", folder: Path) -> NoReturn:
        global _step_seconds
        try:
            _step_seconds = self._max_seconds
            self._pipe.close()  # so that this process ends whenever the parent does
            gc.freeze()  # the parent's garbage is not this process's to finalise
            tempfile.tempdir = str(folder)
            _discard_output()
            while True:
                request = pipe.recv()
                renew_cpu_limit()
                try:
                    with corruption_reported(self._format_name):
                        pipe.send(steps.send(request))
                except InputError as error:
                    pipe.send(error)
        finally:
            os._exit(0)


def _discard_output() -> None:
    """Discards the child's output, since libraries print warnings and tracebacks of their own."""
    sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    for stream in (1, 2):
        os.dup2(sys.stdout.fileno(), stream)
    warnings.simplefilter("ignore")
    faulthandler.disable()
    _set_soft_limit(resource.RLIMIT_CORE, 0)


def _set_soft_limit(limit: int, amount: int) -> None:
    hard = resource.getrlimit(limit)[1]
    soft = amount if hard == resource.RLIM_INFINITY else min(amount, hard)
    resource.setrlimit(limit, (soft, hard))


def _resident_bytes(pid: int) -> int:
    """Returns a process's resident bytes, without mapped files, which a fork does not keep."""
    try:
        _, resident, mapped, *_ = Path(f"/proc/{pid}/statm").read_text().split()
    except OSError:
        return 0
    return (int(resident) - int(mapped)) * resource.getpagesize()
