"""This module sets up SQLite and PostgreSQL so that commits are durable and no wait is endless."""

from pathlib import Path
from typing import Any

import orjson
from sqlalchemy import URL, Connection, Engine, create_engine, event

from strainwatch.storage.errors import StorageError
from strainwatch.storage.statements import as_json

_POSTGRESQL_NETWORK_OPTIONS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 3,
    "keepalives_count": 3,
    "tcp_user_timeout": 20_000,
}
_SQLITE_PRAGMAS = (
    "synchronous=FULL",
    "foreign_keys=ON",
    f"journal_size_limit={2**26}",
    # Debian's build would write every freed page once more, as zeros.
    "secure_delete=FAST",
    "cache_spill=2000",  # pages, so that a large commit writes each only once
)
# Large pages take a third less time and writing for large commits, but far more for small ones.
_MANY_CHANNELS, _LARGE_PAGE_BYTES = 200, 16_384
_POSTGRESQL_SESSION_SETUP = (
    "SET lock_timeout = '5s'",
    # A frozen writer must not hold its lock against the one that takes over.
    "SET idle_in_transaction_session_timeout = '20s'",
    "SELECT set_config('synchronous_commit', 'on', false) "
    "WHERE current_setting('synchronous_commit') = 'off'",
    # The default spends a third of the server's time on compressing the parts' states.
    "SELECT set_config(name, 'lz4', false) FROM pg_settings "
    "WHERE name = 'default_toast_compression' AND 'lz4' = ANY(enumvals)",
)


def engine_for(url: URL, client: str) -> Engine:
    """Returns SQLAlchemy's engine for a URL. PostgreSQL lists its connections as `client`."""
    return _sqlite(url) if url.drivername == "sqlite" else _postgresql(url, client)


def make_durable(engine: Engine, channels: int) -> None:
    """Turns on SQLite's write-ahead log. A new file gets the page size that suits its `channels`.

    This changes the file, so call it only once the database is known not to be of a newer version.
    """
    if engine.dialect.name == "sqlite":
        with engine.connect() as connection:
            cursor = connection.connection.cursor()
            if channels >= _MANY_CHANNELS:
                cursor.execute(f"PRAGMA page_size={_LARGE_PAGE_BYTES}")
            cursor.execute("PRAGMA journal_mode=WAL").fetchall()


def _engine(url: URL, **options: Any) -> Engine:
    return create_engine(
        url, json_serializer=as_json, json_deserializer=_parse_json, hide_parameters=True, **options
    )


def _parse_json(text: str) -> Any:
    """Parses a JSON cell. A corrupt one reads as {}, so that other channels can still be read."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return {}


def _sqlite(url: URL) -> Engine:
    try:
        Path(str(url.database)).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"database {url.database}: {error.strerror}") from error
    engine = _engine(url)

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _: Any) -> None:
        # The driver's own transaction handling would leave migrations outside a transaction.
        connection.isolation_level = None
        for pragma in _SQLITE_PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer takes the lock at once; one that upgraded later would fail instead of waiting.
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    @event.listens_for(engine, "handle_error")
    def reopen(context: Any) -> None:
        # A connection to a read-only file stays read-only, even once the file is writable.
        if "readonly" in str(context.original_exception):
            context.is_disconnect = True

    return engine


def _postgresql(url: URL, client: str) -> Engine:
    try:
        network = {
            key: value for key, value in _POSTGRESQL_NETWORK_OPTIONS.items() if key not in url.query
        }
        engine = _engine(
            url, pool_pre_ping=True, connect_args=network | {"application_name": client}
        )
    except ImportError:
        raise StorageError(
            'PostgreSQL needs an extra: in the checkout, run pip install ".[postgresql]"'
        ) from None

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _: Any) -> None:
        for statement in _POSTGRESQL_SESSION_SETUP:
            connection.execute(statement)
        connection.commit()

    @event.listens_for(engine, "handle_error")
    def reopen(context: Any) -> None:
        # A read-only session stays read-only, and its server may now be the standby.
        if getattr(context.original_exception, "sqlstate", None) == "25006":
            context.is_disconnect = True

    return engine
