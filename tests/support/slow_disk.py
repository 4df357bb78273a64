"""This module makes the disk seem slow to a running service and to its embedded broker."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

from support.servers import program, wait_for


@contextmanager
def slow_syncs(pid, milliseconds=4):
    """Adds so long to each sync of the process with this id, and of its children."""
    pids = [str(pid), *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    inject = f"inject=fsync,fdatasync:delay_exit={1000 * milliseconds}"
    command = [program("strace"), "-qq", "-f", "-o", "/dev/null", "-e", "trace=fsync,fdatasync"]
    with subprocess.Popen([*command, "-e", inject, "-p", ",".join(pids)]) as tracer:
        try:
            traced = f"TracerPid:\t{tracer.pid}\n"
            for one in pids:
                status = Path(f"/proc/{one}/status")
                wait_for(lambda status=status: traced in status.read_text(), "strace to attach")
            yield
        finally:
            # Asked to stop, strace can wait for ever on the threads of a process that was killed.
            # When it is killed itself, the kernel lets go of what it traced.
            tracer.kill()
