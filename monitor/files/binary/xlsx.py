"""Excel workbooks, through openpyxl.

A sheet has the same titles, headings and faults as a text file. So it is written out as one, a row
to a line, and read as that.
"""

import csv
import itertools
import re
import zipfile
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import Any

from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files import limits
from strainwatch.monitor.files.binary.channels import damage_reported, library
from strainwatch.monitor.files.binary.child import Child, Steps
from strainwatch.monitor.files.recording import Hints, Recording
from strainwatch.monitor.files.text.cells import is_number
from strainwatch.monitor.files.text.delimited import read_delimited
from strainwatch.monitor.files.text.source import Text
from strainwatch.monitor.files.unpack import scratch_folder

_STEP = 2**15  # cells
_USUAL_RATIO = 16  # a workbook that is packed tighter takes as long as a larger one


def fits(start: bytes) -> bool:
    return start.startswith(b"PK\3\4") and len(start) > 30  # a zip archive's first header


def read(path: Path, hints: Hints, stack: ExitStack) -> Recording:
    size, scratch = path.stat().st_size, scratch_folder(stack) / "sheet"
    with damage_reported("xlsx"), zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("it is a zip archive but no xlsx; unpack it, or save it as xlsx")
        # zipfile unpacks no more of a member than the directory states.
        _check_unpacked(unpacked := sum(member.file_size for member in archive.infolist()), size)
    steps = _write_out(library("openpyxl", "xlsx"), path, hints.sheet, scratch)
    with ExitStack() as writing:
        child = Child(steps, "xlsx", max(size, unpacked // _USUAL_RATIO), writing)
        while child.ask():
            _check_unpacked(scratch.stat().st_size, size)
    return read_delimited(Text(scratch, "utf-8"), Hints(hints.decimal, "\t"))


def _write_out(openpyxl: Any, path: Path, wanted: str | None, scratch: Path) -> Steps:
    """Yields whether there is more to write."""
    with path.open("rb") as file, scratch.open("w", encoding="utf-8", newline="") as text:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state too few rows
        writer, width, cells = csv.writer(text, delimiter="\t", lineterminator="\n"), 0, 0
        rows = _choose(book.worksheets, wanted).iter_rows(values_only=True)
        for number, row in enumerate(rows, 1):
            limits.check_count(number, limits.MOST_SHEET_ROWS, "rows in a sheet")
            limits.check_count(width := max(width, len(row)), limits.MOST_COLUMNS, "columns")
            writer.writerow([*map(_as_text, row), *[""] * (width - len(row))] if row else [])
            if (cells := cells + width) > _STEP:
                cells = 0
                yield True
    yield False


def _check_unpacked(size: int, packed: int) -> None:
    limits.check_unpacked(size, packed, "save it as CSV")


def _choose(sheets: list[Any], wanted: str | None) -> Any:
    titles = ", ".join(repr(sheet.title) for sheet in sheets[:20])
    if wanted:
        named = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
        if found := named or [sheet for n, sheet in enumerate(sheets, 1) if str(n) == wanted]:
            return found[0]
        raise InputError(f"there is no sheet {wanted!r}; it has {titles}")
    filled = [sheet for sheet in sheets if _has_numbers(sheet)]
    if len(filled) > 1:
        raise InputError(f"several sheets hold numbers; choose among {titles} with --sheet")
    return (filled or sheets)[0]


def _has_numbers(sheet: Any) -> bool:
    rows = itertools.islice(sheet.iter_rows(values_only=True), 500)
    return (
        sum(any(is_number(_as_text(value)) for value in row if value is not None) for row in rows)
        > 1
    )


def _as_text(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f} s"
    text = "" if value is None else " ".join(str(value).split())
    # A fourth decimal tells 1.234 from a thousands mark.
    return f"{text}0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text
