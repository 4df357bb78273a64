"""This module starts `strainwatch` and other Python scripts, each in a process of its own.

Under pytest they are forked from `support.fork_server`, which saves seconds for each. Elsewhere,
as in the benchmarks, and with `pytest --no-fork`, each starts a new interpreter.
"""

import json
import os
import select
import socket
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from support.requirements import ROOT

COMMAND = Path(sysconfig.get_path("scripts")) / "strainwatch"
# Variables that begin so are read while Python starts or imports, which is too early for a fork.
_STARTUP_VARIABLES = ("PYTHON", "NUMBA_", "LANG", "LC_", "TZ", "HOME", "XDG_")
_FORK_OPTIONS = {"stdin", "stdout", "stderr", "text", "cwd", "env"}

# Set by tests/conftest.py. It is not taken from the environment, so that a test which has entered
# a network namespace cannot start a process outside it by mistake.
fork_server = None


def start_process(command, *, fork=True, **options):
    """Returns a `subprocess.Popen`. With `fork`, `command` must begin with a Python script.

    The process is a fork only where it could not tell the difference.
    """
    command = list(map(str, command))
    if fork and fork_server and fork_server.can_run(options):
        return _ForkedProcess(command, **options)
    return _Process([sys.executable] * command[0].endswith(".py") + command, **options)


class ForkServer:
    """A handle on the fork server. Given an address, it uses the server of another process."""

    def __init__(self, address=None):
        self._address, self._process = address, None
        self._environment = dict(os.environ)

    def address(self):
        """Returns the path of the server's socket. The first call starts the server."""
        if self._address is None:
            self._folder = tempfile.TemporaryDirectory(prefix="strainwatch-forks-")
            self._address = f"{self._folder.name}/socket"
            # Requests wait at the socket until the server has finished its imports.
            with socket.create_server(self._address, family=socket.AF_UNIX) as listener:
                self._process = subprocess.Popen(
                    [sys.executable, "-m", "support.fork_server", str(listener.fileno())],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    pass_fds=[listener.fileno()],
                    cwd=ROOT / "tests",
                    env=self._environment,
                    process_group=0,  # at Ctrl-C, the tests stop their own processes
                )
        return self._address

    def wait_until_ready(self):
        """Waits until the server that this handle has started can answer, or has ended."""
        select.select([self._process.stdout], [], [])

    def can_run(self, options):
        """Whether a fork can honour these options of `subprocess.Popen`."""
        wanted, own = (
            {name: value for name, value in one.items() if name.startswith(_STARTUP_VARIABLES)}
            for one in (options.get("env") or os.environ, self._environment)
        )
        return wanted == own and options.keys() <= _FORK_OPTIONS

    def close(self):
        if self._process:
            if not select.select([self._process.stdout], [], [], 0)[0]:
                self._process.kill()  # it is still loading, so it has no forks to end
            self._process.communicate()
            self._folder.cleanup()


class _Process(subprocess.Popen):
    """A process that is killed when its `with` block fails, so that a timeout cannot hang there."""

    def __exit__(self, kind, *rest):
        if kind:
            self.kill()
        super().__exit__(kind, *rest)


class _ForkedProcess(_Process):
    """A child of the fork server. `Popen` still makes the pipes and sends the signals."""

    def _execute_child(self, arguments, *parameters):
        # These are the positional parameters of the method that this one replaces.
        (folder, environment), pipes = parameters[4:6], parameters[9:15]
        stdin, _, _, stdout, _, stderr = pipes
        streams = [own if end == -1 else end for own, end in enumerate((stdin, stdout, stderr))]
        request = {
            "arguments": arguments,
            "environment": dict(os.environ if environment is None else environment),
            "folder": str(Path(folder or ".").absolute()),
        }
        self._connection = socket.socket(socket.AF_UNIX)
        self._connection.connect(fork_server.address())
        socket.send_fds(self._connection, [b"."], streams)
        self._connection.sendall(json.dumps(request).encode() + b"\n")
        self._close_pipe_fds(*pipes)
        self.pid = self._read_number()

    def poll(self):
        return self._exit_code(0)

    def wait(self, timeout=None):
        if self._exit_code(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def _exit_code(self, timeout):
        if self.returncode is None and select.select([self._connection], [], [], timeout)[0]:
            self.returncode = self._read_number()
            self._connection.close()
        return self.returncode

    def _read_number(self):
        with self._connection.makefile("rb", buffering=0) as lines:
            line = lines.readline()
        assert line, "the fork server has ended; `pytest --no-fork` does without it"
        return int(line)
