"""What one cell of a text file holds."""

import math
import re
from typing import NamedTuple

from strainwatch.monitor.files.text.clock import is_date_or_time

NO_VALUE = ("", "NA", "N/A", "n/a", "#N/A", "#NV", "null", "NULL", "None", "-", "--", "---", "–")

_NUMBER = r"[+-]?(?:(?:[0-9]++{0}?[0-9]*+|{0}[0-9]++)(?:[ed][+-]?[0-9]++)?|nan|inf|infinity)"
# In ASCII, or a dotless ı passes for an i.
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
_PLAIN = str.maketrans(
    "\N{MINUS SIGN}\xa0\u202f\u2009０１２３４５６７８９．，－＋",
    "-   0123456789.,-+",
    "\u200b\u200e",
)


class Notation(NamedTuple):
    decimal: str = "."
    grouped: bool = False  # whether the other of point and comma is known to mark thousands


def number(cell: str, notation: Notation, unit: str | None = None) -> float | None:
    """NaN for a cell with no value, and None for one that is not a number."""
    cell = plain(cell)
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


def marks_that_fit(cell: str) -> str:
    """The decimal marks with which it is a number, taking the other to mark thousands."""
    cell = plain(cell)
    return "".join(m for m in ".," if _NUMBERS[m].fullmatch(cell) or _GROUPED[m].fullmatch(cell))


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return bool(marks_that_fit(cell))


def split_unit(cell: str) -> tuple[str, str | None]:
    """`12.5 kN` as its number and its unit."""
    cell = plain(cell)
    match = None if is_number(cell) else _WITH_UNIT.fullmatch(cell)
    if match and is_number(match[1]) and not is_date_or_time(cell):
        return match[1], match[2]
    return cell, None


def is_figure(cell: str) -> bool:
    return is_number(cell) or is_date_or_time(cell)


def is_word(cell: str) -> bool:
    return not is_figure(cell) and cell.strip() not in NO_VALUE


def plain(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_PLAIN)).strip()
