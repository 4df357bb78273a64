"""This module detects a file's decimal mark, and whether the other mark groups thousands."""

import re
from collections.abc import Iterable

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.text.cells import Notation, possible_decimal_marks, split_cell_unit
from strainwatch.monitor.files.text.lines import first_lines, split_cells


def first_marked_rows(chunks: Iterable[tuple[int, str]], separator: str) -> list[list[str]]:
    """Returns the first rows with a point or a comma in a number.

    They may come late in the file, since a rig may idle at 0 for a long time.
    """
    for _, text in chunks:
        starts = {text.rfind("\n", 0, at) + 1 for mark in ".," if (at := text.find(mark)) >= 0}
        lines = [line for at in sorted(starts) for line in first_lines(text, at)[:500]]
        if has_marks(rows := [split_cells(line, separator) for line in lines]):
            return rows
    return []


def has_marks(rows: list[list[str]]) -> bool:
    """Returns whether any number in these rows has a point or a comma."""
    cells = (split_cell_unit(cell)[0] for row in rows for cell in row if "." in cell or "," in cell)
    return any(map(possible_decimal_marks, cells))


def find_notation(rows: list[list[str]], separator: str, decimal: str | None) -> Notation:
    """Returns the notation of these rows, or raises InputError if it is ambiguous.

    `decimal` is the mark that the user has stated, if any.
    """
    if decimal:
        return Notation(decimal, grouped=True)
    cells = [(i, split_cell_unit(cell)[0]) for row in rows for i, cell in enumerate(row)]
    numbers = [(i, cell, marks) for i, cell in cells if (marks := possible_decimal_marks(cell))]
    for _, cell, marks in numbers:
        if len(marks) == 1 and {".": ",", ",": "."}[marks] in cell:  # 1,234.5 or 1.234.567
            return Notation(marks, grouped=True)
    if certain := {marks for _, _, marks in numbers if len(marks) == 1}:
        return Notation("," if "," in certain else ".")
    # From here on, every number that has a mark looks like 1,200 or 1.200.
    marked = [(i, cell) for i, cell, _ in numbers if re.search("[.,]", cell)]
    if not marked:
        return Notation()
    example = marked[0][1]
    mark, other = (",", ".") if "," in example else (".", ",")
    # A thousands mark is absent from numbers below 1000, whereas a fixed decimal mark is not.
    columns = {i for i, _ in marked}
    has_unmarked = any(
        i in columns and re.fullmatch(r"[+-]?[1-9]\d*", cell) for i, cell, _ in numbers
    )
    usual = mark == ("," if separator == ";" else ".")
    if (usual and not has_unmarked) or (mark, separator) == (".", ","):
        return Notation(mark)
    raise InputError(
        f"the {'comma' if mark == ',' else 'point'} in {example!r} may mark thousands; "
        f"if so, give --decimal {other} and if not, --decimal {mark}"
    )
