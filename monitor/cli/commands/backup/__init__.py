"""This package is `strainwatch backup` and `strainwatch restore`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from strainwatch.monitor.cli.options import DEFAULT_CONFIG, ConfigOption, ReasonOption, parse_reason
from strainwatch.monitor.common.errors import InputError


def back_up(
    file: Annotated[Path, Argument(metavar="FILE", help="A new file, or a folder to put it in.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Copy the database to one file, while the service runs or not."""
    from strainwatch.monitor.cli.commands.backup.restoring import dated_name
    from strainwatch.monitor.cli.database import database_url, open_database
    from strainwatch.storage import backup

    file = file / dated_name("strainwatch") if file.is_dir() else file
    if file.exists():
        raise InputError(f"{file} is there already; name a new file, or a folder")
    with open_database(database_url(config)) as database:
        backup.write(database, file)
        print(f"Backed up {database.name} to {file}, {file.stat().st_size / 1e6:,.1f} MB.")


def restore(
    file: Annotated[Path, Argument(metavar="FILE", help="A backup, or an SQLite database.")],
    replace: Annotated[
        bool, Option("--replace", help="Set aside what the database holds now.")
    ] = False,
    reason: ReasonOption = "no reason given",
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Fill the database from a backup, or move to PostgreSQL."""
    from strainwatch.monitor.cli.commands.backup.restoring import (
        dated_name,
        is_in_use,
        move_broker_queue,
        set_aside,
    )
    from strainwatch.monitor.cli.database import (
        database_url,
        open_database,
        storage_errors_explained,
    )
    from strainwatch.monitor.common.formatting import printable
    from strainwatch.storage import backup, liveness, writer

    url, reason = database_url(config), parse_reason(reason)
    sqlite_file = Path(str(url.database)) if url.drivername == "sqlite" else None
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    if sqlite_file and sqlite_file.exists() and sqlite_file.samefile(file):
        raise InputError(f"{file} is the database itself; set url under [storage] to the new one")
    with storage_errors_explained(), backup.read(file) as source:
        # A service on the old database would go on counting what the copy lacks.
        if liveness.runs_here(source) and is_in_use(file):
            raise InputError(f"a service is running on {file}; stop it first")
        folder = (sqlite_file or config).parent
        set_aside(url, folder / dated_name("strainwatch-replaced"), replace=replace)
        with open_database(url, create=True) as database:
            backup.restore(source, database, printable(file.name), reason)
            count = len(writer.topics(database))
            print(f"Restored {count} channel{'s' * (count != 1)} to {database.name}.")
    move_broker_queue(file, url, config.parent)
