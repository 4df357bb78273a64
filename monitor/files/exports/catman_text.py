"""This module reads catman's ASCII export.

It starts with lines about the file. Then come the names, the units and rows of settings.
"""

import re

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.columns import Column
from strainwatch.monitor.files.recording import ReadOptions, Recording
from strainwatch.monitor.files.text.cells import is_number, is_number_or_time
from strainwatch.monitor.files.text.dates import timing_from_dates
from strainwatch.monitor.files.text.delimited import DelimitedRecording
from strainwatch.monitor.files.text.describe import describe_columns
from strainwatch.monitor.files.text.dialect import find_separator
from strainwatch.monitor.files.text.headings import headings_with_units
from strainwatch.monitor.files.text.lines import is_blank_or_comment, stripped_cells
from strainwatch.monitor.files.text.notation import find_notation
from strainwatch.monitor.files.text.table import TableParser
from strainwatch.monitor.files.text.text_file import TextFile
from strainwatch.monitor.files.timing import Timing, seconds_in, timing_from_step

_STEP = re.compile(r"dt ?= ?(\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?) ?(\S+)")


def recognises(head: str) -> bool:
    return head.lstrip('\n "').startswith("HBM_CATMAN_DATAFILE")


def read(text: TextFile, options: ReadOptions) -> Recording:
    lines = text.head.split("\n")
    non_blank = [i for i, line in enumerate(lines) if not is_blank_or_comment(line)]
    # The data tell the separator: SEPARATOR is stale once a spreadsheet has saved the file.
    last_lines = [lines[i] for i in non_blank[-20:]]
    separator = options.separator or find_separator(last_lines, options.decimal)
    if separator == " " or re.search(r"^CHANNELS: *1\b", text.head, re.MULTILINE):
        separator = options.separator or "\t"
    table = [stripped_cells(line, separator) for line in lines]
    preamble = [
        i for i in non_blank[:20] if re.match(r'"?(CHANNELS|SEPARATOR|MAXLINES):', lines[i])
    ]
    below = [i for i in non_blank if preamble and i > preamble[-1]]
    if not (data := [i for i in below[1:] if _is_data(table[i])][:2000]):
        raise InputError("its catman header is not followed by rows of numbers; export it again")
    names, *settings = table[below[0] : data[0]]
    while not names[-1]:
        names.pop()
    rows = [table[i] for i in data]
    notation = find_notation(rows, separator, options.decimal)
    headings = headings_with_units(names, settings[0] if settings else [])
    columns = [
        _with_stated_timing(column, [row[i] for row in settings if i < len(row)])
        for i, column in enumerate(describe_columns(headings, rows, notation))
    ]
    parser = TableParser(columns, separator, notation, padded=True, whole_rows=True)
    return DelimitedRecording(text, parser, data[0])


def _is_data(row: list[str]) -> bool:
    return any(map(is_number, row)) and all(is_number_or_time(cell) for cell in row if cell)


def _with_stated_timing(column: Column, settings: list[str]) -> Column:
    """Returns the column with the start and the rate that its settings `T0` and `dt` state."""
    start, rate = column.timing
    for setting in settings:
        if setting.startswith("T0"):
            start = timing_from_dates([setting.partition("=")[2]] * 2).start or start
        elif (step := _STEP.fullmatch(setting)) and (unit := seconds_in(step[2])):
            stated = timing_from_step(float(step[1].replace(",", ".")) * unit).rate
            # dt is rounded, so a time channel that agrees with it has the more exact rate.
            if stated and not (rate and abs(rate / stated - 1) < 0.01):
                rate = stated
    return column._replace(timing=Timing(start, rate))
