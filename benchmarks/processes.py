"""This module measures whole processes: their time, their memory and their output."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

# A child's peak memory starts from that of its parent, so a small process stands in between.
_MEASURING_SCRIPT = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[2:])
seconds = time.perf_counter() - start
with open(sys.argv[1], "w") as report:
    print(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=report)
sys.exit(code)
"""


class Finished(NamedTuple):
    """The cost and the output of a process that has ended."""

    seconds: float
    megabytes: float  # resident, at the peak
    stdout: str
    stderr: str


class Usage(NamedTuple):
    """What a running process has used so far."""

    time: float
    cpu: float  # seconds
    written: int  # bytes
    peak: int  # bytes of memory

    @classmethod
    def of(cls, pid: int) -> "Usage":
        def number(file: str, key: str) -> int:
            return int(Path(f"/proc/{pid}/{file}").read_text().partition(key)[2].split()[0])

        times = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        cpu = sum(map(int, times)) / os.sysconf("SC_CLK_TCK")
        return cls(
            time.monotonic(), cpu, number("io", "write_bytes:"), 1024 * number("status", "VmHWM:")
        )


def run(
    *command: object, one_core: bool = False, variables: Mapping[str, str] | None = None
) -> Finished:
    """Runs the command with these added environment variables. A failure stops the benchmark."""
    cores = os.sched_getaffinity(0)
    with tempfile.NamedTemporaryFile() as report:
        done = subprocess.run(
            [sys.executable, "-S", "-c", _MEASURING_SCRIPT, report.name, *map(str, command)],
            capture_output=True,
            text=True,
            env={**os.environ, **(variables or {})},
            preexec_fn=(lambda: os.sched_setaffinity(0, [min(cores)])) if one_core else None,
        )
        if done.returncode:
            raise SystemExit(f"{command} failed:\n{done.stderr}")
        seconds, kibibytes = map(float, Path(report.name).read_text().split())
    return Finished(seconds, kibibytes * 1024 / 1e6, done.stdout, done.stderr)
