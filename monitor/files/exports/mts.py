"""MTS 793 and MPT data files: each buffer of rows stands under a title, names and units."""

import re
from collections.abc import Hashable

from strainwatch.monitor.files.exports.sections import Header, Sections
from strainwatch.monitor.files.recording import Hints, Recording
from strainwatch.monitor.files.text.cells import Notation, is_figure
from strainwatch.monitor.files.text.describe import describe
from strainwatch.monitor.files.text.headings import Heading
from strainwatch.monitor.files.text.lines import split
from strainwatch.monitor.files.text.notation import find_notation
from strainwatch.monitor.files.text.source import Text
from strainwatch.monitor.files.text.table import Table

_SIGNATURE = re.compile(r'\s*"?MTS793\|(?:[^|\n]*\|){4}([.,])?')
_TITLE = re.compile(r'^"?(?:Data Acquisition|Datenerfassung)[^\n]*?([\t,;])"?\w+:', re.MULTILINE)
_TIMED = re.compile(r'\w:"?[\t,; ]+"?\d')
_LONGEST_TITLE = 500  # characters


def fits(head: str) -> bool:
    return bool(_SIGNATURE.match(head) or _TITLE.search(head))


def read(text: Text, hints: Hints) -> Recording:
    return _Mts(text, hints)


class _Mts(Sections):
    def __init__(self, text: Text, hints: Hints) -> None:
        title, signature = _TITLE.search(text.head), _SIGNATURE.match(text.head)
        used = next((mark for mark in "\t;," if mark in text.head.partition("\n")[2]), "\t")
        self._separator = hints.separator or (title[1] if title else used)
        self._decimal = hints.decimal
        self._stated = signature[1] if signature else None
        super().__init__(text)

    def _last_rows(self, header: Header) -> list[list[str]]:
        return [[cell.strip() for cell in split(line, self._separator)] for line in header[-2:]]

    def _is_complete(self, header: Header) -> bool:
        """A title, which has the time in it, then names and units, which have no figures."""
        if len(header) < 3 or not (rows := self._last_rows(header))[0]:
            return False
        if not (any(rows[0]) and rows[1]) or any(map(is_figure, rows[0] + rows[1])):
            return False
        return any(_TIMED.search(line, 0, _LONGEST_TITLE) for line in reversed(header[:-2]))

    def _key(self, header: Header) -> Hashable:
        return tuple(tuple(filter(None, row)) for row in self._last_rows(header))

    def _table(self, header: Header, lines: list[str]) -> Table:
        names, units = self._last_rows(header)
        while not names[-1]:
            names.pop()
        rows = [split(line, self._separator) for line in lines if line.strip()]
        if self._stated and not self._decimal and self._stated in "".join(rows[0]):
            notation = Notation(self._stated)
        else:
            notation = find_notation(rows, self._separator, self._decimal)
        units += [""] * len(names)
        headings = [Heading(name, unit) for name, unit in zip(names, units, strict=False)]
        return Table(describe(headings, rows, notation), self._separator, notation, whole_rows=True)
