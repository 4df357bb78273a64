"""This module reads a text file that holds one table."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.columns import Column
from strainwatch.monitor.files.empty_ends import EmptyEnds
from strainwatch.monitor.files.long_format import split_by_names
from strainwatch.monitor.files.recording import (
    ColumnGroups,
    GroupBlocks,
    ReadOptions,
    Recording,
    TextRows,
)
from strainwatch.monitor.files.text.cells import is_word
from strainwatch.monitor.files.text.describe import describe_columns
from strainwatch.monitor.files.text.dialect import Dialect, detect_dialect
from strainwatch.monitor.files.text.first_row import MIN_WIDE_COLUMNS, may_be_a_sample
from strainwatch.monitor.files.text.headings import headings_of, stated_rate, stated_unit
from strainwatch.monitor.files.text.lines import lines_of, split_cells
from strainwatch.monitor.files.text.notation import find_notation, first_marked_rows, has_marks
from strainwatch.monitor.files.text.table import TableParser
from strainwatch.monitor.files.text.text_file import TextFile


class DelimitedRecording(Recording):
    """A recording whose samples are the rows of one table of text."""

    def __init__(self, text: TextFile, table: TableParser, first_line: int) -> None:
        """`first_line` is the index, from 0, of the first line of data."""
        text.check_names(c.name + (c.unit or "") for c in table.columns)
        self.columns = table.columns
        self._text, self._table, self._first_line = text, table, first_line

    def _read_groups(self, groups: ColumnGroups) -> GroupBlocks:
        ends = EmptyEnds(groups)
        for line, chunk in self._text.chunks(self._first_line):
            self.progress = self._text.progress
            yield from self._table.parse(chunk, line, groups, ends)
        self.warnings += ends.warnings()

    def text_rows(self, chosen: Sequence[Column]) -> Iterator[TextRows]:
        """Yields the cells of some columns as text, a text chunk at a time."""
        for line, chunk in self._text.chunks(self._first_line):
            yield self._table.cells_of(chunk, line, chosen)


def read_delimited(text: TextFile, options: ReadOptions, stack: ExitStack) -> Recording:
    """Detects the layout and the columns of a text file from its first lines, and opens it."""
    lines = lines_of(text.head)
    dialect = detect_dialect(lines, options.separator, options.decimal)
    if not (options.decimal or dialect.separator == "," or has_marks(dialect.rows)):
        later = first_marked_rows(text.chunks(dialect.first_line), dialect.separator)
        dialect = dialect._replace(notation=find_notation(later, dialect.separator, None))
    columns = describe_columns(headings_of(dialect.header), dialect.rows, dialect.notation)
    _check_orientation(text, dialect, columns)
    above = lines[: dialect.first_line]
    rate = stated_rate(above)
    unit = stated_unit([split_cells(line, dialect.separator) for line in above])
    has_units = any(column.unit for column in columns if column.role == "signal")
    for i, column in enumerate(columns):
        timing = column.timing._replace(rate=column.timing.rate or rate)
        own_unit = unit if column.role == "signal" and not has_units else column.unit
        columns[i] = column._replace(timing=timing, unit=own_unit)
    table = TableParser(columns, dialect.separator, dialect.notation, dialect.header)
    recording = DelimitedRecording(text, table, dialect.first_line)
    last = split_cells(above[-1], dialect.separator) if len(above) > 1 else []
    if len(last) == len(columns) and may_be_a_sample(last):
        recording.warnings += (
            f"line {len(above)}, {above[-1][:60]!r}, has no time, and is taken for a row of "
            "settings. If it is a sample, give it a time",
        )
    return split_by_names(recording, dialect.rows, recording.text_rows, dialect.notation, stack)


def _check_orientation(text: TextFile, dialect: Dialect, columns: list[Column]) -> None:
    """Refuses a table whose rows seem to be its channels.

    That is one with more columns than rows, and with neither times nor the names of signals.
    """
    width = len(columns)
    if width < MIN_WIDE_COLUMNS or len(dialect.rows) >= width:
        return
    if any(
        column.role == "time" and (column.timing.rate or column.timing.start) for column in columns
    ):
        return
    headings = [[column.name for column in columns], *dialect.header]
    is_named = any(sum(map(is_word, row)) > width / 2 for row in headings)
    labels = [row[0] for row in dialect.rows]
    is_labelled = columns[0].role == "text" and len(set(labels)) == len(labels)
    if is_named and not is_labelled:
        return
    rows = 0
    for _, chunk in text.chunks(dialect.first_line):
        if (rows := rows + chunk.rstrip().count("\n") + 1) >= width:
            return
    raise InputError(
        f"it has {width:,} columns and fewer rows, so each row seems to be a channel. "
        "Transpose it; or if each column is a channel, head the columns with their names"
    )
