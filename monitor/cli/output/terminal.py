"""What the commands share for writing to a terminal."""

import io
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import orjson
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from strainwatch.monitor.words import duration as duration
from strainwatch.monitor.words import figure as figure
from strainwatch.monitor.words import percent as percent


def console(*, stderr: bool = False) -> Console:
    """Users' text is never read as markup, and a table in a pipe is never squeezed."""
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() != "utf-8":
        stream.reconfigure(errors="replace")  # a sign that the locale lacks must not cost the table
    width = None if stream.isatty() else 200
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def write_json(document: object) -> None:
    """In UTF-8, whatever the locale can print."""
    sys.stdout.buffer.write(orjson.dumps(document, option=orjson.OPT_INDENT_2) + b"\n")


def printable(text: str) -> str:
    """Without the control characters that would move the cursor or retitle the window."""
    return "".join(character if character.isprintable() else " " for character in text)


def table(*headings: str) -> Table:
    """A heading that starts with > belongs to a column of figures."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        figures = heading.startswith(">")
        justify = "right" if figures else "left"
        grid.add_column(heading.lstrip(">"), justify=justify, overflow="fold")  # type: ignore[arg-type]
    return grid


def count(value: int) -> str:
    return f"{value:,}"


@contextmanager
def progress_bar(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the amount done. The bar shows on a terminal, and then goes."""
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
    return console(stderr=True).status(label) if sys.stderr.isatty() else nullcontext()


def log_to(handler: logging.Handler, level: int) -> None:
    # Libraries stay at warnings: httpx, for one, would log the webhook's secret URL.
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("strainwatch").setLevel(level)
    logging.getLogger("mqtt").disabled = True  # the link reports each of its errors, throttled
