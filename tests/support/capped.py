"""This module runs a function in a process whose memory and processor time are capped."""

import json
import os
import subprocess
import sys

from support.requirements import ROOT

_SCRIPT = """
import json, resource, sys
from {module} import {function}
with open("/proc/self/statm") as status:
    imported = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (imported + {megabytes} * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, ({seconds},) * 2)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
print(json.dumps({function}(*sys.argv[1:])))
"""
# Threads and allocators reserve address space by the number of cores, used or not.
_SAME_ON_ANY_MACHINE = {
    "OMP_NUM_THREADS": "1",
    "MALLOC_ARENA_MAX": "1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",
}


def run_capped(function, *arguments, megabytes, seconds):
    """Returns the function's result, through JSON. `megabytes` is on top of its imports."""
    script = _SCRIPT.format(
        module=function.__module__, function=function.__name__, megabytes=megabytes, seconds=seconds
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        env=os.environ | _SAME_ON_ANY_MACHINE | {"PYTHONPATH": str(ROOT / "tests")},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)
