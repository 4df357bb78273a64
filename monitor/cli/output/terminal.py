"""This module has what every command uses to write to a terminal or a pipe."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import orjson
from rich import box
from rich.console import Console, JustifyMethod
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from strainwatch.monitor.common.formatting import printable


def console(*, stderr: bool = False) -> Console:
    """Returns a console that reads no text as markup, and does not narrow a table in a pipe."""
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() != "utf-8":
        # A character that the locale lacks must not keep the table from being printed.
        stream.reconfigure(errors="replace")
    width = None if stream.isatty() else 200
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def write_json(document: object) -> None:
    """Writes the document to standard output, in UTF-8 whatever the locale."""
    sys.stdout.buffer.write(orjson.dumps(document, option=orjson.OPT_INDENT_2) + b"\n")


def table(*headings: str) -> Table:
    """Returns an empty table. A heading that starts with > makes its column right-aligned."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        justify: JustifyMethod = "right" if heading.startswith(">") else "left"
        grid.add_column(heading.lstrip(">"), justify=justify, overflow="fold")
    return grid


def format_count(value: int) -> str:
    return f"{value:,}"


def format_damage(damage: float) -> str:
    return f"{damage:.2e}" if damage else "0"


@contextmanager
def progress_bar(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the amount done. The bar shows only on a terminal."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bar = Progress(
        *columns,
        TimeRemainingColumn(),
        console=console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
    )
    task = bar.add_task(printable(label), total=total)
    with bar:
        yield lambda done: bar.update(task, completed=done)


def spinner(label: str) -> AbstractContextManager[object]:
    """Shows that work is going on, but only on a terminal."""
    return console(stderr=True).status(label) if sys.stderr.isatty() else nullcontext()
