"""This module finds the row at which a file's titles and headings end and its data begin."""

import re
from collections import Counter
from itertools import pairwise

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.text.cells import (
    NO_VALUE,
    is_number_or_time,
    is_word,
    split_cell_unit,
)
from strainwatch.monitor.files.text.lines import SPREADSHEET_ERROR

TAIL_ROWS = 200  # the last of the rows that are looked at, which are taken to be data
MIN_WIDE_COLUMNS = 8  # of a table that may rather have a row for each channel
_SETTING_LABEL = re.compile(
    r"((gauge|gage|cal\w*\.?|scale|k)[-_ ]?)?"
    r"(tare|zero|offset|cal\w*|gain|factor|scale|slope|range|sensitivity|position|location"
    r"|distance|[xyz]([-_ ]?axis)?|baseline|balance)( ?[(\[].*)?:?",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[+-]?[0-9]{1,30}([.,][0-9]{0,30})?([eE][+-]?[0-9]{1,2})?")


def first_data_row(table: list[list[str]]) -> int:
    """Returns the index of the first row of data.

    That is the first row with a number or a time, and no word, in the columns that hold numbers or
    times further down.
    """
    tail = min(TAIL_ROWS, (len(table) + 1) // 2)
    table = _without_units(table, tail)
    last = table[-tail:]
    numeric = Counter(i for row in last for i, cell in enumerate(row) if is_number_or_time(cell))
    words = Counter(i for row in last for i, cell in enumerate(row) if is_word(cell))
    columns = [i for i in numeric if numeric[i] >= words[i]]
    for index, row in enumerate(table):
        cells = [row[i] for i in columns if i < len(row)]
        if any(map(is_number_or_time, cells)) and not any(map(is_word, cells)):
            if _is_title(table, index, columns) or _numbers_the_columns(table, index):
                continue
            if _is_setting(table, index):
                continue
            # A first row with a faulty cell must give an error, not pass for a heading.
            while index and len(table[index - 1]) == len(row) and _is_like_data(table, index - 1):
                if _is_setting(table, index - 1) or _numbers_the_columns(table, index - 1):
                    break
                index -= 1
            return index
    raise InputError("it holds no rows of numbers")


def may_be_a_sample(row: list[str]) -> bool:
    """Returns whether a heading's row has only decimals, after a label that is no setting's."""
    is_decimals = all(_PLAIN.fullmatch(c.strip()) and not c.strip().isdecimal() for c in row[1:])
    return len(row) > 1 and is_decimals and not _SETTING_LABEL.fullmatch(row[0].strip())


def _without_units(table: list[list[str]], tail: int) -> list[list[str]]:
    """Returns the table without the units that its last `tail` rows carry in their cells."""
    units = {(i, split_cell_unit(cell)[1]) for row in table[-tail:] for i, cell in enumerate(row)}
    if not any(unit for _, unit in units):
        return table

    def without_unit(column: int, cell: str) -> str:
        number, unit = split_cell_unit(cell)
        return number if (column, unit) in units else cell

    return [[without_unit(i, cell) for i, cell in enumerate(row)] for row in table]


def _is_title(table: list[list[str]], index: int, columns: list[int]) -> bool:
    """Returns whether the row is a lone date or setting, with the row of names still to come."""
    if all(i < len(table[index]) and table[index][i].strip() for i in columns):
        return False
    return any(
        all(i < len(row) and is_word(row[i]) for i in columns) and row not in table[:index]
        for row in table[index + 1 : min(index + 20, len(table) - 1)]
    )


def _is_setting(table: list[list[str]], index: int) -> bool:
    """Returns whether the row's numbers are the channels' calibration or positions.

    Its label tells that, or its lack of a time where the data have one.
    """
    row, below = table[index], table[index + 1 :][-TAIL_ROWS:]
    if len(row) < 2 or not below:
        return False
    label, labels = row[0].strip(), [other[0].strip() for other in below]
    if _SETTING_LABEL.fullmatch(label) and sum(other[:1] == row[:1] for other in table) == 1:
        return True
    if is_number_or_time(label) or label[:1].isdigit() or SPREADSHEET_ERROR.match(label):
        return False
    # A column of times or of row numbers never falls, and is never empty.
    last = labels[len(labels) // 2 :]
    if not (last and all(map(is_number_or_time, last))):
        return False
    numbers = [float(cell.replace(",", ".")) for cell in last if _PLAIN.fullmatch(cell)]
    is_time = not numbers or (len(numbers) > 2 and all(a < b for a, b in pairwise(numbers)))
    return is_time and label.casefold() not in ("nan", "nat")


def _rises_evenly(row: list[str]) -> bool:
    numbers = [float(cell.replace(",", ".")) for cell in row if _PLAIN.fullmatch(cell.strip())]
    steps = [b - a for a, b in pairwise(numbers)]
    is_long = len(numbers) >= max(MIN_WIDE_COLUMNS, len(row) - 1)
    return is_long and 0 < max(steps) < 1.2 * min(steps)


def _numbers_the_columns(table: list[list[str]], index: int) -> bool:
    """Returns whether it is a top row of 0,1,2 over decimals, as pandas heads unnamed columns.

    The positions of many gauges along a fibre are such a row too, and so are the times of a table
    that has a row for each channel.
    """
    if _rises_evenly(table[index][1:]) and not any(
        _rises_evenly(r[1:]) for r in table[index + 1 :][:3]
    ):
        return index + 1 < len(table)
    cells = [cell.strip() for cell in table[index] if cell.strip()]
    counts = [[str(i + first) for i in range(len(cells))] for first in (0, 1)]
    below = [cell for row in table[index + 1 : index + 3] for cell in row[-len(cells) :]]
    fractions = bool(below) and all("." in cell or "," in cell for cell in below)
    return index == 0 and len(cells) > 2 and cells in counts and fractions


def _is_like_data(table: list[list[str]], index: int) -> bool:
    """Returns whether a row just above the data is itself data, though with a faulty cell.

    In the top row, whole numbers are not enough, since gauges are often headed 1, 2, 3.
    """
    if all(cell.strip() in NO_VALUE or SPREADSHEET_ERROR.match(cell) for cell in table[index]):
        return not set(table[index]) <= {"", "-", "--", "---"}  # those stand for no unit
    is_top = index == 0 or len(table[index - 1]) != len(table[index])
    return any(
        is_number_or_time(c) and not (is_top and c.strip().isdecimal()) for c in table[index]
    )
