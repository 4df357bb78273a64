"""This module causes the faults of the database.

In each, the service must stand still, say so, and recover by itself.
"""

import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager

import psycopg

from support.requirements import program
from support.servers import wait_for


def database_locked(installation):
    with _locked(installation):
        _wait_for_standstill(installation)
    installation.wait_for_recovery()


def killed_while_the_database_is_locked(installation):
    """Whatever the service had acknowledged without a commit would now be lost."""
    with _locked(installation):
        _wait_for_standstill(installation)
        installation.service.kill()
    installation.service.start()


def database_read_only(installation):
    with (_read_only_transactions if installation.postgresql else _immutable_files)(installation):
        _wait_for_standstill(installation)
    installation.wait_for_recovery()


def disk_full(installation):
    if not installation.postgresql:
        # SQLite would otherwise go on for a while in the room that its log already has.
        with closing(sqlite3.connect(installation.sqlite, timeout=60)) as connection:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with installation.disk.full():
        _wait_for_standstill(installation)
    if installation.postgresql:
        _restart_if_it_gave_up(installation.postgresql)
    installation.wait_for_recovery()


def postgresql_stopped(installation):
    installation.postgresql.stop()
    _wait_for_standstill(installation, readable=False)
    installation.postgresql.start()
    installation.wait_for_recovery()


def postgresql_frozen(installation):
    with installation.to_database.frozen():
        _wait_for_standstill(installation, readable=False)
    installation.wait_for_recovery()


def answer_to_commit_lost(installation):
    installation.to_database.lose_answer_to(b"COMMIT", after=b"axle")  # not of a delivered alert
    installation.wait_for_recovery()


def _wait_for_standstill(installation, readable=True):
    """Waits for a whole second in which the service is unhealthy and acknowledges nothing."""
    service = installation.service

    def state():
        return service.health(), service.acknowledged(), readable and installation.counted()

    def is_still():
        before = state()
        if before[0] != 503:
            return False
        time.sleep(1)
        return state() == before

    wait_for(is_still, "the service to stand still and say so")


def _connect(installation, **options):
    return psycopg.connect(f"{installation.postgresql.url}/postgres", **options)


@contextmanager
def _locked(installation):
    if installation.postgresql:
        connection, lock = _connect(installation), "LOCK TABLE parts IN EXCLUSIVE MODE"
    else:
        connection, lock = sqlite3.connect(installation.sqlite, timeout=60), "BEGIN IMMEDIATE"
    with closing(connection):
        connection.execute(lock)
        yield


@contextmanager
def _read_only_transactions(installation):
    def switch(value):
        connection.execute(f"ALTER SYSTEM SET default_transaction_read_only = {value}")
        connection.execute("SELECT pg_reload_conf()")

    with _connect(
        installation, autocommit=True, options="-c default_transaction_read_only=off"
    ) as connection:
        switch("on")
        yield
        switch("off")


@contextmanager
def _immutable_files(installation):
    """Unlike a file's mode, the immutable flag stops root and a process with the file open."""
    files = [installation.sqlite, f"{installation.sqlite}-wal"]
    subprocess.run([program("chattr"), "+i", *files], check=True)
    yield
    subprocess.run([program("chattr"), "-i", *files], check=True)


def _restart_if_it_gave_up(server):
    """PostgreSQL ends when it has no room for its log, and leaves the restart to its supervisor."""
    if not server.is_running():
        server.start()


_ANY = [database_locked, killed_while_the_database_is_locked, database_read_only, disk_full]
BY_DATABASE = {
    "sqlite": _ANY,
    "postgresql": [*_ANY, postgresql_stopped, postgresql_frozen, answer_to_commit_lost],
}
