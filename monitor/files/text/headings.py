"""This module finds the columns' names and units in the rows above the data."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from strainwatch.models.units import find_unit
from strainwatch.monitor.files import columns
from strainwatch.monitor.files.text.cells import Notation, parse_number
from strainwatch.monitor.files.text.dates import is_date_only, is_time_only
from strainwatch.monitor.files.text.lines import BLANKS, split_cells
from strainwatch.monitor.files.timing import seconds_in, timing_from_step

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%]|[kMmµμu]?(N|N[·.]?m|m|V|A|g|Hz|bar|W|Ohm)(/(V|s|s²|s\^?2|min|h))?"
    r"|°.?|deg ?[CF]?|in|lbf?|kips?|rpm|rad|[Vv]olts?|cycles|segments|counts?"
)
_RATE = re.compile(
    r"(?:(?:sampl\w{0,9}|scan|data)[ _]?(?:rate|freq\w{0,9})|abtastrate|messrate|^\W*(?:rate|fs))"
    r"[\s\"]{0,99}(?:[(\[](k?)Hz[)\]])?[\s:=,;\"]++(\d++(?:[.,]\d++)?)[\s,;\"]*+(?:(k?)(?:Hz|S/s)\b|$)",
    re.IGNORECASE,
)


class Heading(NamedTuple):
    """What a file's header says of one column."""

    name: str = ""
    unit: str | None = None
    aliases: tuple[str, ...] = ()


def split_heading(line: str, separator: str, width: int, data: list[str]) -> list[str]:
    """Splits a line above the data into cells. `data` is the first row of data.

    Where spaces separate the columns, a name may have spaces of its own. Then the split that has a
    cell for each column is returned, or no cells if there is no such split.
    """
    cells = split_cells(line, separator)
    if separator != BLANKS or len(cells) == width:
        return cells
    if width == 1:
        return [line.strip().strip('"')]
    has_date_and_time = is_date_only(data[0]) and len(data) > 1 and is_time_only(data[1])
    for candidate in (
        cells,
        re.split(r"\s{2,}|\t", line.strip()),
        re.split(r"(?<!\s)\s++(?![(\[])", line.strip()),
    ):
        if len(candidate) == width or (has_date_and_time and len(candidate) == width - 1):
            return ["date"] * (width - len(candidate)) + candidate
    return []


def heading_rows(above: list[list[str]], rows: list[list[str]], width: int) -> list[list[str]]:
    """Returns the rows just above the data that have a cell for each column. Others are titles."""
    used_width = max(i + 1 for row in rows for i, cell in enumerate(row) if cell.strip())
    heading: list[list[str]] = []
    for row in reversed(above):
        if len(row) < min(used_width, width) and (heading or len(row) > 1):
            break
        if len(row) >= min(used_width, width):
            heading.insert(0, [cell.strip() for cell in row])
    return heading


def headings_of(header: list[list[str]]) -> list[Heading]:
    """Returns each column's heading, from rows that may hold groups, names and units."""
    if not header:
        return []
    header = [[columns.clean_name(cell) for cell in row] for row in header]
    shares = [_share_of_units(row) if i else 0 for i, row in enumerate(header)]
    units_index = shares.index(max(shares)) if max(shares) >= 0.5 else None
    others = header[:units_index]
    # Names differ from column to column; titles, groups and remarks mostly do not.
    names_index = max(range(len(others)), key=lambda i: (_names_score(others[i]), i))
    names = header[names_index]
    below = names_index + 1
    if units_index is None and below < len(header) and len(set(header[below]) - {""}) == 1:
        units_index = below if header[below].count("") < len(names) - 1 else None
    units = header[units_index] if units_index else []
    # A merged cell over several columns is saved in the first of them only.
    above = header[names_index - 1] if names_index else []
    groups = list(itertools.accumulate(above, _or_previous))
    headings, counts, grouped = [], Counter(names), any(above[1:])
    for i, name in enumerate(names):
        joined = f"{groups[i]} {name}".strip() if i < len(groups) else name
        unclear = counts[name] > 1 or (not name and grouped)
        unit = units[i].strip("()[] ") if i < len(units) else ""
        aliases = (joined, *(row[i] for row in others if i < len(row) and row[i]))
        headings.append(Heading(joined if unclear else name, unit.strip("-") and unit, aliases))
    return headings


def headings_with_units(names: list[str], units: list[str]) -> list[Heading]:
    """Returns a heading for each name. The row of units may be shorter or longer."""
    return [Heading(name, units[i] if i < len(units) else "") for i, name in enumerate(names)]


def stated_rate(lines: list[str]) -> float | None:
    """Returns the rate in Hz that a line such as `Sample rate: 200 Hz` states, if any does."""
    for line in lines:
        if (match := _RATE.search(line)) and not re.fullmatch(r"[1-9]\d*,\d{3}", match[2]):
            rate = parse_number(match[2].replace(",", "."), Notation())
            rate = rate and rate * (1000 if match[1] or match[3] else 1)
            return rate if rate and timing_from_step(1 / rate).rate else None
    return None


def is_unit(cell: str) -> bool:
    return bool(find_unit(cell) or seconds_in(cell) or _UNIT.fullmatch(cell))


def _or_previous(previous: str, cell: str) -> str:
    return cell or previous


def _names_score(row: list[str]) -> tuple[bool, int]:
    """Returns a key that is highest for the row most likely to hold the names."""
    named = [cell for cell in row if cell]
    repeats_a_unit = len(set(named)) == 1 and len(named) > 1
    return not repeats_a_unit, len(named)


def _share_of_units(row: list[str]) -> float:
    cells = [cell for cell in row if cell]
    known = [c for c in cells if is_unit(c)]
    # `time,strain` under a title are names, although strain is also a unit.
    if {c.casefold() for c in known} == {"strain"} and len(known) < len(cells):
        return 0
    return len(known) / len(cells) if cells else 0
