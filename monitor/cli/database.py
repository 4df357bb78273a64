"""strainwatch corrections, and what the commands that use the database share."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from rich.text import Text
from sqlalchemy import URL

from strainwatch.monitor.cli.terminal import console, printable, write_json
from strainwatch.monitor.config.load import load_table
from strainwatch.monitor.errors import InputError, ServiceError
from strainwatch.monitor.record.orders import check_reason
from strainwatch.monitor.record.summary import CorrectionSummary, summarise_correction
from strainwatch.storage import corrections, ledger
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError, UnavailableError

_STYLES = {"applied": "green", "refused": "red", "undone": "dim"}
_MOST = 100_000


@contextmanager
def opened(url: URL, *, create: bool = False) -> Iterator[Database]:
    if url.drivername == "sqlite" and not (create or Path(str(url.database)).exists()):
        raise InputError(f"there is no database {url.database}; no service has run on it yet")
    try:
        with closing(Database(url)) as database:
            yield database
    except UnavailableError as error:
        raise ServiceError(str(error)) from None
    except StorageError as error:
        raise InputError(str(error)) from None


def reason_option(text: str) -> str:
    try:
        return check_reason(text)
    except ValueError as error:
        raise InputError(f"--reason: {error}") from None


def show_log(config: Path, channel: str | None, *, as_json: bool) -> None:
    with opened(load_table(config, "storage").storage.url) as database:
        if channel is not None and channel not in ledger.topics(database):
            raise InputError(f"the database has no channel {channel!r}")
        log = [summarise_correction(one) for one in corrections.latest(database, channel, _MOST)]
    if as_json:
        return print_json(log)
    out = console()
    for one in log:
        when, state = one.time[:19].replace("T", " "), Text(one.state, _STYLES.get(one.state, ""))
        what = Text(f"{one.kind} {one.channel or ''}".strip(), "bold")
        out.print(Text.assemble(f"{one.number:<4} {when} UTC  ", what, "  ", state))
        for line in filter(None, (f"Reason: {one.reason}", one.message)):
            out.print(f"     {printable(line)}", soft_wrap=True)
    if not log:
        out.print("No corrections have been made.")
    return None


def print_json(log: Sequence[CorrectionSummary]) -> None:
    write_json({"corrections": [one.model_dump() for one in log]})
