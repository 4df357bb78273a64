"""Faults of the database. In each, the service must stand still, say so, and recover by itself."""

import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager

import psycopg

from support.needs import program
from support.servers import wait_for


def database_locked(site):
    with _locked(site):
        _stands_still(site)
    site.recovered()


def killed_while_the_database_is_locked(site):
    """What it had acknowledged without a commit would now be lost."""
    with _locked(site):
        _stands_still(site)
        site.service.kill()
    site.service.start()


def database_read_only(site):
    with (_read_only_transactions if site.postgresql else _immutable_files)(site):
        _stands_still(site)
    site.recovered()


def disk_full(site):
    if not site.postgresql:
        # SQLite would otherwise go on for a while in the room that its log already has.
        with closing(sqlite3.connect(site.sqlite, timeout=60)) as connection:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with site.disk.full():
        _stands_still(site)
    if site.postgresql:
        _restart_if_it_gave_up(site.postgresql)
    site.recovered()


def postgresql_stopped(site):
    site.postgresql.stop()
    _stands_still(site, readable=False)
    site.postgresql.start()
    site.recovered()


def postgresql_frozen(site):
    with site.to_database.frozen():
        _stands_still(site, readable=False)
    site.recovered()


def answer_to_commit_lost(site):
    site.to_database.lose_answer_to(b"COMMIT", after=b"axle")  # not of a delivered alert
    site.recovered()


def _stands_still(site, readable=True):
    """Unhealthy for a whole second, in which the rig measures and nothing is acknowledged."""
    service = site.service

    def state():
        return service.health(), service.acknowledged(), readable and site.counted()

    def is_still():
        before = state()
        if before[0] != 503:
            return False
        time.sleep(1)
        return state() == before

    wait_for(is_still, "the service to stand still and say so")


def _connect(site, **options):
    return psycopg.connect(f"{site.postgresql.url}/postgres", **options)


@contextmanager
def _locked(site):
    if site.postgresql:
        connection, lock = _connect(site), "LOCK TABLE parts IN EXCLUSIVE MODE"
    else:
        connection, lock = sqlite3.connect(site.sqlite, timeout=60), "BEGIN IMMEDIATE"
    with closing(connection):
        connection.execute(lock)
        yield


@contextmanager
def _read_only_transactions(site):
    def switch(value):
        connection.execute(f"ALTER SYSTEM SET default_transaction_read_only = {value}")
        connection.execute("SELECT pg_reload_conf()")

    with _connect(
        site, autocommit=True, options="-c default_transaction_read_only=off"
    ) as connection:
        switch("on")
        yield
        switch("off")


@contextmanager
def _immutable_files(site):
    """Unlike a file's mode, this also stops root, and a process that has the file open."""
    files = [site.sqlite, f"{site.sqlite}-wal"]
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
