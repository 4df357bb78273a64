"""This module finds out which processes are running on a database.

Each process holds a slot, which is a row in the table `seats`. A shard's slot has the shard's
number. To learn whether a slot's process is alive, another process sets a flag in the row (a
probe), and waits for the holder's heartbeat to answer it.

This only keeps a second start from throwing out a healthy service. What keeps the stored data safe
is the fencing token.
"""

import os
import socket
import time
import uuid
from collections.abc import Container, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    Row,
    delete,
    func,
    literal,
    select,
    text,
    update,
)

from strainwatch.storage.database import Database
from strainwatch.storage.errors import OccupiedError, StorageError
from strainwatch.storage.rows import Json
from strainwatch.storage.statements import Statement, as_json
from strainwatch.storage.tables import slots

HANDOVER_SLOT = -1  # the slot of the process that is changing the split
_ALL_SLOTS = range(HANDOVER_SLOT, 2**31)
_PROBE_TIMEOUT_SECONDS, _POLL_SECONDS = 4.0, 0.05
_INSERT_SLOT = Statement.upsert(slots, update=())
_TERMINATE = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE application_name = ANY(:clients) AND xact_start IS NOT NULL AND pid <> pg_backend_pid()"
)


class StatusReport(NamedTuple):
    """The status that a slot's process last wrote."""

    host: str
    age: float  # seconds
    status: Json


def running_service(database: Database, numbers: Container[int] = _ALL_SLOTS) -> str | None:
    """Probes these slots, and returns "process P on HOST" for one that answers, or else None.

    It waits some seconds for a silent process, unless that ran on this machine and has ended.
    """
    return _probe(database, [slot for slot in _read_slots(database) if slot.number in numbers])


def check_vacant(database: Database, numbers: Container[int] = _ALL_SLOTS) -> None:
    """Raises OccupiedError if a process in one of these slots answers a probe."""
    _refuse_if_running(database, running_service(database, numbers))


def runs_here(database: Database) -> bool:
    """Returns whether a slot names a process that exists on this machine. It writes nothing."""
    locations = (slot.location for slot in _read_slots(database))
    return any(_is_here(location) and not _has_ended(location) for location in locations)


def take_slot(database: Database, number: int) -> str:
    """Takes a slot for this process, and returns the id that the other functions ask for.

    Raises OccupiedError if the slot's present holder answers a probe.
    """
    id_ = uuid.uuid4().hex
    location = {"process": os.getpid(), "client": database.client, **_this_machine()}
    row = (number, id_, as_json(location), False, 0, as_json({}), 0.0)
    while True:
        holders = [slot for slot in _read_slots(database) if slot.number == number]
        if any(slot.id == id_ for slot in holders):
            return id_
        _refuse_if_running(database, _probe(database, holders))
        with database.writing() as connection:  # of two processes that try at once, one succeeds
            connection.execute(delete(slots).where(slots.c.id.in_([slot.id for slot in holders])))
            _INSERT_SLOT.run(connection, [row])


def answer_probe(database: Database, id_: str) -> None:
    """Answers a probe of this process's slot, if one is waiting."""
    with database.reading() as connection:
        probed = connection.scalar(select(slots.c.probed).filter_by(id=id_))
    if probed:
        with database.writing() as connection:
            answered = {"probed": False, "answers": slots.c.answers + 1}
            connection.execute(update(slots).filter_by(id=id_).values(answered))


def release_slot(database: Database, id_: str) -> None:
    with database.writing() as connection:
        connection.execute(delete(slots).filter_by(id=id_))


def write_status(database: Database, id_: str, status: Mapping[str, object]) -> None:
    """Stores this process's status in its slot, where other processes can read it."""
    with database.writing() as connection:
        values = {"status": status, "reported": _now(connection)}
        connection.execute(update(slots).filter_by(id=id_).values(values))


def read_statuses(database: Database) -> dict[int, StatusReport]:
    """Returns the latest status of each slot, by the slot's number."""
    with database.reading() as connection:
        return {
            row.number: StatusReport(row.location["host"], row.now - row.reported, row.status)
            for row in connection.execute(select(slots, _now(connection).label("now")))
        }


def _refuse_if_running(database: Database, other: str | None) -> None:
    if other:
        raise OccupiedError(f"a service is already running on {database.name}: {other}")


def _now(connection: Connection) -> ColumnElement[float]:
    """Returns the time by the database's clock, which is the same for all machines."""
    if connection.dialect.name == "sqlite":
        return literal(time.time())
    return func.extract("epoch", func.clock_timestamp()).cast(Double)


def _read_slots(database: Database) -> list[Row[Any]]:
    with database.reading() as connection:
        return list(connection.execute(select(slots).order_by(slots.c.number)))


def _probe(database: Database, held: list[Row[Any]]) -> str | None:
    """Returns a description of the first of these slots' processes to answer, or None."""
    answers = {slot.id: slot.answers for slot in held if not _has_ended(slot.location)}
    for id_ in answers:  # a transaction each, so that two probing processes cannot deadlock
        with database.writing() as connection:
            connection.execute(update(slots).filter_by(id=id_).values(probed=True))
    deadline = time.monotonic() + _PROBE_TIMEOUT_SECONDS
    silent = [slot for slot in held if slot.id in answers]
    while silent and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        silent = [slot for slot in _read_slots(database) if slot.id in answers]
        for slot in silent:
            if slot.answers > answers[slot.id]:
                return f"process {slot.location['process']} on {slot.location['host']}"
    _end_transactions(database, [slot.location["client"] for slot in silent])
    return None


def _end_transactions(database: Database, clients: list[str]) -> None:
    """Ends the transactions of processes that do not answer. A live one simply tries again.

    None of PostgreSQL's timeouts frees the locks of a client that froze while it was sending a
    series of statements.
    """
    # This fails for the connections of another role.
    with suppress(StorageError), database.reading() as connection:
        if clients and connection.dialect.name == "postgresql":
            connection.execute(_TERMINATE, {"clients": clients})


def _this_machine() -> Json:
    """Returns the host and the namespace within which this process's id is valid.

    Containers can share a host's name without sharing its process ids.
    """
    try:
        namespace = Path("/proc/self/ns/pid").stat().st_ino
    except OSError:
        namespace = 0
    return {"host": socket.gethostname(), "namespace": namespace}


def _is_here(location: Json) -> bool:
    return _this_machine().items() <= location.items()


def _has_ended(location: Json) -> bool:
    """Returns whether the process is known to have ended, which needs it to be on this machine."""
    if not _is_here(location):
        return False
    with suppress(PermissionError):
        try:
            os.kill(location["process"], 0)
        except ProcessLookupError:
            return True
    return False
