"""This module handles the files around a restore: the old database, and the broker's queue."""

import shutil
import time
from contextlib import closing
from pathlib import Path

from sqlalchemy import URL

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.config.schema import queue_folder
from strainwatch.storage import backup, liveness
from strainwatch.storage.database import Database
from strainwatch.storage.errors import NewerSchemaError, StorageError, UnavailableError


def move_broker_queue(file: Path, url: URL, folder: Path) -> None:
    """Hands what the embedded broker has queued for the database in `file` to the one at `url`."""
    before = queue_folder(_url_of(file), folder)
    if before.is_dir() and not (after := queue_folder(url, folder)).exists():
        shutil.move(before, after)


def is_in_use(file: Path) -> bool:
    """Returns whether a service is running on this SQLite file."""
    with closing(Database(_url_of(file))) as database:
        return liveness.running_service(database) is not None


def _url_of(file: Path) -> URL:
    return URL.create("sqlite", database=str(file))


def set_aside(url: URL, aside: Path, *, replace: bool) -> None:
    """Keeps whatever the database holds now in the file `aside`, or refuses without `replace`.

    An SQLite file that cannot be read is renamed instead.
    """
    try:
        with closing(Database(url)) as database:
            if other := liveness.running_service(database):
                raise InputError(f"a service is running on {database.name}, {other}; stop it first")
            if not backup.has_history(database):
                return
            if not replace:
                raise InputError(f"{database.name} holds records; --replace sets them aside")
            backup.write(database, aside)
    except StorageError as error:
        if url.drivername != "sqlite" or isinstance(error, NewerSchemaError | UnavailableError):
            raise
        if not replace:
            raise InputError(f"{error}; --replace sets it aside") from None
        try:
            for suffix in ("", "-wal", "-shm"):
                if (path := Path(f"{url.database}{suffix}")).exists():
                    path.rename(f"{aside}{suffix}")
        except OSError as failure:
            raise InputError(f"cannot set {url.database} aside: {failure.strerror}") from None
    print(f"What the database held is now in {aside}.")


def dated_name(stem: str) -> str:
    """Returns a name for a database file, with the present time in UTC."""
    return time.strftime(f"{stem}-%Y%m%d-%H%M%S.db", time.gmtime())
