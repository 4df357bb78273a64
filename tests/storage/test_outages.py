"""These tests check which of PostgreSQL's errors are waited out, and which are final."""

import uuid
from contextlib import ExitStack

import psycopg
import pytest
from sqlalchemy import text

from strainwatch.storage.database import Database, parse_url
from strainwatch.storage.errors import StorageError, UnavailableError
from support.servers import postgresql


@pytest.mark.parametrize("storage_url", ["postgresql"], indirect=True)
@pytest.mark.parametrize(
    ("sqlstate", "words", "kind"),
    [
        ("53300", "zu viele Verbindungen", UnavailableError),
        ("40P01", "Verklemmung", UnavailableError),
        ("42501", "permission denied for table timeout", StorageError),
    ],
)
def test_the_sqlstate_decides_and_not_the_words(database, sqlstate, words, kind):
    failing = f"DO $$ BEGIN RAISE '{words}' USING ERRCODE = '{sqlstate}'; END $$"
    with pytest.raises(StorageError) as raised, database.reading() as connection:
        connection.execute(text(failing))
    assert raised.type is kind


@pytest.mark.slow
def test_reserved_connection_slots_are_waited_for(tmp_path):
    user = f"user{uuid.uuid4().hex}"
    with postgresql() as server, ExitStack() as others:
        admin = others.enter_context(psycopg.connect(f"{server}/postgres", autocommit=True))
        admin.execute(f"CREATE ROLE {user} LOGIN")
        free = "current_setting('max_connections')::int - 2"
        for _ in range(admin.execute(f"SELECT {free}").fetchone()[0]):
            others.enter_context(psycopg.connect(f"{server}/postgres"))
        with pytest.raises(UnavailableError, match="connection slots are reserved"):
            Database(parse_url(f"{server.replace('test@', f'{user}@')}/postgres", tmp_path))
