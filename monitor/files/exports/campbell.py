"""Campbell Scientific TOA5: four header lines, of station, names, units and processing."""

import re

from strainwatch.models.conditioning.calibration import CAMPBELL_NO_VALUE
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.recording import Hints, Recording
from strainwatch.monitor.files.text.delimited import Delimited
from strainwatch.monitor.files.text.describe import describe
from strainwatch.monitor.files.text.headings import Heading
from strainwatch.monitor.files.text.lines import is_blank_or_comment, split
from strainwatch.monitor.files.text.notation import find_notation
from strainwatch.monitor.files.text.source import Text
from strainwatch.monitor.files.text.table import Table
from strainwatch.monitor.files.timing import Timing

_SIGNATURE = re.compile(r'\A\s*"?TOA5"? *([,;\t|])')


def fits(head: str) -> bool:
    return bool(_SIGNATURE.match(head))


def read(text: Text, hints: Hints) -> Recording:
    separator = hints.separator or _SIGNATURE.findall(text.head)[0]
    # The lines of units and of processing count even if all their cells are empty.
    lines = [(i, line) for i, line in enumerate(text.head.split("\n")) if line.strip(" ")]
    header = [[cell.strip() for cell in split(line, separator)] for _, line in lines[:4]]
    rows = [split(line, separator) for _, line in lines[4:2000] if not is_blank_or_comment(line)]
    if not rows:
        raise InputError("it holds no rows of numbers below the four lines of its TOA5 header")
    units = header[2] + [""] * len(header[1])
    headings = [Heading(name, unit) for name, unit in zip(header[1], units, strict=False)]
    notation = find_notation(rows, separator, hints.decimal)
    columns = describe(headings, rows, notation)
    # Only the first column is the record's time; others say when a maximum or minimum came.
    timing = columns[0].timing if columns[0].role == "time" else Timing()
    columns = [
        column._replace(role="counter" if column.unit == "RN" else column.role, timing=timing)
        for column in columns
    ]
    table = Table(columns, separator, notation, header, no_value=CAMPBELL_NO_VALUE, whole_rows=True)
    return Delimited(text, table, lines[4][0])
