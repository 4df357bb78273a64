"""This module reads LVM, after NI's "Specification for the LabVIEW Measurement File"."""

import re
from collections.abc import Hashable

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.exports.sections import Header, SectionedRecording
from strainwatch.monitor.files.recording import ReadOptions, Recording
from strainwatch.monitor.files.text.cells import Notation
from strainwatch.monitor.files.text.dates import timing_from_dates
from strainwatch.monitor.files.text.describe import describe_columns
from strainwatch.monitor.files.text.headings import Heading
from strainwatch.monitor.files.text.lines import stripped_cells
from strainwatch.monitor.files.text.table import TableParser
from strainwatch.monitor.files.text.text_file import TextFile
from strainwatch.monitor.files.timing import timing_from_step

_X_COLUMN = "X_Value"


def recognises(head: str) -> bool:
    return head.lstrip('\n "').startswith("LabVIEW Measurement")


def read(text: TextFile, options: ReadOptions) -> Recording:
    return _Lvm(text, options)


class _Lvm(SectionedRecording):
    _skipped_between = ("***Start_Special***", "***End_Special***")

    def __init__(self, text: TextFile, options: ReadOptions) -> None:
        separator = re.search(r'Writer_Version"?([\t,;])', text.head)
        used = options.separator or (separator[1] if separator else "\t")
        mark = re.search(r'Decimal_Separator"?[\t,;]"?([.,])', text.head)  # not in version 1
        super().__init__(text, used, options.decimal, mark[1] if mark else None)

    def _is_complete(self, header: Header) -> bool:
        last = next((line for line in reversed(header) if line.strip()), "").lstrip('"')
        return last.startswith(_X_COLUMN)

    def _tags(self, header: Header) -> dict[str, list[str]]:
        """Returns the header's rows by their first cell."""
        rows = [stripped_cells(line, self._separator) for line in header]
        return {row[0]: row for row in rows if row}

    def _key(self, header: Header) -> Hashable:
        tags = self._tags(header)
        return tuple(tuple(filter(None, tags.get(tag, []))) for tag in (_X_COLUMN, "Y_Unit_Label"))

    def _table(self, header: Header, rows: list[list[str]], notation: Notation) -> TableParser:
        tags = self._tags(header)
        if not (names := tags.get(_X_COLUMN)):
            raise InputError(
                f"its row of names should start with {_X_COLUMN} and a separator; correct it"
            )
        # With an x column for each channel, a channel's tags stand over either of its columns.
        paired = names.count(_X_COLUMN) > 1

        def tag(name: str, i: int) -> str:
            row = tags.get(name, [])
            own, before = ("".join(row[at : at + 1]) for at in (i, i - 1))
            return own or (before if paired and i > 1 else "")

        if (x_axis := tag("X_Dimension", 1)) not in ("", "Time"):
            raise InputError(f"its x axis is {x_axis[:40]!r}; export the time signal")
        headings = [
            Heading(name, "s" if name == _X_COLUMN else tag("Y_Unit_Label", i))
            for i, name in enumerate(names)
        ]
        columns = describe_columns(headings, rows, notation)
        for i, column in enumerate(columns):
            if column.name in (_X_COLUMN, "Comment"):
                columns[i] = column._replace(role="time" if column.name == _X_COLUMN else "text")
                continue
            start = timing_from_dates([f"{tag('Date', i)} {tag('Time', i)}"] * 2).start
            step = re.fullmatch(r"\d++[.,]?\d*+(E[+-]?\d++)?", tag("Delta_X", i), re.IGNORECASE)
            timing = timing_from_step(float(step[0].replace(",", ".")) if step else 0, start)
            # Delta_X is often rounded, or left at 1, where x values are written.
            rate = column.timing.rate or timing.rate
            columns[i] = column._replace(timing=timing._replace(rate=rate))
        return TableParser(columns, self._separator, notation, padded=True)
