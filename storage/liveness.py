"""Who is running on a database. Each process sits on a seat, and answers a knock there.

This is a courtesy, so that a second start does not throw out a healthy service. What keeps the
record safe is the fencing token. A shard's seat has its number.
"""

import os
import socket
import time
import uuid
from collections.abc import Container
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

from strainwatch.storage.database import Database, upsert
from strainwatch.storage.errors import OccupiedError, StorageError
from strainwatch.storage.records import Json
from strainwatch.storage.tables import seats

HANDOVER = -1  # the seat of whoever is changing the shards
_EVERY_SEAT = range(HANDOVER, 2**31)
_PATIENCE_SECONDS = 4.0
_TERMINATE = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE application_name = ANY(:clients) AND xact_start IS NOT NULL AND pid <> pg_backend_pid()"
)


class Report(NamedTuple):
    host: str
    age: float  # seconds
    status: Json


def running_service(database: Database, numbers: Container[int] = _EVERY_SEAT) -> str | None:
    """Where one runs, in words. A service that was killed on this machine costs no wait."""
    return _knock(database, [seat for seat in _seats(database) if seat.number in numbers])


def check_vacant(database: Database, numbers: Container[int] = _EVERY_SEAT) -> None:
    """Raises OccupiedError."""
    _refuse(database, running_service(database, numbers))


def runs_here(database: Database) -> bool:
    """Whether one may, by the database's own word. This writes nothing."""
    return any(_is_here(seat.place) and not _has_ended(seat.place) for seat in _seats(database))


def sit(database: Database, number: int) -> str:
    """Gives the id by which this process answers and leaves. Raises OccupiedError."""
    place = {"process": os.getpid(), "client": database.client, **_place()}
    own = {"number": number, "id": uuid.uuid4().hex, "place": place}
    own |= {"knocked": False, "answers": 0, "status": {}, "reported": 0.0}
    while True:
        before = [seat for seat in _seats(database) if seat.number == number]
        if any(seat.id == own["id"] for seat in before):
            return str(own["id"])
        _refuse(database, _knock(database, before))
        with database.writing() as connection:  # of two that come at once, one gets it
            connection.execute(delete(seats).where(seats.c.id.in_([seat.id for seat in before])))
            upsert(connection, seats, [own], update=())


def answer(database: Database, id_: str) -> None:
    with database.reading() as connection:
        knocked = connection.scalar(select(seats.c.knocked).filter_by(id=id_))
    if knocked:
        with database.writing() as connection:
            answered = {"knocked": False, "answers": seats.c.answers + 1}
            connection.execute(update(seats).filter_by(id=id_).values(answered))


def leave(database: Database, id_: str) -> None:
    with database.writing() as connection:
        connection.execute(delete(seats).filter_by(id=id_))


def report(database: Database, id_: str, status: Json) -> None:
    with database.writing() as connection:
        values = {"status": status, "reported": _now(connection)}
        connection.execute(update(seats).filter_by(id=id_).values(values))


def reports(database: Database) -> dict[int, Report]:
    """The latest from each seat."""
    with database.reading() as connection:
        rows = connection.execute(select(seats, _now(connection).label("now")))
        return {r.number: Report(r.place["host"], r.now - r.reported, r.status) for r in rows}


def _refuse(database: Database, other: str | None) -> None:
    if other:
        raise OccupiedError(f"a service is already running on {database.name}: {other}")


def _now(connection: Connection) -> ColumnElement[float]:
    """By one clock for all machines."""
    if connection.dialect.name == "sqlite":
        return literal(time.time())
    return func.extract("epoch", func.clock_timestamp()).cast(Double)


def _seats(database: Database) -> list[Row[Any]]:
    with database.reading() as connection:
        return list(connection.execute(select(seats).order_by(seats.c.number)))


def _knock(database: Database, found: list[Row[Any]]) -> str | None:
    answers = {seat.id: seat.answers for seat in found if not _has_ended(seat.place)}
    for id_ in answers:  # one at a time, so that two who knock cannot lock each other
        with database.writing() as connection:
            connection.execute(update(seats).filter_by(id=id_).values(knocked=True))
    deadline = time.monotonic() + _PATIENCE_SECONDS
    left = [seat for seat in found if seat.id in answers]
    while left and time.monotonic() < deadline:
        time.sleep(0.05)
        left = [seat for seat in _seats(database) if seat.id in answers]
        for seat in left:
            if seat.answers > answers[seat.id]:
                return f"process {seat.place['process']} on {seat.place['host']}"
    _cut_off(database, [seat.place["client"] for seat in left])
    return None


def _cut_off(database: Database, clients: list[str]) -> None:
    """End the transactions of processes that do not answer. A live one simply tries again.

    None of PostgreSQL's timeouts frees the locks of a client that froze amid a batch of statements.
    """
    # Only those of the same role can be ended.
    with suppress(StorageError), database.reading() as connection:
        if clients and connection.dialect.name == "postgresql":
            connection.execute(_TERMINATE, {"clients": clients})


def _place() -> Json:
    """Where a process id means something. Containers can share a host's name, but not its ids."""
    try:
        namespace = Path("/proc/self/ns/pid").stat().st_ino
    except OSError:
        namespace = 0
    return {"host": socket.gethostname(), "namespace": namespace}


def _is_here(place: Json) -> bool:
    return _place().items() <= place.items()


def _has_ended(place: Json) -> bool:
    if not _is_here(place):
        return False
    with suppress(PermissionError):
        try:
            os.kill(place["process"], 0)
        except ProcessLookupError:
            return True
    return False
