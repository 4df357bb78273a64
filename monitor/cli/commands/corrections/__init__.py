"""The options of the commands that correct the record, and that back it up."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from strainwatch.monitor.cli.common_options import (
    DEFAULT_CONFIG,
    Config,
    Decimal,
    Encoding,
    File,
    Json,
    Rate,
    Separator,
    Sheet,
)

commands = Typer()

Channels = Annotated[
    list[str],
    Argument(metavar="CHANNEL", help="Names, or patterns in quotes: 'truck7-*', '*'."),
]
Reason = Annotated[str, Option(metavar="TEXT", help="Why, for the log.")]
_TIME = "2026-03-02T09:30Z, with a zone or else in UTC; now; now-10m; or Unix seconds."


def _order(config: Path, channels: list[str], as_json: bool, **order: Any) -> None:
    from strainwatch.monitor.cli.correct import give_order

    give_order(config, channels, order, as_json=as_json)


@commands.command()
def recompute(
    channels: Channels,
    reason: Reason,
    partial: Annotated[
        bool, Option("--partial", help="Leave as it is what the archive no longer holds.")
    ] = False,
    config: Config = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Compute the damage again, with the configuration's settings."""
    _order(config, channels, as_json, kind="recompute", reason=reason, partial=partial)


@commands.command()
def carry_on(
    channels: Channels, reason: Reason, config: Config = DEFAULT_CONFIG, as_json: Json = False
) -> None:
    """Keep the life used, and apply changed settings from now on."""
    _order(config, channels, as_json, kind="carry-on", reason=reason)


@commands.command()
def reset(
    channels: Channels, reason: Reason, config: Config = DEFAULT_CONFIG, as_json: Json = False
) -> None:
    """Start a new part, and keep the old one's record."""
    _order(config, channels, as_json, kind="reset", reason=reason)


@commands.command()
def exclude(
    channels: Channels,
    reason: Reason,
    start: Annotated[str | None, Option("--from", metavar="TIME", help=_TIME)] = None,
    end: Annotated[
        str | None, Option("--to", metavar="TIME", help="It may lie in the future.")
    ] = None,
    event: Annotated[
        int | None,
        Option(metavar="ID", min=0, max=2**62 - 1, help="Its span, as `events` lists it."),
    ] = None,
    config: Config = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Leave a span of time out, such as a glitch."""
    span = {"start": start, "end": end, "event": event}
    _order(config, channels, as_json, kind="exclude", reason=reason, **span)


@commands.command()
def rezero(
    channels: Channels,
    reason: Reason,
    start: Annotated[str | None, Option("--from", metavar="TIME", help=_TIME)] = None,
    end: Annotated[
        str | None, Option("--to", metavar="TIME", help="When the work on the gauge had ended.")
    ] = None,
    step: Annotated[
        str | None,
        Option(metavar="X[,X]...", help="By how much each gauge's reading jumped, in its unit."),
    ] = None,
    config: Config = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Take out the step of a re-zeroed or replaced gauge.

    The step lies between --from and --to, and that span is left out. Without them, it lies just
    before the next sample.
    """
    from strainwatch.monitor.cli.options import parse_numbers

    span = {"start": start, "end": end, "step": parse_numbers("--step", step)}
    _order(config, channels, as_json, kind="rezero", reason=reason, **span)


@commands.command("import")
def import_(
    channel: Annotated[str, Argument(metavar="CHANNEL", help="Its name.")],
    file: File,
    reason: Reason,
    column: Annotated[
        list[str] | None, Option(metavar="NAME_OR_NUMBER", help="One for each of its gauges.")
    ] = None,
    unit: Annotated[
        str | None,
        Option("--unit", metavar="UNIT|raw", help="Overrides the file's. raw: as in the stream."),
    ] = None,
    rate: Rate = None,
    start: Annotated[
        str | None, Option(metavar="TIME", help="Of the first sample. Overrides the file's.")
    ] = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    config: Config = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Add a logger's file from before monitoring began."""
    from strainwatch.monitor.cli.correct import import_file, time_option
    from strainwatch.monitor.files.recording import Hints
    from strainwatch.monitor.record.importing import Source

    hints = Hints.from_options(decimal, separator, encoding, sheet)
    source = Source(file, file.name, column or [], unit, rate, time_option("--start", start), hints)
    import_file(config, channel, source, reason, as_json=as_json)


@commands.command()
def undo(
    number: Annotated[
        int, Argument(metavar="NUMBER", min=1, max=2**31 - 1, help="As `corrections` lists it.")
    ],
    reason: Reason,
    config: Config = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Take a correction back."""
    _order(config, [], as_json, kind="undo", reason=reason, correction=number)


@commands.command()
def corrections(
    channel: Annotated[str | None, Argument(metavar="[CHANNEL]", help="Default: all.")] = None,
    config: Config = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Show the log of corrections."""
    from strainwatch.monitor.cli.logbook import show_log

    show_log(config, channel, as_json=as_json)


@commands.command()
def backup(
    file: Annotated[Path, Argument(metavar="FILE", help="A new file, or a folder to put it in.")],
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Copy the database to one file, while the service runs or not."""
    from strainwatch.monitor.cli.backup import back_up

    back_up(config, file)


@commands.command()
def restore(
    file: Annotated[Path, Argument(metavar="FILE", help="A backup, or an SQLite database.")],
    replace: Annotated[
        bool, Option("--replace", help="Set aside what the database holds now.")
    ] = False,
    reason: Reason = "no reason given",
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Fill the database from a backup, or move to PostgreSQL."""
    from strainwatch.monitor.cli.backup import restore_from

    restore_from(config, file, reason, replace=replace)
