"""The options of `strainwatch alerts`."""

from typing import Annotated

from typer import Argument, Option, Typer

from strainwatch.monitor.cli.common_options import DEFAULT_CONFIG, Config
from strainwatch.monitor.cli.record_options import Channels

commands = Typer(
    help="Try the targets, acknowledge alerts, or silence channels.", no_args_is_help=True
)


@commands.command("test")
def try_targets(config: Config = DEFAULT_CONFIG) -> None:
    """Send a test message to each target."""
    from strainwatch.monitor.cli.trial import try_targets

    try_targets(config)


@commands.command()
def acknowledge(
    which: Annotated[
        list[str],
        Argument(metavar="CHANNEL_OR_ID", help="Channels, patterns in quotes, or alerts' ids."),
    ],
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Close open alerts, which ends their reminders."""
    from strainwatch.monitor.cli.attend import acknowledge

    acknowledge(config, which)


@commands.command()
def silence(
    channels: Channels,
    until: Annotated[
        str, Option(metavar="TIME", help="As now+2h or 2026-03-02T09:30Z. now ends a silence.")
    ],
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Hold channels' messages to people for a time."""
    from strainwatch.monitor.cli.attend import silence

    silence(config, channels, until)
