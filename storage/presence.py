"""Whether a service is running on a database. One that is answers a knock.

This is a courtesy, so that a second start does not throw out a healthy service. What keeps the
record safe is the fencing token.
"""

import os
import socket
import time
import uuid
from contextlib import suppress
from pathlib import Path

from strainwatch.storage.database import Database
from strainwatch.storage.records import Json

_PATIENCE_SECONDS = 4.0


def running_service(database: Database) -> str | None:
    """Where it runs, in words. A service that was killed on this machine costs no wait."""
    owner = database.recall("service")
    if not owner or _has_ended(owner):
        return None
    database.remember("knock", {"answered": False})
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.05)
        if database.recall("knock")["answered"]:
            return f"process {owner['process']} on {owner['host']}"
    return None


def runs_here(database: Database) -> bool:
    """Whether one may, by the database's own word. This writes nothing."""
    owner = database.recall("service")
    return bool(owner) and _place().items() <= owner.items() and not _has_ended(owner)


def announce(database: Database) -> str:
    """Gives the id by which this service answers and leaves."""
    id_ = uuid.uuid4().hex
    database.remember("service", {"id": id_, "process": os.getpid(), **_place()})
    return id_


def answer(database: Database, id_: str) -> None:
    knock = database.recall("knock")
    if knock and not knock["answered"] and _is_owner(database, id_):
        database.remember("knock", {"answered": True})


def leave(database: Database, id_: str) -> None:
    if _is_owner(database, id_):
        database.remember("service", {})


def _is_owner(database: Database, id_: str) -> bool:
    return (database.recall("service") or {}).get("id") == id_


def _place() -> Json:
    """Where a process id means something. Containers can share a host's name, but not its ids."""
    try:
        namespace = Path("/proc/self/ns/pid").stat().st_ino
    except OSError:
        namespace = 0
    return {"host": socket.gethostname(), "namespace": namespace}


def _has_ended(owner: Json) -> bool:
    if not _place().items() <= owner.items():
        return False
    with suppress(PermissionError):
        try:
            os.kill(owner["process"], 0)
        except ProcessLookupError:
            return True
    return False
