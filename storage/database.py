"""This module opens a database, migrates it to the present schema, and provides transactions."""

import re
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, func, make_url, select
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from strainwatch.storage.connections import engine_for, make_durable
from strainwatch.storage.errors import NewerSchemaError, StorageError, UnavailableError
from strainwatch.storage.statements import Statement, as_json
from strainwatch.storage.tables import facts

VERSION_TABLE = "strainwatch_version"
_INSERT_FACT = Statement.upsert(facts, update=())
UPSERT_FACT = Statement.upsert(facts, update=("value",))
_MIGRATION_LOCK = int.from_bytes(b"strainwa")  # the key of an advisory lock in PostgreSQL
# The SQLSTATEs, or their classes, of PostgreSQL's errors that may pass: a broken connection, a
# rollback, a lack of resources, a shutdown or start, a lock, a standby, an idle timeout, and I/O.
_TRANSIENT_SQLSTATES = (
    "08",
    "40",
    "53",
    "57P01",
    "57P02",
    "57P03",
    "57P05",
    "57014",
    "55P03",
    "25006",
    "25P03",
    "58030",
)
_TRANSIENT_SQLITE_CODES = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
}
# libpq gives a failed connection no code, so only the words tell an outage from a wrong password.
_TRANSIENT_ERROR = re.compile(
    "connection refused|timeout|timed out|unreachable|no route|temporary failure|closed the "
    "connection|terminating connection|database system is|too many (clients|connections)"
    "|connection slots|no space left|out of memory|could not fork|connection is (lost|closed)",
    re.IGNORECASE,
)


def parse_url(text: str, folder: Path) -> URL:
    """Checks and returns a storage URL. A relative SQLite path starts from `folder`."""
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        url = URL.create("unreadable")
    if url.drivername == "sqlite":
        if not url.database or url.database == ":memory:":
            raise StorageError("should name a file, as in sqlite:///strainwatch.db")
        return url.set(database=str(folder / Path(url.database).expanduser()))
    if url.drivername in ("postgresql", "postgres", "postgresql+psycopg"):
        return url.set(drivername="postgresql+psycopg")
    raise StorageError("should start with sqlite:/// or postgresql://")


class Database:
    """An open database with the present schema. Any thread may use it.

    `name` is for messages, and holds no password. `identity` is a random id that the database gets
    when it is made. `client` is the name by which PostgreSQL lists this object's connections. Every
    error of the driver is raised as a StorageError.
    """

    def __init__(self, url: URL, channels: int = 0) -> None:
        """`channels` is how many are expected, for which a new SQLite file is then laid out."""
        shown = url.set(query={}).render_as_string(hide_password=True)
        self.name = str(url.database) if url.drivername == "sqlite" else shown
        self.client = f"strainwatch {uuid.uuid4().hex[:12]}"
        self._engine = engine_for(url, self.client)
        try:
            with self.reading() as connection:
                self._refuse_newer(connection)  # before anything is written
            with self._as_storage_errors():
                make_durable(self._engine, channels)
            with self.writing() as connection:
                if connection.dialect.name == "postgresql":  # shards may start at the same time
                    connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
                command.upgrade(_migrations(connection), "head")
                _INSERT_FACT.run(connection, [("identity", as_json(uuid.uuid4().hex))])
            self.identity: str = self.read_fact("identity")
        except StorageError:
            self.close()
            raise

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self._as_storage_errors(), self._engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Opens a transaction, which is on disk when the `with` block ends."""
        with self.reading() as connection, connection.execution_options(writes=True).begin():
            yield connection

    def read_fact(self, key: str) -> Any:
        """Returns a value from the table `facts`, or None."""
        with self.reading() as connection:
            return connection.scalar(select(facts.c.value).where(facts.c.key == key))

    def write_fact(self, key: str, value: Any) -> None:
        with self.writing() as connection:
            UPSERT_FACT.run(connection, [(key, as_json(value))])

    @contextmanager
    def _as_storage_errors(self) -> Iterator[None]:
        try:
            yield
        except (SQLAlchemyError, sqlite3.Error) as error:
            original = getattr(error, "orig", None) or error
            cause = str(original).partition("\n")[0]
            kind = UnavailableError if _may_pass(original, cause) else StorageError
            raise kind(f"database {self.name}: {cause}") from error

    def _refuse_newer(self, connection: Connection) -> None:
        scripts = ScriptDirectory.from_config(_migrations(connection)).walk_revisions()
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        revision = context.get_current_revision()
        if revision and revision not in {script.revision for script in scripts}:
            raise NewerSchemaError(
                f"database {self.name} was written by a newer Strainwatch (schema {revision}); "
                "upgrade Strainwatch to open it"
            )


def _may_pass(error: BaseException, text: str) -> bool:
    """Returns whether a driver's error is one that waiting may cure."""
    if sqlstate := getattr(error, "sqlstate", None):
        return bool(sqlstate.startswith(_TRANSIENT_SQLSTATES))
    if code := getattr(error, "sqlite_errorcode", None):
        return code & 0xFF in _TRANSIENT_SQLITE_CODES
    return _TRANSIENT_ERROR.search(text) is not None


def _migrations(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    folder = Path(__file__).parent / "migrations"
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config
