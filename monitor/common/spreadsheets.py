"""This module writes CSV that a spreadsheet reads as meant: numbers in full, and text as text."""

import csv
import io
from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson

from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.common.formatting import printable

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def rows_as_csv(rows: Iterable[Iterable[Any]]) -> str:
    """Returns rows of any values as CSV, in which no text can be taken for a formula."""
    csv.writer(text := io.StringIO()).writerows(map(_escape_formulas, row) for row in rows)
    return text.getvalue()


def numbers_as_csv(rows: Floats) -> bytes:
    """Returns rows of numbers as CSV. Each is spelt as by `repr`, but many times as fast."""
    if not len(rows):
        return b""
    # orjson finds the same digits, but writes exponents differently, so `repr` does those.
    size = np.abs(rows)
    plain = (size == 0) | ((size >= 1e-4) & (size < 1e16))
    text = orjson.dumps(np.where(plain, rows, np.nan), option=orjson.OPT_SERIALIZE_NUMPY)
    lines = text[2:-2].replace(b"],[", b"\n") + b"\n"
    return lines if plain.all() else lines.replace(b"null", b"%r") % tuple(rows[~plain].tolist())


def _escape_formulas(value: Any) -> Any:
    """Puts an apostrophe before text that a spreadsheet would take for a formula.

    Where its separator is a semicolon or a tab, a spreadsheet starts a cell after those too.
    """
    if not isinstance(value, str):
        return value
    cells = printable(value).split(";")
    return ";".join(
        f"'{cell}" if cell.lstrip(' "').startswith(_FORMULA_STARTS) else cell for cell in cells
    )
