"""This module reads a text file that holds one table."""

from strainwatch.monitor.files.recording import ColumnGroups, GroupBlocks, ReadOptions, Recording
from strainwatch.monitor.files.text.describe import describe_columns
from strainwatch.monitor.files.text.dialect import detect_dialect
from strainwatch.monitor.files.text.headings import headings_of, stated_rate
from strainwatch.monitor.files.text.lines import lines_of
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
        for line, chunk in self._text.chunks(self._first_line):
            self.progress = self._text.progress
            yield from self._table.parse(chunk, line, groups)


def read_delimited(text: TextFile, options: ReadOptions) -> Recording:
    """Detects the layout and the columns of a text file from its first lines, and opens it."""
    lines = lines_of(text.head)
    dialect = detect_dialect(lines, options.separator, options.decimal)
    if not (options.decimal or dialect.separator == "," or has_marks(dialect.rows)):
        later = first_marked_rows(text.chunks(dialect.first_line), dialect.separator)
        dialect = dialect._replace(notation=find_notation(later, dialect.separator, None))
    columns = describe_columns(headings_of(dialect.header), dialect.rows, dialect.notation)
    if rate := stated_rate(lines[: dialect.first_line]):
        columns = [
            c._replace(timing=c.timing._replace(rate=c.timing.rate or rate)) for c in columns
        ]
    table = TableParser(columns, dialect.separator, dialect.notation, dialect.header)
    return DelimitedRecording(text, table, dialect.first_line)
