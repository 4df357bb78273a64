"""Runs the installed command, and strikes it at a chosen moment of a commit.

The test arms it by writing FOLDER/tripwire, which goes when it has struck. FOLDER/acknowledged
grows by a byte with each acknowledgement.
"""

import json
import os
import runpy
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

import paho.mqtt.client as paho
from sqlalchemy import Engine, event

from strainwatch.storage import ledger


def cut_connections(port):
    """The embedded broker is reached directly, so no proxy can do this."""
    cut = False
    for entry in Path("/proc/self/fd").iterdir():
        with suppress(OSError), socket.fromfd(int(entry.name), socket.AF_INET, 0) as connection:
            if connection.getpeername() == ("127.0.0.1", port):
                connection.shutdown(socket.SHUT_RDWR)
                cut = True
    return cut


def watch_commits(wire, port):
    commit, current = ledger.commit, threading.local()

    def reach(moment):
        if not getattr(current, "changes", None) or not wire.exists():
            return
        order = json.loads(wire.read_text())
        alerted = [a.channel for c in current.changes for a in c.alerts if a.kind == "damage"]
        if order["moment"] != moment or order["alert"] not in (None, *alerted):
            return
        if order["strike"] == "kill":
            wire.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        elif cut_connections(port):
            wire.unlink()

    def watched(database, token, changes, *rest, **options):
        current.changes = changes
        try:
            reach("before")
            result = commit(database, token, changes, *rest, **options)
            reach("after")
            return result
        finally:
            current.changes = None

    ledger.commit = watched
    event.listen(Engine, "commit", lambda _: reach("inside"))  # all is written but COMMIT


def count_acknowledgements(tally):
    acknowledge = paho.Client.ack

    def counted(*arguments):
        tally.write(b".")
        return acknowledge(*arguments)

    paho.Client.ack = counted


def run(folder, port, log, command):
    with log.open("a") as file:
        os.dup2(file.fileno(), sys.stderr.fileno())
    watch_commits(folder / "tripwire", port)
    sys.argv = command
    with (folder / "acknowledged").open("ab", buffering=0) as tally:
        count_acknowledgements(tally)
        runpy.run_path(command[0], run_name="__main__")
