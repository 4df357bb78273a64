"""Names and units, from the rows above the data."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from strainwatch.models.units import find_unit
from strainwatch.monitor.files import columns
from strainwatch.monitor.files.text.cells import Notation, number
from strainwatch.monitor.files.text.clock import is_date_only, is_time_only
from strainwatch.monitor.files.text.lines import BLANKS, split
from strainwatch.monitor.files.timing import from_step, seconds_in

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
    name: str = ""
    unit: str | None = None
    aliases: tuple[str, ...] = ()


def split_heading(line: str, separator: str, width: int, data: list[str]) -> list[str]:
    """Between columns of spaces, a name may have spaces of its own."""
    cells = split(line, separator)
    if separator != BLANKS or len(cells) == width:
        return cells
    if width == 1:
        return [line.strip().strip('"')]
    stamped = is_date_only(data[0]) and len(data) > 1 and is_time_only(data[1])
    for cut in (
        cells,
        re.split(r"\s{2,}|\t", line.strip()),
        re.split(r"(?<!\s)\s++(?![(\[])", line.strip()),
    ):
        if len(cut) == width or (stamped and len(cut) == width - 1):
            return ["date"] * (width - len(cut)) + cut
    return []


def heading_rows(above: list[list[str]], rows: list[list[str]], width: int) -> list[list[str]]:
    """The rows just above the data that have a cell for each column; others are titles."""
    filled = max(i + 1 for row in rows for i, cell in enumerate(row) if cell.strip())
    heading: list[list[str]] = []
    for row in reversed(above):
        if len(row) < min(filled, width) and (heading or len(row) > 1):
            break
        if len(row) >= min(filled, width):
            heading.insert(0, [cell.strip() for cell in row])
    return heading


def headings_of(header: list[list[str]]) -> list[Heading]:
    if not header:
        return []
    header = [[columns.cut(cell) for cell in row] for row in header]
    shares = [_share_of_units(row) if at else 0 for at, row in enumerate(header)]
    units_at = shares.index(max(shares)) if max(shares) >= 0.5 else None
    others = header[:units_at]
    # Names differ from column to column; titles, groups and remarks mostly do not.
    at = max(range(len(others)), key=lambda i: (_weight(others[i]), i))
    names = header[at]
    if units_at is None and at + 1 < len(header) and len(set(header[at + 1]) - {""}) == 1:
        units_at = at + 1 if header[at + 1].count("") < len(names) - 1 else None
    units = header[units_at] if units_at else []
    # A merged cell over several columns is saved in the first of them only.
    groups = list(itertools.accumulate(header[at - 1] if at else [], _or_previous))
    headings, counts, grouped = [], Counter(names), at and any(header[at - 1][1:])
    for i, name in enumerate(names):
        joined = f"{groups[i]} {name}".strip() if i < len(groups) else name
        unclear = counts[name] > 1 or (not name and grouped)
        unit = units[i].strip("()[] ") if i < len(units) else ""
        aliases = (joined, *(row[i] for row in others if i < len(row) and row[i]))
        headings.append(Heading(joined if unclear else name, unit.strip("-") and unit, aliases))
    return headings


def stated_rate(lines: list[str]) -> float | None:
    """From a line such as `Sample rate: 200 Hz`."""
    for line in lines:
        if (match := _RATE.search(line)) and not re.fullmatch(r"[1-9]\d*,\d{3}", match[2]):
            rate = number(match[2].replace(",", "."), Notation())
            rate = rate and rate * (1000 if match[1] or match[3] else 1)
            return rate if rate and from_step(1 / rate).rate else None
    return None


def is_unit(cell: str) -> bool:
    return bool(find_unit(cell) or seconds_in(cell) or _UNIT.fullmatch(cell))


def _or_previous(previous: str, cell: str) -> str:
    return cell or previous


def _weight(row: list[str]) -> tuple[bool, int]:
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
