"""This module reads Campbell Scientific's TOA5.

Its header has four lines: the station, the names, the units and the processing.
"""

import re

from strainwatch.models.conditioning.calibration import CAMPBELL_NO_VALUE
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.recording import ReadOptions, Recording
from strainwatch.monitor.files.text.delimited import DelimitedRecording
from strainwatch.monitor.files.text.describe import describe_columns
from strainwatch.monitor.files.text.headings import headings_with_units
from strainwatch.monitor.files.text.lines import is_blank_or_comment, split_cells, stripped_cells
from strainwatch.monitor.files.text.notation import find_notation
from strainwatch.monitor.files.text.table import TableParser
from strainwatch.monitor.files.text.text_file import TextFile
from strainwatch.monitor.files.timing import Timing

_SIGNATURE = re.compile(r'\A\s*"?TOA5"? *([,;\t|])')


def recognises(head: str) -> bool:
    return bool(_SIGNATURE.match(head))


def read(text: TextFile, options: ReadOptions) -> Recording:
    separator = options.separator or _SIGNATURE.findall(text.head)[0]
    # The lines of units and of processing count even if all their cells are empty.
    lines = [(i, line) for i, line in enumerate(text.head.split("\n")) if line.strip(" ")]
    header = [stripped_cells(line, separator) for _, line in lines[:4]]
    rows = [
        split_cells(line, separator) for _, line in lines[4:2000] if not is_blank_or_comment(line)
    ]
    if not rows:
        raise InputError("it holds no rows of numbers below the four lines of its TOA5 header")
    headings = headings_with_units(names=header[1], units=header[2])
    notation = find_notation(rows, separator, options.decimal)
    columns = describe_columns(headings, rows, notation)
    # Only the first column is the row's time; other times say when a maximum or minimum came.
    timing = columns[0].timing if columns[0].role == "time" else Timing()
    columns = [
        column._replace(role="counter" if column.unit == "RN" else column.role, timing=timing)
        for column in columns
    ]
    table = TableParser(
        columns, separator, notation, header, no_value=CAMPBELL_NO_VALUE, whole_rows=True
    )
    return DelimitedRecording(text, table, lines[4][0])
