"""Text in which headers and rows of numbers take turns."""

import re
from abc import abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import replace

from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files import limits
from strainwatch.monitor.files.recording import Groups, Recording, Streams
from strainwatch.monitor.files.text.lines import first_lines
from strainwatch.monitor.files.text.source import Text
from strainwatch.monitor.files.text.table import Table

_WORDS = re.compile(r'^(?!(?i:nan|inf)\b)"?(?:[^\W\d]|[*(\[%°]).*\n?', re.MULTILINE)
_NUMBERS = re.compile(r"[\s,;]*[-+]?\d[-+\d.,;\seE]*")

Header = list[str]


class Sections(Recording):
    """Sections with the same columns are one table, joined in their order."""

    _aside: tuple[str, str] | None = None  # the first and last line of a block to pass over

    def __init__(self, text: Text) -> None:
        self._text = text
        self._tables: dict[Hashable, Table] = {}
        self.columns = []
        for key, header, _, rows in self._keyed():
            if key not in self._tables:
                limits.check_count(len(self._tables) + 1, limits.MOST_TABLES, "different tables")
                start = rows.rfind("\n", 0, len(rows) - len(rows.lstrip())) + 1  # past blank lines
                table, before = self._table(header, first_lines(rows, start)), len(self.columns)
                limits.check_count(before + len(table.columns), limits.MOST_COLUMNS, "columns")
                own = [
                    column._replace(number=before + column.number, base=len(self._tables))
                    for column in table.columns
                ]
                self._tables[key] = replace(table, columns=own)
                self.columns += own
        text.check_names(column.name + (column.unit or "") for column in self.columns)

    @abstractmethod
    def _is_complete(self, header: Header) -> bool:
        """Whether what follows is data. Until then, a line may start with anything."""

    @abstractmethod
    def _key(self, header: Header) -> Hashable:
        """What tells the section's table from others."""

    @abstractmethod
    def _table(self, header: Header, lines: list[str]) -> Table: ...

    def _streams(self, groups: Groups) -> Streams:
        for key, _, line, rows in self._keyed():
            self.progress = self._text.progress
            yield from self._tables[key].streams(rows, line, groups)

    def _keyed(self) -> Iterator[tuple[Hashable, Header, int, str]]:
        """Each run of rows, after its table's key, its header and the number of its first line."""
        header: Header = []
        in_data = in_aside = False
        key: Hashable = None  # until the header is complete
        size = 0
        for line, chunk in self._text.chunks():
            at = 0
            while at < len(chunk):
                end = chunk.find("\n", at) + 1 or len(chunk)
                text = chunk[at:end].rstrip("\n")
                if self._aside and (in_aside or text.startswith(self._aside[0])):
                    in_aside = not text.startswith(self._aside[1])
                elif _WORDS.match(text) or (key is None and not self._is_complete(header)):
                    if in_data:
                        header, size, in_data = [], 0, False
                    header.append(text)
                    size, key = size + len(text), None
                    limits.check_count(len(header), limits.MOST_HEADER_LINES, "lines in a header")
                    limits.check_count(
                        size, limits.MOST_HEADER_CHARACTERS, "characters in a header"
                    )
                    # Rows that no header accounts for must not vanish into one.
                    if len(header) > 1 and _NUMBERS.fullmatch(text):
                        raise InputError(
                            f"line {line} holds numbers, but {header[-2][:40]!r} above it ends no "
                            "header; correct or remove that line"
                        )
                else:
                    end = found.start() if (found := _WORDS.search(chunk, at)) else len(chunk)
                    key = self._key(header) if key is None else key
                    if chunk[at:end].strip():
                        in_data = True
                        yield key, header, line, chunk[at:end]
                line, at = line + chunk.count("\n", at, end), end
        if in_aside:
            raise InputError("it ends within a special block; copy or export it again")
