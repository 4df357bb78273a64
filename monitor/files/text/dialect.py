"""This module detects a delimited file's layout from its first lines."""

import re
from collections import Counter
from typing import NamedTuple

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.text.cells import Notation, is_number
from strainwatch.monitor.files.text.dates import is_date_or_time
from strainwatch.monitor.files.text.first_row import TAIL_ROWS, first_data_row
from strainwatch.monitor.files.text.headings import heading_rows, is_unit, split_heading
from strainwatch.monitor.files.text.lines import BLANKS, is_blank_or_comment, split_cells
from strainwatch.monitor.files.text.notation import find_notation

_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)  # Excel's first line
_MAX_ROWS = 2000  # that are looked at, which is enough to tell the roles and the rate


class Dialect(NamedTuple):
    """The layout of a delimited file, with the rows that it was detected from."""

    separator: str
    notation: Notation
    first_line: int  # the index, from 0, of the first line of data
    header: list[list[str]]  # the rows that head the columns
    rows: list[list[str]]  # the first rows of data


def detect_dialect(lines: list[str], separator: str | None, decimal: str | None) -> Dialect:
    """Returns the dialect of these lines, or raises InputError if it is ambiguous.

    `separator` and `decimal` are what the user has stated, if anything.
    """
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        separator, lines = separator or declared[1], ["", *lines[1:]]
    if re.match(r"#\s*[,;\t]", lines[0]):  # a column of row numbers, headed #
        lines = ['"#"' + lines[0][1:], *lines[1:]]
    numbered = [(i, line) for i, line in enumerate(lines) if not is_blank_or_comment(line)]
    if not (numbered := numbered[:_MAX_ROWS]):
        raise InputError("it holds no data")
    stated = separator is not None
    separator = separator or find_separator([line for _, line in numbered[-TAIL_ROWS:]], decimal)
    table = [split_cells(line, separator) for _, line in numbered]
    first = first_data_row(table)
    rows = table[first:]
    if separator == "," and not (stated or decimal) and _is_one_column(table[:first], rows):
        return detect_dialect(lines, None, ",")
    if len(numbered) == 1 and sum(map(is_number, rows[0])) > 2:
        raise InputError("its numbers stand in one row; write one sample to a line")

    first_line, width = numbered[first][0], Counter(map(len, rows)).most_common(1)[0][0]
    above = [line for _, line in numbered[:first]]
    if separator == BLANKS and not stated and width > 1 and _spaces_are_in_cells(rows):
        return detect_dialect(lines, "\t", decimal)
    if not first and first_line and width > 1:  # numpy and others write the header as a comment
        above = [lines[first_line - 1].lstrip("#/% ")]
    header = [split_heading(line, separator, width, rows[0]) for line in above]
    heading = heading_rows(header, rows, width)
    if first and not heading and separator != BLANKS and len(header[-1]) > 1:
        raise InputError(
            f"line {first_line + 1} has {width} cells under {len(header[-1])} headings; if its "
            "numbers have decimal commas, save the file with semicolons between them"
        )
    rows = [row for row in rows if row not in header] or rows  # joined files repeat their header
    return Dialect(separator, find_notation(rows, separator, decimal), first_line, heading, rows)


def find_separator(lines: list[str], decimal: str | None) -> str:
    """Returns the first of tab, `;`, `|` and `,` that splits most lines with digits, or BLANKS."""
    with_digits = [line for line in lines if re.search(r"\d", line)] or lines
    for separator in "\t;|,":
        rows = [split_cells(line, separator) for line in with_digits]
        if separator == "," and (
            _commas_are_in_numbers(with_digits) or (decimal == "," and '"' not in lines[-1])
        ):
            break
        if sum(len(row) > 1 for row in rows) > len(rows) / 2 or (
            separator == "," and decimal is None and any(map(_is_comma_pair, rows))
        ):
            return separator
    return BLANKS


def _commas_are_in_numbers(lines: list[str]) -> bool:
    """Returns whether the commas are within numbers, as in `0,5 12,25` or a lone `1.234,5`."""
    rows = [line.split() for line in lines[len(lines) // 2 :]]
    if any(cell.endswith(",") or cell.startswith(",") for row in rows for cell in row):
        return False
    if not all(is_number(cell) or is_date_or_time(cell) for row in rows for cell in row):
        return False
    # A date and a time have a space between them in a file of commas too.
    return all(sum(map(is_number, row)) >= min(2, len(row) - 1) and len(row) > 1 for row in rows)


def _spaces_are_in_cells(rows: list[list[str]]) -> bool:
    """Returns whether the spaces are within one column's cells, as in `1 200` or `5 kN`."""
    if all(len(row) == 2 and is_unit(row[1]) for row in rows):
        return True
    if not all(is_number(" ".join(row)) for row in rows):
        return False
    if any(len(row) == 1 or row[1].startswith("0") for row in rows):
        return True
    raise InputError(
        f"{' '.join(rows[0])!r} may be two numbers, or one with a space after its thousands; "
        "give --separator space for two, or --separator tab for one"
    )


def _is_comma_pair(row: list[str]) -> bool:
    return len(row) == 2 and is_number(",".join(row))


def _is_one_column(above: list[list[str]], rows: list[list[str]]) -> bool:
    """Returns whether rows such as `12,5` are single numbers with a decimal comma."""
    if not all(_is_comma_pair(row) or len(row) == 1 for row in rows):
        return False
    pairs = [",".join(row) for row in rows if len(row) == 2]
    if above and len(above[-1]) == 1:
        return find_notation([[",".join(row)] for row in rows], BLANKS, None).decimal == ","
    if above or not pairs:
        return False
    raise InputError(
        f"{pairs[0]!r} may be two numbers, or one with a decimal comma; "
        "give --decimal . for two, or --decimal , for one"
    )
