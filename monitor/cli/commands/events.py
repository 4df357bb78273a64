"""This module is `strainwatch events` and `strainwatch report`.

Both read the database, so no service need be running.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from strainwatch.monitor.cli.options import (
    DEFAULT_CONFIG,
    ChannelArgument,
    ConfigOption,
    JsonOption,
)
from strainwatch.monitor.common.errors import InputError

if TYPE_CHECKING:
    from strainwatch.monitor.views.part_view import PartView

PartOption = Annotated[
    str | None, Option(metavar="ID", help="An earlier part. Default: the present.")
]


def events(
    channel: ChannelArgument,
    output: Annotated[
        list[Path] | None,
        Option(metavar="OUT.csv", help="Write them as a mission signal. With .rsp: RPC III."),
    ] = None,
    part: PartOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """List a channel's most damaging events."""
    from strainwatch.monitor.cli.compiling import compiling_explained
    from strainwatch.monitor.cli.output.event_table import print_events
    from strainwatch.monitor.cli.output.terminal import write_json
    from strainwatch.monitor.common.formatting import printable
    from strainwatch.monitor.files.writing.output_file import SIGNAL_FORMATS_HINT, check_writable
    from strainwatch.monitor.files.writing.signals import format_of, write_signal
    from strainwatch.monitor.views.events import summarise_event

    paths = output or []
    with compiling_explained():
        for path in paths:
            check_writable(path, SIGNAL_FORMATS_HINT)
        with _open_part(config, channel, part, paths) as view:
            if view.counters.max_events == 0:
                raise InputError(f"channel {channel!r} keeps no events, since it has events = 0")
            summaries = [summarise_event(event) for event in view.events()]
            if paths:
                signal = view.mission([format_of(path) for path in paths])
                for path in paths:
                    write_signal(path, signal)
        if as_json:
            write_json({"events": [event.model_dump() for event in summaries]})
            return
        print_events(summaries)
        for path in paths:
            print(f"Wrote {printable(str(path))}: {len(signal.samples):,} samples.")


def report(
    channel: ChannelArgument,
    output: Annotated[Path, Option(metavar="OUT.html", help="The file to write.")],
    part: PartOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Write a channel's record as one HTML file."""
    from strainwatch.monitor.cli.compiling import compiling_explained
    from strainwatch.monitor.common.formatting import printable
    from strainwatch.monitor.files.writing.output_file import (
        REPORT_FORMATS_HINT,
        atomic_write,
        check_writable,
    )
    from strainwatch.monitor.report.channel_report import report_of

    with compiling_explained():
        check_writable(output, REPORT_FORMATS_HINT)
        with _open_part(config, channel, part, [output]) as view, atomic_write(output) as file:
            file.write(report_of(view))
        print(f"Wrote {printable(str(output))}.")


@contextmanager
def _open_part(
    config: Path, channel: str, part: str | None, outputs: Sequence[Path]
) -> Iterator["PartView"]:
    """Opens a part's record, unless an output would overwrite the configuration or the database."""
    from strainwatch.monitor.cli.database import database_url, open_database, unknown_name_error
    from strainwatch.monitor.common.formatting import printable
    from strainwatch.monitor.config.load import load_table
    from strainwatch.monitor.engine.recovery import read_recent_record
    from strainwatch.monitor.files.writing.output_file import refuse_overwrite
    from strainwatch.monitor.views.part_view import PartView
    from strainwatch.storage import queries

    url = database_url(config)
    for output in outputs:
        refuse_overwrite(config, "--output", output, "the configuration")
        refuse_overwrite(Path(url.database or ""), "--output", output, "the database")
    with open_database(url) as database:
        if channel not in (names := queries.channel_names(database)):
            raise unknown_name_error(channel, names)
        recent = read_recent_record(load_table(config, "storage"), database, channel)
        yield PartView(database, channel, part and printable(part), recent)
