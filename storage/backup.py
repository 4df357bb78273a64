"""This module copies a whole database to a backup file, and restores one from such a file.

A backup is an ordinary SQLite database, whether its original is in SQLite or PostgreSQL, and it can
be restored to either.
"""

import os
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Table, delete, func, insert, select, text, true, update

from strainwatch.storage import corrections, fencing, shards, tables
from strainwatch.storage.database import VERSION_TABLE, Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.tables import channels

_ROWS_PER_INSERT = 200
# The tables that describe the broker's sessions and queues, which no restore can roll back.
_BROKER_TABLES = tables.shards, tables.stray_sessions, tables.handed_over


def write(database: Database, path: Path) -> None:
    """Writes a snapshot of the database to a file, which appears whole or not at all."""
    try:
        with tempfile.TemporaryDirectory(prefix=f".{path.name}-", dir=path.parent) as folder:
            draft = Path(folder) / path.name
            with _open_sqlite(draft) as copy, copy.writing() as target:
                _copy(database, target)
            with closing(sqlite3.connect(draft)) as connection:
                connection.execute("PRAGMA journal_mode=DELETE")  # so that it is one file
            draft.replace(path)
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", error)
        raise StorageError(f"cannot write {path}: {cause}") from None


def has_history(database: Database) -> bool:
    """Returns whether the history or the journal has samples, which a restore would overwrite."""
    columns = tables.history.c.part, tables.journal.c.number
    with database.reading() as connection:
        return any(connection.execute(select(one).limit(1)).first() for one in columns)


@contextmanager
def read(path: Path) -> Iterator[Database]:
    """Opens a checked and migrated copy of a backup. The backup itself is left as it is."""
    with tempfile.TemporaryDirectory(prefix="strainwatch-") as folder:
        copy = Path(folder) / "backup.db"
        try:
            with (
                closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as source,
                closing(sqlite3.connect(copy)) as target,
            ):
                source.execute(f"SELECT 1 FROM {VERSION_TABLE}")
                source.backup(target)
                (integrity,) = target.execute("PRAGMA integrity_check(1)").fetchone()
                if integrity != "ok":
                    raise sqlite3.DatabaseError(integrity.splitlines()[-1])
        except sqlite3.Error as error:
            raise StorageError(f"{path} is not a whole Strainwatch backup: {error}") from None
        try:
            database = Database(URL.create("sqlite", database=str(copy)))
        except StorageError as error:
            raise StorageError(str(error).replace(str(copy), str(path))) from None
        with closing(database):
            yield database


def restore(backup: Database, database: Database, file: str, reason: str) -> None:
    """Replaces all that the database holds with the backup, in one transaction.

    Every writer is fenced out. The restore is logged as a correction, with `file` and `reason`. A
    backup of this same database leaves the present split into shards in force.
    """
    with database.writing() as target:
        token = target.execute(select(tables.writer.c.token).with_for_update()).scalar_one()
        fencing.fence_out(target, true())
        identity = target.scalar(select(tables.facts.c.value).filter_by(key="identity"))
        if identity == backup.identity:  # the broker's sessions may be of a later split
            owners = {row.name: row.shard for row in target.execute(select(channels))}
            _copy(backup, target, skip=_BROKER_TABLES)
            shards.assign(target, lambda name, _: owners.get(name, 0))
        else:
            _copy(backup, target)
            fencing.fence_out(target, true())
        # The next token must exceed any that a process on either database can still hold.
        target.execute(update(tables.writer).values(token=tables.writer.c.token + token + 1))
        number = corrections.add(target, None, "restore", reason, {"file": file}, "applied")
        corrections.update_row(target, number, outcome={"message": f"Restored from {file}."})


def _open_sqlite(path: Path) -> closing[Database]:
    return closing(Database(URL.create("sqlite", database=str(path))))


def _copy(database: Database, target: Connection, skip: Collection[Table] = ()) -> None:
    copied = [table for table in tables.metadata.sorted_tables if table not in skip]
    for table in reversed(copied):
        target.execute(delete(table))
    with database.reading() as source:
        if source.dialect.name == "postgresql":  # SQLite's transactions are snapshots as they are
            source.execution_options(isolation_level="REPEATABLE READ")
        _disable_idle_timeout(source)
        _disable_idle_timeout(target)
        for table in copied:
            rows = source.execute(select(table).execution_options(yield_per=_ROWS_PER_INSERT))
            for some_rows in rows.partitions():
                values = [dict(zip(table.c.keys(), row, strict=True)) for row in some_rows]
                target.execute(insert(table), values)
    target.execute(delete(tables.slots))  # nothing runs on the copy
    if target.dialect.name == "postgresql":
        for table in (tables.alerts, tables.corrections):
            sequence = func.pg_get_serial_sequence(table.name, "number")
            following = func.coalesce(func.max(table.c.number), 0) + 1
            target.execute(select(func.setval(sequence, following, False)))


def _disable_idle_timeout(connection: Connection) -> None:
    """Lets the transaction sit idle, as each side of a copy does while the other works."""
    if connection.dialect.name == "postgresql":
        connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = 0"))
