"""CSV that a spreadsheet reads as it was meant: numbers in full, and text as text."""

import csv
import io
from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson

from strainwatch.models.kernel import Floats

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_text(rows: Iterable[Iterable[Any]]) -> str:
    csv.writer(text := io.StringIO()).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def as_csv(rows: Floats) -> bytes:
    """Each number as `repr` spells it, but many times as fast."""
    if not len(rows):
        return b""
    # orjson finds the same digits, but has its own way with exponents. Those are left to `repr`.
    size = np.abs(rows)
    plain = (size == 0) | ((size >= 1e-4) & (size < 1e16))
    text = orjson.dumps(np.where(plain, rows, np.nan), option=orjson.OPT_SERIALIZE_NUMPY)
    lines = text[2:-2].replace(b"],[", b"\n") + b"\n"
    return lines if plain.all() else lines.replace(b"null", b"%r") % tuple(rows[~plain].tolist())


def _cell(value: Any) -> Any:
    """Where the separator is a semicolon or a tab, a spreadsheet starts a cell after those too."""
    if not isinstance(value, str):
        return value
    pieces = "".join(c if c.isprintable() else " " for c in value).split(";")
    return ";".join(
        f"'{piece}" if piece.lstrip(' "').startswith(_FORMULA_STARTS) else piece for piece in pieces
    )
