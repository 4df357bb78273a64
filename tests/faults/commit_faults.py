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

from sqlalchemy import Engine, event

from strainwatch.monitor.engine import schedule
from strainwatch.monitor.journal import writer as journal
from strainwatch.monitor.mqtt.inbox import Inbox
from strainwatch.storage import writer


def listening_ports(pid):
    """Returns the ports on which a child listens. The embedded broker has two."""
    sockets = {str(link.readlink()) for link in Path(f"/proc/{pid}/fd").iterdir() if link.exists()}
    rows = [line.split() for line in Path(f"/proc/{pid}/net/tcp").read_text().splitlines()[1:]]
    own = [row for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets]
    return [int(row[1].partition(":")[2], 16) for row in own]


def cut_connections(port):
    """Breaks this process's connections to the broker at `port`. Returns whether there were any.

    The service reaches its embedded broker directly, so no proxy can do this.
    """
    cut, children = False, Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    ports = {port, *(one for child in children for one in listening_ports(child))}
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError), socket.fromfd(int(descriptor.name), socket.AF_INET, 0) as peer:
            if peer.getpeername() in [("127.0.0.1", one) for one in ports]:
                peer.shutdown(socket.SHUT_RDWR)
                cut = True
    return cut


def watch_commits(fault_file, port):
    commit, current = writer.commit, threading.local()

    def reach(moment):
        if not getattr(current, "commit", None) or not fault_file.exists():
            return
        fault, (changes, update) = json.loads(fault_file.read_text()), current.commit
        alerted = [a.channel for c in changes for a in c.alerts if a.kind == "damage"]
        holds = {"samples": update.record, "a save": changes and update.obsolete_up_to, None: True}
        if fault["moment"] != moment or fault["alert"] not in (None, *alerted):
            return
        if not holds[fault["holding"]]:
            return
        if fault["action"] == "kill":
            fault_file.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        elif cut_connections(port):
            fault_file.unlink()

    def watched(database, token, changes, targets, same_plan=(), update=None):
        current.commit = changes, update
        try:
            reach("before")
            commit(database, token, changes, targets, same_plan, update)
            reach("after")
        finally:
            current.commit = None

    writer.commit = watched
    event.listen(Engine, "commit", lambda _: reach("inside"))  # all is written but COMMIT


def count_acknowledgements(counter_file):
    acknowledge = Inbox.acknowledge

    def counted(inbox):
        before = inbox.in_flight
        acknowledge(inbox)
        counter_file.write(b"." * (before - inbox.in_flight))

    Inbox.acknowledge = counted


def quicken(folder):
    """Saves within seconds. At every other start, channels wait their turn, as thousands do."""
    journal.SAVE_AFTER_SECONDS = 1.0
    if (marker := Path(folder, "waits-for-turns")).exists():
        marker.unlink()
        schedule._COUNTS_PER_SECOND, schedule.MAX_DELAY_SECONDS = 1, 0.6
    else:
        marker.touch()


def main():
    _, folder, port, *sys.argv = sys.argv
    quicken(folder)
    watch_commits(Path(folder, "commit-fault"), int(port))
    with Path(folder, "acknowledged").open("ab", buffering=0) as counter_file:
        count_acknowledgements(counter_file)
        runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main()
