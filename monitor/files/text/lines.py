"""Lines, and their cells."""

import csv
import re

from strainwatch.monitor.files.limits import MOST_COLUMNS, check_count

COMMENT = "#"
BLANKS = " "  # as a separator: any run of spaces and tabs
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|#{3,}[,;\t]\s*[-\d])")
_WITHIN = r'[^"\n]*+(?:""[^"\n]*+){0,1000}'  # bounded, since re keeps a record of each repeat
_QUOTED = re.compile(rf'(?<![^\n,;\t|])"{_WITHIN}(?:\n{_WITHIN}){{0,8}}"(?![^\n,;\t|])')
_SAMPLE_ROWS, _SAMPLE_CHARACTERS, _LEAST_ROWS = 2000, 2**18, 4


def is_blank_or_comment(line: str) -> bool:
    line = line.lstrip()
    if not line.strip(',;|" \t\xa0') or (not line.strip("-=_+|: \t") and len(line) > 4):
        return True
    return line.startswith((COMMENT, "//", "% ")) and not SPREADSHEET_ERROR.match(line)


def lines_of(text: str) -> list[str]:
    """A row whose quoted cell spans lines becomes one. Blank lines keep the numbering."""
    if '"' not in text:
        return text.split("\n")
    lines = []
    for line in _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        lines += [line.replace("\r", " "), *[""] * line.count("\r")]
    return lines


def first_lines(text: str, start: int = 0) -> list[str]:
    """Enough to tell roles, notation and the rate, and fewer where they are long."""
    end = start + _SAMPLE_CHARACTERS
    for _ in range(_LEAST_ROWS):
        end = text.find("\n", end) + 1 or len(text)
    return text[start:end].split("\n", _SAMPLE_ROWS)[:_SAMPLE_ROWS]


def split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    if len(cells) > MOST_COLUMNS:  # a separator may end the line
        check_count(len(cells) - (not cells[-1]), MOST_COLUMNS, "columns")
    return cells
