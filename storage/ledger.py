"""The writer's side: claiming channels, and committing their changes together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, func, select, update

from strainwatch.storage import alerting, archive, corrections
from strainwatch.storage.database import Database, upsert
from strainwatch.storage.errors import FencedError
from strainwatch.storage.queries import part_with_interval
from strainwatch.storage.records import Change, Claim
from strainwatch.storage.tables import (
    backlog,
    channels,
    checkpoints,
    history,
    outbox,
    parts,
    writer,
)

_TAKEN_OVER = "another Strainwatch service has taken over this database"

_RELEASE = delete(backlog).where(
    backlog.c.channel == bindparam("name"), backlog.c.number == bindparam("released")
)


def topics(database: Database) -> dict[str, str]:
    """The first topic of every channel that was ever committed, by name."""
    query = select(channels.c.name, channels.c.topic).where(channels.c.topic.is_not(None))
    with database.reading() as connection:
        return {row.name: row.topic for row in connection.execute(query)}


def claim(database: Database, names: Sequence[str]) -> tuple[int, list[Claim]]:
    """Become the only writer, with these channels. Gives the token that commits must show."""
    with database.writing() as connection:
        connection.execute(update(writer).values(token=writer.c.token + 1))
        token: int = connection.execute(select(writer.c.token)).scalar_one()
        connection.execute(update(channels).values(rank=None))
        rows = [{"name": name, "rank": rank} for rank, name in enumerate(names)]
        upsert(connection, channels, rows, update=("rank",))
        waiting: dict[str, dict[int, int]] = defaultdict(dict)
        sizes = select(backlog.c.channel, backlog.c.number, func.length(backlog.c.block))
        for name, number, size in connection.execute(sizes.order_by(backlog.c.number)):
            waiting[name][number] = size
        owned = select(channels).where(channels.c.rank.is_not(None)).order_by(channels.c.rank)
        return token, [
            _load(connection, row, waiting[row.name]) for row in connection.execute(owned).all()
        ]


def check_token(database: Database, token: int) -> None:
    """Raise FencedError unless this process is still the writer."""
    with database.reading() as connection:
        if connection.scalar(select(writer.c.token)) != token:
            raise FencedError(_TAKEN_OVER)


def waiting_blocks(database: Database, name: str, numbers: Sequence[int]) -> dict[int, bytes]:
    """A run of a channel's backlog, by the blocks' numbers in rising order."""
    query = select(backlog.c.number, backlog.c.block).where(
        backlog.c.channel == name, backlog.c.number.between(numbers[0], numbers[-1])
    )
    with database.reading() as connection:
        return {row.number: row.block for row in connection.execute(query.order_by("number"))}


@contextmanager
def fenced(database: Database, token: int) -> Iterator[Connection]:
    """A transaction that only the present writer gets."""
    with database.writing() as connection:
        # Updating the row locks it, so no new writer can claim until this commit has ended.
        held = connection.execute(update(writer).where(writer.c.token == token).values(token=token))
        if held.rowcount != 1:
            raise FencedError(_TAKEN_OVER)
        yield connection


def commit(
    database: Database, token: int, changes: Sequence[Change], targets: Sequence[str]
) -> None:
    """Write all the changes or none, and owe each new alert to every target.

    Committing the same changes again is harmless, so a commit whose outcome is unknown is retried.
    """
    if not changes:
        return
    with fenced(database, token) as connection:
        rows: list[dict[str, Any]] = [
            {
                "name": c.name,
                "rank": c.rank,
                "topic": c.topic,
                "part": c.part.id,
                "position": c.position,
            }
            for c in changes
        ]
        upsert(connection, channels, rows, update=("topic", "part", "position"))
        rows = [vars(c.part) | {"channel": c.name} for c in changes]
        upsert(connection, parts, rows, update=("plan", "state", "tally", "summary", "ended"))
        for change in changes:
            if change.rewrite:
                corrections.take_back(connection, change.name, change.part.id, change.rewrite)
        rows = [vars(interval) | {"part": c.part.id} for c in changes for interval in c.intervals]
        upsert(connection, history, rows, update=("start", "end", "totals", "matrix"))
        archive.append(connection, [(c.name, piece) for c in changes for piece in c.pieces])
        archive.join(connection, [(c.name, piece) for c in changes for piece in c.joined])
        rows = [vars(mark) | {"part": c.part.id} for c in changes for mark in c.checkpoints]
        upsert(connection, checkpoints, rows, update=("interval", "data"))

        raised = [alert for c in changes for alert in c.alerts]
        alerting.add(connection, raised)
        rows = [{"target": target, "alert": alert.id} for alert in raised for target in targets]
        upsert(connection, outbox, rows, update=())

        rows = [
            {"channel": c.name, "number": number, "block": block}
            for c in changes
            for number, block in c.stored.items()
        ]
        upsert(connection, backlog, rows, update=())
        if rows := [{"name": c.name, "released": n} for c in changes for n in c.released]:
            connection.execute(_RELEASE, rows)


def _load(connection: Connection, channel: Row[Any], waiting: dict[int, int]) -> Claim:
    part, interval = part_with_interval(connection, channel.part)
    return Claim(channel.name, channel.rank, channel.position, part, interval, waiting)
