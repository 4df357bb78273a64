"""A text file's encoding, and its lines a chunk at a time."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.limits import LONGEST_LINE

_HEAD = 128 * 2**10  # characters that the layout is judged from
_HEAD_LINES = 8  # at least, since the headings of a wide file can fill it
_CHUNK = 4 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
# What other code pages look like when read as Western: odd signs, runs of accents, a mangled µ.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7fÀ-ÿ\xa0µ°²³‰±·§€£–—‘’“”„…œŒ®™]|[À-ÿ]{3}|[æì]m/m|ìå|øC|[A-Za-z]³[a-z]"
)


class Text:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        with path.open("rb") as file:
            self._encoding = encoding or _detect(file.read(_HEAD))
        self._named = bool(encoding)
        self._guessed = not encoding and self._encoding == _WESTERN
        self.progress = 0.0
        self.head = next(self.chunks(), (1, ""))[1]
        _check_is_text(self.head)

    def chunks(self, skip: int = 0) -> Iterator[tuple[int, str]]:
        """Whole lines after the first `skip`, with the number of the first of them."""
        try:
            yield from self._chunks(skip)
        except (LookupError, ValueError):
            raise InputError(
                f"it cannot be read as {self._encoding!r}; give --encoding a name such as cp1250"
            ) from None

    def _chunks(self, skip: int) -> Iterator[tuple[int, str]]:
        total = self._path.stat().st_size or 1  # the kernel's own files state none
        with self._path.open(encoding=self._encoding, errors="replace") as file:
            for _ in range(skip):
                _line(file)
            line, size = skip + 1, _HEAD
            while text := file.read(size):
                text += _line(file)
                for _ in range(_HEAD_LINES - text.count("\n") if size == _HEAD else 0):
                    text += _line(file)
                for _ in range(8):  # a quoted cell may span lines
                    if '"' not in text or _count(text, '"') % 2 == 0:
                        break
                    text += _line(file)
                _check_lines(text, line)
                if self._named:  # a few encodings can spell half a letter
                    text = text.encode(errors="replace").decode()
                self.progress = os.lseek(file.fileno(), 0, os.SEEK_CUR) / total
                # Files joined end to end keep their byte-order marks, and DOS its end mark.
                yield line, text.replace("\ufeff", "").rstrip("\x1a")
                line, size = line + _count(text, "\n"), _CHUNK

    def check_names(self, names: Iterable[str]) -> None:
        """Digits are the same in every code page, so only names and units can be misread."""
        for name in names:
            if "\ufffd" in name or (self._guessed and _NOT_WESTERN.search(name)):
                raise InputError(
                    f"its heading reads {name!r} as {self._encoding}; name the file's encoding "
                    "with --encoding, such as cp1250, cp1251, cp850, mac-roman, shift-jis or gbk"
                )


def _line(file: TextIO) -> str:
    return file.readline(LONGEST_LINE + 1)


def _count(text: str, character: str) -> int:
    """For an ASCII character. It is several times as fast as `str.count`."""
    if not text.isascii():
        return text.count(character)
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord(character)))


def _check_lines(text: str, first_line: int) -> None:
    at = 0
    while len(text) - at > LONGEST_LINE:
        if (end := text.rfind("\n", at, at + LONGEST_LINE + 1)) < 0:
            _check_is_text(text)
            line = first_line + text.count("\n", 0, at)
            raise InputError(
                f"line {line} is beyond the limit of {LONGEST_LINE:,} characters; write one "
                "sample to a line"
            )
        at = end + 1


def _check_is_text(text: str) -> None:
    if text.count("\0", 0, 4096) > min(len(text), 4096) / 100:
        raise InputError("it is not a text file, nor in a known format; export it as CSV")


def _detect(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, wide encodings show by where the zero bytes of their digits fall.
    zeros = tuple(start[i::4].count(0) > len(start) / 8 for i in range(4))
    wide: dict[tuple[int, ...], str] = {
        (0, 1, 0, 1): "utf-16-le",
        (1, 0, 1, 0): "utf-16-be",
        (0, 1, 1, 1): "utf-32-le",
        (1, 1, 1, 0): "utf-32-be",
    }
    if zeros in wide:
        return wide[zeros]
    # Code pages hardly ever form valid UTF-8, so a stray byte does not outweigh letters that do.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    faults = text.count("\ufffd")
    return _WESTERN if faults > len(re.findall(r"[^\0-\x7f\ufffd]", text)) else "utf-8"
