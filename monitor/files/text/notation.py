"""The decimal mark, and whether the other mark groups thousands."""

import re
from collections.abc import Iterable

from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.text.cells import Notation, marks_that_fit, split_unit
from strainwatch.monitor.files.text.lines import first_lines, split


def first_marked_rows(chunks: Iterable[tuple[int, str]], separator: str) -> list[list[str]]:
    """The first rows with a point or comma in a number: a rig may idle at 0 for a long time."""
    for _, text in chunks:
        starts = {text.rfind("\n", 0, at) + 1 for mark in ".," if (at := text.find(mark)) >= 0}
        lines = [line for at in sorted(starts) for line in first_lines(text, at)[:500]]
        if has_marks(rows := [split(line, separator) for line in lines]):
            return rows
    return []


def has_marks(rows: list[list[str]]) -> bool:
    cells = (split_unit(cell)[0] for row in rows for cell in row if "." in cell or "," in cell)
    return any(map(marks_that_fit, cells))


def find_notation(rows: list[list[str]], separator: str, decimal: str | None) -> Notation:
    if decimal:
        return Notation(decimal, grouped=True)
    cells = [(i, split_unit(cell)[0]) for row in rows for i, cell in enumerate(row)]
    numbers = [(i, cell, fit) for i, cell in cells if (fit := marks_that_fit(cell))]
    for _, cell, fit in numbers:
        if len(fit) == 1 and {".": ",", ",": "."}[fit] in cell:  # 1,234.5 or 1.234.567
            return Notation(fit, grouped=True)
    if certain := {fit for _, _, fit in numbers if len(fit) == 1}:
        return Notation("," if "," in certain else ".")
    # All that have a mark now look like 1,200 or 1.200.
    marked = [(i, cell) for i, cell, _ in numbers if re.search("[.,]", cell)]
    if not marked:
        return Notation()
    example = marked[0][1]
    mark, other = (",", ".") if "," in example else (".", ",")
    # Thousands leave the numbers below 1000 bare, where fixed decimals would not.
    columns = {i for i, _ in marked}
    bare = any(i in columns and re.fullmatch(r"[+-]?[1-9]\d*", cell) for i, cell, _ in numbers)
    usual = mark == ("," if separator == ";" else ".")
    if (usual and not bare) or (mark, separator) == (".", ","):
        return Notation(mark)
    raise InputError(
        f"the {'comma' if mark == ',' else 'point'} in {example!r} may mark thousands; "
        f"if so, give --decimal {other} and if not, --decimal {mark}"
    )
