"""This module splits text into lines, and lines into cells."""

import csv
import re

from strainwatch.monitor.files.limits import MAX_COLUMNS, check_count

COMMENT = "#"
BLANKS = " "  # as a separator: any run of spaces and tabs
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|#{3,}[,;\t]\s*[-\d])")
_WITHIN_QUOTES = r'[^"\n]*+(?:""[^"\n]*+){0,1000}'  # bounded, since re takes memory for each repeat
_QUOTED = re.compile(
    rf'(?<![^\n,;\t|])"{_WITHIN_QUOTES}(?:\n{_WITHIN_QUOTES}){{0,8}}"(?![^\n,;\t|])'
)
_MAX_ROWS, _ENOUGH_CHARACTERS, _MIN_ROWS = 2000, 2**18, 4


def is_blank_or_comment(line: str) -> bool:
    """Returns whether a line is a comment, a rule such as `-----`, or has only empty cells."""
    line = line.lstrip()
    if not line.strip(',;|" \t\xa0') or (not line.strip("-=_+|: \t") and len(line) > 4):
        return True
    return line.startswith((COMMENT, "//", "% ")) and not SPREADSHEET_ERROR.match(line)


def lines_of(text: str) -> list[str]:
    """Returns the lines of a text, with a row whose quoted cell spans lines joined into one.

    Blank lines take the place of those that were joined, so that line numbers stay right.
    """
    if '"' not in text:
        return text.split("\n")
    lines = []
    for line in _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        lines += [line.replace("\r", " "), *[""] * line.count("\r")]
    return lines


def first_lines(text: str, start: int = 0) -> list[str]:
    """Returns enough lines from `start` on to tell roles, notation and rate; fewer if long."""
    end = start + _ENOUGH_CHARACTERS
    for _ in range(_MIN_ROWS):
        end = text.find("\n", end) + 1 or len(text)
    return text[start:end].split("\n", _MAX_ROWS)[:_MAX_ROWS]


def split_cells(line: str, separator: str) -> list[str]:
    """Returns the cells of a line, without their quotes."""
    if separator == BLANKS:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    if len(cells) > MAX_COLUMNS:  # a separator may end the line
        check_count(len(cells) - (not cells[-1]), MAX_COLUMNS, "columns")
    return cells


def stripped_cells(line: str, separator: str) -> list[str]:
    """Returns the cells of a line, without their quotes and the white space around them."""
    return [cell.strip() for cell in split_cells(line, separator)]
