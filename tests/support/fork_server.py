"""This module is a server that runs Python scripts in forks of a process that is ready for them.

A new `strainwatch` process spends seconds on imports and on loading kernels, and the tests start
hundreds. The server pays for that once. Each fork takes the arguments, environment, working folder
and standard streams of its request, and is then a process like any other to signal and wait for.

`support.processes` starts the server and is its client. A request is a connection that carries
three file descriptors and a line of JSON. The server answers with two lines: the process id, and
later the exit code. It kills a fork whose client has gone, and ends when its standard input does.
"""

import atexit
import gc
import importlib
import io
import json
import os
import pkgutil
import runpy
import select
import signal
import socket
import sys
import tempfile
import threading
import traceback
from contextlib import suppress

from strainwatch.monitor.config.load import load_config
from strainwatch.monitor.service.warmup import warm_up
from support.requirements import ROOT

_PACKAGES = ("strainwatch.models", "strainwatch.storage", "strainwatch.monitor")
# Commands import these only when they need them.
_LATE_IMPORTS = (
    "anyio._backends._asyncio",
    "apprise",
    "encodings.idna",
    "httpcore",
    "psycopg",
    "pydantic.v1",
    "pywt",
    "sqlalchemy.dialects.postgresql.psycopg",
    "typer._adapters",
    "uvicorn.lifespan.off",
    "uvicorn.protocols.http.auto",
    "uvicorn.protocols.websockets.auto",
)


def preload():
    gc.disable()
    for package in map(importlib.import_module, _PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            # Migrations run when they are imported, and Ray reads the environment then.
            if not {"migrations", "fleet"} & set(module.name.split(".")):
                importlib.import_module(module.name)
    for name in _LATE_IMPORTS:
        with suppress(ImportError):  # a library has moved it, which costs only time
            importlib.import_module(name)
    _load_kernels()
    gc.collect()
    gc.freeze()  # a collection in a fork would copy every page that it visits
    gc.enable()


def _load_kernels():
    """Kernels that are not in the cache are compiled here, once for all the tests."""
    # The configuration needs addresses, though nothing listens. A fork gets its own environment.
    os.environ.update(MQTT_LISTEN="127.0.0.1:1", HTTP_LISTEN="127.0.0.1:2")
    config = load_config(ROOT / "deploy" / "image" / "every-kernel.toml")
    for channel in config.channels:
        warm_up(config, channel)


def serve(listener):
    """Answers requests until standard input ends."""
    clients = {}  # the connection of each running fork, by its process id
    child_ended, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    signal.set_wakeup_fd(wakeup.fileno())
    signal.signal(signal.SIGCHLD, lambda *_: None)
    while True:
        ready, _, _ = select.select([sys.stdin, listener, child_ended, *clients.values()], [], [])
        for pid, client in clients.items():
            if client in ready or sys.stdin in ready:
                os.kill(pid, signal.SIGKILL)
        if sys.stdin in ready:
            return
        if child_ended in ready:
            child_ended.recv(4096)
            _report_exits(clients)
        if listener in ready:
            client, _ = listener.accept()
            _, streams, _, _ = socket.recv_fds(client, 1, 3)
            with client.makefile("rb") as lines:
                request = lines.readline()
            if request.endswith(b"\n"):  # or the client has given up
                if not (pid := os.fork()):
                    signal.set_wakeup_fd(-1)
                    for inherited in (listener, child_ended, wakeup, client, *clients.values()):
                        inherited.close()
                    _run_script(streams, **json.loads(request))
                clients[pid] = client
                _send(client, pid)
            for descriptor in streams:
                os.close(descriptor)


def _report_exits(clients):
    for pid in list(clients):
        ended, status = os.waitpid(pid, os.WNOHANG)
        if ended:
            with clients.pop(pid) as client:
                _send(client, os.waitstatus_to_exitcode(status))


def _send(client, number):
    with suppress(OSError):
        client.sendall(f"{number}\n".encode())


def _run_script(streams, arguments, environment, folder):
    """Runs in the fork, and ends it as the interpreter would, but without freeing the modules."""
    code = 1
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        _take_streams(streams)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        tempfile.tempdir = None  # so that TMPDIR is read again
        sys.argv = arguments
        runpy.run_path(arguments[0], run_name="__main__")
        code = 0
    except SystemExit as stop:
        if isinstance(stop.code, int | None):
            code = stop.code or 0
        else:
            print(stop.code, file=sys.stderr)
    except BaseException as error:
        traceback.print_exc()
        code = -signal.SIGINT if isinstance(error, KeyboardInterrupt) else 1
    finally:
        try:
            threading._shutdown()
            atexit._run_exitfuncs()
            sys.stdout.flush()
            sys.stderr.flush()
            if code == -signal.SIGINT:
                signal.signal(signal.SIGINT, signal.SIG_DFL)
                signal.raise_signal(signal.SIGINT)
        finally:
            os._exit(code)


def _take_streams(descriptors):
    """Makes Python's stream objects again, since they remember what kind of file they had."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        os.dup2(descriptors[number], number)
        os.close(descriptors[number])
        old = getattr(sys, name)
        unbuffered = number > 0 and old.write_through
        file = open(number, "wb" if number else "rb", 0 if unbuffered else -1, closefd=False)  # noqa: SIM115
        by_line = name == "stderr" or file.isatty()
        new = io.TextIOWrapper(file, old.encoding, old.errors, None, by_line, unbuffered)
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)


if __name__ == "__main__":
    preload()
    print("ready", flush=True)
    serve(socket.socket(fileno=int(sys.argv[1])))
