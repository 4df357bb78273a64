"""This module tells what one cell of a text file holds: a number, a date, a word or no value."""

import math
import re
from typing import NamedTuple

from strainwatch.monitor.files.text.dates import is_date_or_time

NO_VALUE = ("", "NA", "N/A", "n/a", "#N/A", "#NV", "null", "NULL", "None", "-", "--", "---", "–")

_NUMBER = r"[+-]?(?:(?:[0-9]++{0}?[0-9]*+|{0}[0-9]++)(?:[ed][+-]?[0-9]++)?|nan|inf|infinity)"
# Without re.ASCII, a dotless ı would match the i of `inf`.
_NUMBERS = {mark: re.compile(_NUMBER.format(re.escape(mark)), re.I | re.ASCII) for mark in ".,"}
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9][0-9]{{0,2}}([ '’{other}])[0-9]{{3}}(\1[0-9]{{3}}){{0,102}}(\{mark}\d*)?"
    )
    for mark, other in (".,", ",.")
}
_WITH_UNIT = re.compile(
    r"([+-]?[.,]?\d[\d.,' ]{0,64}?(?:[eE][+-]?\d{1,9})?) ?((?:[^\W\d]|[%‰°])\S{0,11})"
)
_TO_ASCII = str.maketrans(
    "\N{MINUS SIGN}\xa0\u202f\u2009０１２３４５６７８９．，－＋",
    "-   0123456789.,-+",
    "\u200b\u200e",
)


class Notation(NamedTuple):
    """How a file writes its numbers."""

    decimal: str = "."
    grouped: bool = False  # whether the other of point and comma is known to mark thousands


def parse_number(cell: str, notation: Notation, unit: str | None = None) -> float | None:
    """Returns the cell's number, NaN if the cell has no value, or None if it is not a number."""
    cell = normalise(cell)
    if cell in NO_VALUE:
        return math.nan
    if unit:
        cell = cell.removesuffix(unit).rstrip()
    if not _NUMBERS[notation.decimal].fullmatch(cell):
        match = _GROUPED[notation.decimal].fullmatch(cell)
        if not match or (match[1] in ".," and not notation.grouped):
            return None
        cell = cell.replace(match[1], "")
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def possible_decimal_marks(cell: str) -> str:
    """Returns the decimal marks with which the cell is a number, if the other marks thousands."""
    cell = normalise(cell)
    return "".join(m for m in ".," if _NUMBERS[m].fullmatch(cell) or _GROUPED[m].fullmatch(cell))


def is_number(cell: str) -> bool:
    """Returns whether the cell is a number with either decimal mark."""
    return bool(possible_decimal_marks(cell))


def split_cell_unit(cell: str) -> tuple[str, str | None]:
    """Splits a cell such as `12.5 kN` into its number and its unit, if it has one."""
    cell = normalise(cell)
    match = None if is_number(cell) else _WITH_UNIT.fullmatch(cell)
    if match and is_number(match[1]) and not is_date_or_time(cell):
        return match[1], match[2]
    return cell, None


def is_number_or_time(cell: str) -> bool:
    return is_number(cell) or is_date_or_time(cell)


def is_word(cell: str) -> bool:
    """Returns whether the cell holds text other than a number, a time or a mark for no value."""
    return not is_number_or_time(cell) and cell.strip() not in NO_VALUE


def normalise(cell: str) -> str:
    """Returns the cell stripped, with typographic signs, spaces and digits replaced by ASCII."""
    return (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip()
