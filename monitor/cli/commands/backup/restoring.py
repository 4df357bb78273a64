"""strainwatch backup, and strainwatch restore"""

import shutil
import time
from contextlib import closing
from pathlib import Path

from sqlalchemy import URL

from strainwatch.monitor.cli.logbook import opened, reason_option
from strainwatch.monitor.cli.terminal import printable
from strainwatch.monitor.config.load import load_table
from strainwatch.monitor.config.schema import queue_folder
from strainwatch.monitor.errors import InputError, ServiceError
from strainwatch.storage import backup, ledger, presence
from strainwatch.storage.database import Database
from strainwatch.storage.errors import NewerError, StorageError, UnavailableError


def back_up(config: Path, file: Path) -> None:
    file = file / _dated("strainwatch") if file.is_dir() else file
    if file.exists():
        raise InputError(f"{file} is there already; name a new file, or a folder")
    with opened(load_table(config, "storage").storage.url) as database:
        backup.write(database, file)
        print(f"Backed up {database.name} to {file}, {file.stat().st_size / 1e6:,.1f} MB.")


def restore_from(config: Path, file: Path, reason: str, *, replace: bool) -> None:
    url, reason = load_table(config, "storage").storage.url, reason_option(reason)
    own = Path(str(url.database)) if url.drivername == "sqlite" else None
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    if own and own.exists() and own.samefile(file):
        raise InputError(f"{file} is the database itself; set url under [storage] to the new one")
    try:
        with backup.read(file) as source:
            # A service on the old database would go on counting what the copy lacks.
            if presence.runs_here(source) and _is_served(file):
                raise InputError(f"a service is running on {file}; stop it first")
            aside = (own.parent if own else config.parent) / _dated("strainwatch-replaced")
            _make_room(url, aside, replace=replace)
            with opened(url, create=True) as database:
                backup.restore(source, database, printable(file.name), reason)
                count = len(ledger.topics(database))
                print(f"Restored {count} channel{'s' * (count != 1)} to {database.name}.")
    except UnavailableError as error:
        raise ServiceError(str(error)) from None
    except StorageError as error:
        raise InputError(str(error)) from None
    # What the embedded broker has queued belongs to the database that has moved.
    before = queue_folder(_url_of(file), config.parent)
    if before.is_dir() and not (after := queue_folder(url, config.parent)).exists():
        shutil.move(before, after)


def _is_served(file: Path) -> bool:
    with closing(Database(_url_of(file))) as database:
        return presence.running_service(database) is not None


def _url_of(file: Path) -> URL:
    return URL.create("sqlite", database=str(file))


def _make_room(url: URL, aside: Path, *, replace: bool) -> None:
    """Whatever the database holds now is kept in a file."""
    try:
        with closing(Database(url)) as database:
            if other := presence.running_service(database):
                raise InputError(f"a service is running on {database.name}, {other}; stop it first")
            if not backup.holds_records(database):
                return
            if not replace:
                raise InputError(f"{database.name} holds records; --replace sets them aside")
            backup.write(database, aside)
    except StorageError as error:
        if url.drivername != "sqlite" or isinstance(error, NewerError | UnavailableError):
            raise
        if not replace:
            raise InputError(f"{error}; --replace sets it aside") from None
        try:
            for ending in ("", "-wal", "-shm"):
                if (path := Path(f"{url.database}{ending}")).exists():
                    path.rename(f"{aside}{ending}")
        except OSError as failure:
            raise InputError(f"cannot set {url.database} aside: {failure.strerror}") from None
    print(f"What the database held is now in {aside}.")


def _dated(stem: str) -> str:
    return time.strftime(f"{stem}-%Y%m%d-%H%M%S.db", time.gmtime())
