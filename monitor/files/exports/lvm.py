"""LabVIEW measurement files, after NI's "Specification for the LabVIEW Measurement File"."""

import re
from collections.abc import Hashable

from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.exports.sections import Header, Sections
from strainwatch.monitor.files.recording import Hints, Recording
from strainwatch.monitor.files.text.cells import Notation
from strainwatch.monitor.files.text.clock import timing_of
from strainwatch.monitor.files.text.describe import describe
from strainwatch.monitor.files.text.headings import Heading
from strainwatch.monitor.files.text.lines import split
from strainwatch.monitor.files.text.notation import find_notation
from strainwatch.monitor.files.text.source import Text
from strainwatch.monitor.files.text.table import Table
from strainwatch.monitor.files.timing import from_step

_X = "X_Value"


def fits(head: str) -> bool:
    return head.lstrip('\n "').startswith("LabVIEW Measurement")


def read(text: Text, hints: Hints) -> Recording:
    return _Lvm(text, hints)


class _Lvm(Sections):
    _aside = ("***Start_Special***", "***End_Special***")

    def __init__(self, text: Text, hints: Hints) -> None:
        separator = re.search(r'Writer_Version"?([\t,;])', text.head)
        self._separator = hints.separator or (separator[1] if separator else "\t")
        self._decimal = hints.decimal
        self._stated = re.search(r'Decimal_Separator"?[\t,;]"?([.,])', text.head)
        super().__init__(text)

    def _is_complete(self, header: Header) -> bool:
        last = next((line for line in reversed(header) if line.strip()), "").lstrip('"')
        return last.startswith(_X)

    def _tags(self, header: Header) -> dict[str, list[str]]:
        rows = [[cell.strip() for cell in split(line, self._separator)] for line in header]
        return {row[0]: row for row in rows if row}

    def _key(self, header: Header) -> Hashable:
        tags = self._tags(header)
        return tuple(tuple(filter(None, tags.get(tag, []))) for tag in (_X, "Y_Unit_Label"))

    def _table(self, header: Header, lines: list[str]) -> Table:
        tags = self._tags(header)
        rows = [split(line, self._separator) for line in lines if line.strip()]
        if self._stated and not self._decimal and self._stated[1] in "".join(rows[0]):
            notation = Notation(self._stated[1])
        else:  # version 1 does not state it
            notation = find_notation(rows, self._separator, self._decimal)
        if not (names := tags.get(_X)):
            raise InputError(f"its row of names should start with {_X} and a separator; correct it")
        # With an x column for each channel, a channel's tags stand over either of its columns.
        paired = names.count(_X) > 1

        def tag(name: str, i: int) -> str:
            row = tags.get(name, [])
            own, before = ("".join(row[at : at + 1]) for at in (i, i - 1))
            return own or (before if paired and i > 1 else "")

        if tag("X_Dimension", 1) not in ("", "Time"):
            raise InputError(
                f"its x axis is {tag('X_Dimension', 1)[:40]!r}; export the time signal"
            )
        headings = [
            Heading(name, "s" if name == _X else tag("Y_Unit_Label", i))
            for i, name in enumerate(names)
        ]
        columns = describe(headings, rows, notation)
        for i, column in enumerate(columns):
            if column.name in (_X, "Comment"):
                columns[i] = column._replace(role="time" if column.name == _X else "text")
                continue
            start = timing_of([f"{tag('Date', i)} {tag('Time', i)}"] * 2).start
            step = re.fullmatch(r"\d++[.,]?\d*+(E[+-]?\d++)?", tag("Delta_X", i), re.IGNORECASE)
            timing = from_step(float(step[0].replace(",", ".")) if step else 0, start)
            # Delta_X is often rounded, or left at 1, where x values are written.
            columns[i] = column._replace(
                timing=timing._replace(rate=column.timing.rate or timing.rate)
            )
        return Table(columns, self._separator, notation, padded=True)
