"""This module writes and reads the journal, which makes samples durable before they are counted.

A writer saves each of its channels before it puts any of their samples into the journal. So the
samples that a channel's saved state lacks are all under one token, which the channel's row names.
"""

from collections.abc import Iterator

from sqlalchemy import Connection, delete, select

from strainwatch.storage import fencing
from strainwatch.storage.database import Database
from strainwatch.storage.rows import JournalPosition, JournalUpdate
from strainwatch.storage.statements import Statement
from strainwatch.storage.tables import channels, journal

_INSERT_RECORD = Statement.upsert(journal, update=())
_DELETE_RECORDS = Statement("DELETE FROM journal WHERE token = ? AND number <= ?")


def write(connection: Connection, token: int, update: JournalUpdate) -> None:
    """Appends the update's record, and deletes those that are no longer needed."""
    if update.obsolete_up_to:
        _DELETE_RECORDS.run(connection, [(token, update.obsolete_up_to)])
    if update.record:
        _INSERT_RECORD.run(connection, [(token, update.number, update.record)])


def has_records(database: Database) -> bool:
    with database.reading() as connection:
        return connection.scalar(select(journal.c.number).limit(1)) is not None


def covered_by(database: Database, name: str) -> JournalPosition | None:
    """Returns the last record that a channel's saved state covers, if it has been saved."""
    query = select(channels.c.journal_token, channels.c.journal_number).filter_by(name=name)
    with database.reading() as connection:
        row = connection.execute(query).first()
    return JournalPosition(*row) if row and row.journal_token is not None else None


def records_after(
    database: Database, position: JournalPosition, *, newest_first: bool = False
) -> Iterator[tuple[int, bytes]]:
    """Yields the number and the bytes of each later record of the same token."""
    number = journal.c.number
    query = select(number, journal.c.record).order_by(number.desc() if newest_first else number)
    page = query = query.where(journal.c.token == position.token, number > position.number).limit(4)
    while True:
        with database.reading() as connection:
            rows = connection.execute(page).all()
        if not rows:
            return
        yield from ((row.number, row.record) for row in rows)
        page = query.where(number < rows[-1].number if newest_first else number > rows[-1].number)


def delete_unused(database: Database, token: int) -> None:
    """Deletes the records of all writers that no channel's row names any more."""
    in_use = select(channels.c.journal_token).where(channels.c.journal_token.is_not(None))
    with fencing.fenced(database, token) as connection:
        connection.execute(delete(journal).where(journal.c.token.not_in(in_use)))
