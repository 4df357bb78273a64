"""This script runs the installed command, and causes a fault at a chosen moment of a commit.

Usage: commit_faults.py FOLDER BROKER_PORT COMMAND [ARGUMENT]...

A test asks for a fault by writing FOLDER/commit-fault, which is deleted when the fault happens.
FOLDER/acknowledged grows by a byte with each acknowledgement.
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

from strainwatch.storage import writer


def cut_connections(port):
    """Breaks this process's connections to `port`, and returns whether there were any.

    The service reaches its embedded broker directly, so no proxy can do this.
    """
    cut = False
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError), socket.fromfd(int(descriptor.name), socket.AF_INET, 0) as peer:
            if peer.getpeername() == ("127.0.0.1", port):
                peer.shutdown(socket.SHUT_RDWR)
                cut = True
    return cut


def watch_commits(fault_file, port):
    commit, current = writer.commit, threading.local()

    def reach(moment):
        if not getattr(current, "changes", None) or not fault_file.exists():
            return
        fault = json.loads(fault_file.read_text())
        alerted = [a.channel for c in current.changes for a in c.alerts if a.kind == "damage"]
        if fault["moment"] != moment or fault["alert"] not in (None, *alerted):
            return
        if fault["action"] == "kill":
            fault_file.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        elif cut_connections(port):
            fault_file.unlink()

    def watched(database, token, changes, *rest, **options):
        current.changes = changes
        try:
            reach("before")
            result = commit(database, token, changes, *rest, **options)
            reach("after")
            return result
        finally:
            current.changes = None

    writer.commit = watched
    event.listen(Engine, "commit", lambda _: reach("inside"))  # all is written but COMMIT


def count_acknowledgements(counter_file):
    acknowledge = paho.Client.ack

    def counted(*arguments):
        counter_file.write(b".")
        return acknowledge(*arguments)

    paho.Client.ack = counted


def main():
    _, folder, port, *sys.argv = sys.argv
    watch_commits(Path(folder, "commit-fault"), int(port))
    with Path(folder, "acknowledged").open("ab", buffering=0) as counter_file:
        count_acknowledgements(counter_file)
        runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main()
