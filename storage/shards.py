"""This module stores how the channels are split among shards, and changes that split.

A stray session is an MQTT session that no shard uses, but for which the broker may still queue
messages. The table `stray_sessions` lists those that the broker must be told to delete.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from sqlalchemy import Connection, bindparam, delete, func, insert, select, true, update

from strainwatch.storage import fencing
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError
from strainwatch.storage.rows import QueuedMessage, StoredShard, from_row
from strainwatch.storage.statements import Statement
from strainwatch.storage.tables import channels, handed_over, shards, slots, stray_sessions, writer

_MAX_BATCH_MESSAGES, _MAX_BATCH_BYTES = 1000, 3 * 2**20
_STRAY_SECONDS = 86_400  # for which a stray session stays listed, even once it is deleted
_INSERT_STRAY = Statement.upsert(stray_sessions, update=())
_INSERT_MESSAGE = Statement.upsert(handed_over, update=())
_DELETE_MESSAGE = Statement("DELETE FROM handed_over WHERE number = ?")


def read(database: Database) -> list[StoredShard]:
    """Returns the shards in order of number. A database that was never split has one."""
    with database.reading() as connection:
        rows = connection.execute(select(shards).order_by(shards.c.number))
        found = [from_row(StoredShard, row) for row in rows]
    return [replace(shard, session=session_name(database, shard.session)) for shard in found]


def session_name(database: Database, stored: str | None) -> str:
    """Returns a shard's session name. If none is stored, the database's identity gives it."""
    return stored or database.identity[:12]


def owner_of(database: Database, name: str) -> int:
    """Returns the number of the shard that owns a channel, or 0 if the channel is unknown."""
    with database.reading() as connection:
        return connection.scalar(select(channels.c.shard).filter_by(name=name)) or 0


def update_own_row(database: Database, token: int, **values: object) -> None:
    """Changes the row of the writer's own shard. The values are fields of `StoredShard`."""
    with fencing.fenced(database, token) as connection:
        connection.execute(update(shards).filter_by(token=token).values(values))


class Resplit:
    """The database's side of a handover from one split to another.

    Making one fences out every shard. A shard that starts meanwhile cancels it, after which its
    methods raise FencedError.
    """

    def __init__(self, database: Database, sessions: Sequence[str]) -> None:
        """`sessions` are the new split's. They count as stray until `finish` is called."""
        self._database = database
        with database.writing() as connection:
            self._token = fencing.new_token(connection)
            fencing.fence_out(connection, true())
            _add_strays(connection, sessions)
            last = connection.scalar(select(func.max(handed_over.c.number)))
        self._next_number = (last or 0) + 1
        self.before = read(database)

    def store_messages(self, messages: Sequence[QueuedMessage]) -> None:
        """Stores messages for their new owners, in this order. Calls must not overlap."""
        with self._fenced() as connection:
            _INSERT_MESSAGE.run(
                connection,
                [(self._next_number + index, *one) for index, one in enumerate(messages)],
            )
        self._next_number += len(messages)

    def finish(self, after: Sequence[StoredShard], owner_of: Callable[[str], int | None]) -> None:
        """Stores the new split. `owner_of` returns the number of the shard that owns a topic."""
        with self._fenced() as connection:
            connection.execute(delete(shards))
            connection.execute(insert(shards), [_row_without_writer(shard) for shard in after])
            in_use = stray_sessions.c.session.in_([shard.session for shard in after])
            connection.execute(delete(stray_sessions).where(in_use))
            _add_strays(connection, [shard.session for shard in self.before])
            connection.execute(delete(slots).where(slots.c.number >= len(after)))
            # The channels move in the same transaction, so that none is ever hidden, and no alert
            # has two senders or none.
            assign(connection, lambda _, topic: owner_of(topic) or 0)

    @contextmanager
    def _fenced(self) -> Iterator[Connection]:
        with self._database.writing() as connection:
            check_token = update(writer).filter_by(token=self._token).values(token=self._token)
            if connection.execute(check_token).rowcount != 1:
                raise FencedError(fencing.TAKEN_OVER)
            yield connection


def assign(connection: Connection, owner_of: Callable[[str, str], int]) -> None:
    """Assigns each channel to the shard that `owner_of` returns for its name and first topic."""
    rows = connection.execute(select(channels.c.name, channels.c.topic))
    if moves := [{"channel": name, "shard": owner_of(name, topic or "")} for name, topic in rows]:
        connection.execute(update(channels).where(channels.c.name == bindparam("channel")), moves)


def list_stray_sessions(database: Database, token: int) -> list[str]:
    """Returns the stray sessions.

    It is fenced, because the new sessions of a later handover are listed too, and must be kept.
    """
    with fencing.fenced(database, token) as connection:
        return list(connection.scalars(select(stray_sessions.c.session)))


def forget_stray_sessions(
    database: Database, sessions: Sequence[str], older_than: float = _STRAY_SECONDS
) -> None:
    """Takes sessions off the list of strays, once they are deleted at the broker.

    Those listed within the last `older_than` seconds stay, because a crash of the broker can bring
    them back.
    """
    old = stray_sessions.c.since < time.time() - older_than
    with database.writing() as connection:
        connection.execute(
            delete(stray_sessions).where(old, stray_sessions.c.session.in_(sessions))
        )


def handed_over_messages(
    database: Database, owns: Callable[[str], bool]
) -> Iterator[dict[int, QueuedMessage]]:
    """Yields the handed-over messages on the topics that a shard `owns`, oldest first.

    They come in batches of limited size, each keyed by the messages' numbers.
    """
    sizes = select(handed_over.c.number, handed_over.c.topic, func.length(handed_over.c.payload))
    with database.reading() as connection:
        rows = connection.execute(sizes.order_by(handed_over.c.number)).all()
    batch, size = [], 0
    for number, topic, length in rows:
        if owns(topic):
            batch.append(number)
            if (size := size + length) >= _MAX_BATCH_BYTES or len(batch) >= _MAX_BATCH_MESSAGES:
                yield _messages(database, batch)
                batch, size = [], 0
    if batch:
        yield _messages(database, batch)


def delete_handed_over(connection: Connection, numbers: Sequence[int]) -> None:
    _DELETE_MESSAGE.run(connection, [(number,) for number in numbers])


def _messages(database: Database, numbers: list[int]) -> dict[int, QueuedMessage]:
    query = select(handed_over).where(handed_over.c.number.in_(numbers))
    with database.reading() as connection:
        rows = connection.execute(query.order_by(handed_over.c.number))
        return {row.number: QueuedMessage(*row[1:]) for row in rows}


def _row_without_writer(shard: StoredShard) -> dict[str, object]:
    return {
        "number": shard.number,
        "token": 0,
        "session": shard.session,
        "broker": shard.broker,
        "share": shard.share,
        "subscribed": shard.subscribed,
    }


def _add_strays(connection: Connection, sessions: Sequence[str]) -> None:
    _INSERT_STRAY.run(connection, [(session, time.time()) for session in sessions])
