"""This module issues and checks the fencing tokens that give each shard a single writer.

A shard's row holds its writer's token, and no token is issued twice. A process whose token has been
replaced is fenced out: none of its commits succeeds any more.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import ColumnElement, Connection, select, true, update

from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError
from strainwatch.storage.statements import Statement
from strainwatch.storage.tables import channels, shards, writer

TAKEN_OVER = "another Strainwatch service has taken over this database"

# Updating the row locks it, so no new writer can claim until the transaction has ended.
_FENCE = Statement("UPDATE shards SET token = token WHERE token = ?")


def new_token(connection: Connection) -> int:
    """Issues a token. No other process gets one until the transaction ends."""
    connection.execute(update(writer).values(token=writer.c.token + 1))
    token: int = connection.execute(select(writer.c.token)).scalar_one()
    return token


def fence_out(connection: Connection, which: ColumnElement[bool]) -> None:
    """Fences out the writers of the shards `which`, once their commits under way have ended."""
    connection.execute(update(shards).where(which).values(token=0))


@contextmanager
def fenced(database: Database, token: int) -> Iterator[Connection]:
    """Opens a transaction, or raises FencedError if `token` is no longer a writer's."""
    with database.writing() as connection:
        if _FENCE.run(connection, [(token,)]) != 1:
            raise FencedError(TAKEN_OVER)
        yield connection


def check_token(database: Database, token: int) -> None:
    """Raises FencedError if `token` is no longer a writer's."""
    with database.reading() as connection:
        if connection.scalar(select(shards.c.number).filter_by(token=token)) is None:
            raise FencedError(TAKEN_OVER)


def owned_by(token: int | None) -> ColumnElement[bool]:
    """Returns the SQL condition that selects a writer's channels, or all channels for None.

    A writer that is fenced out has no channels.
    """
    if token is None:
        return true()
    return channels.c.shard.in_(select(shards.c.number).filter_by(token=token))
