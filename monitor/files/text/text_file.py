"""This module detects a text file's encoding, and reads the file in text chunks of whole lines."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.limits import MAX_LINE_LENGTH

_HEAD_CHARACTERS = 128 * 2**10  # of the first text chunk, from which the layout is detected
_MIN_HEAD_LINES = 8  # in the first text chunk, which a wide file's headings could fill
_CHUNK_CHARACTERS = 4 * 2**20
_BYTE_ORDER_MARKS = {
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


class TextFile:
    """A text file that is decoded and read in text chunks. `head` is the first of them."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        with path.open("rb") as file:
            self._encoding = encoding or _detect_encoding(file.read(_HEAD_CHARACTERS))
        self._encoding_is_stated = bool(encoding)
        self._encoding_is_guessed = not encoding and self._encoding == _WESTERN
        self.progress = 0.0
        self.head = next(self.chunks(), (1, ""))[1]
        _check_is_text(self.head)

    def chunks(self, skip: int = 0) -> Iterator[tuple[int, str]]:
        """Skips `skip` lines, then yields each text chunk with its first line's number, from 1."""
        try:
            yield from self._chunks(skip)
        except (LookupError, ValueError):
            raise InputError(
                f"it cannot be read as {self._encoding!r}; give --encoding a name such as cp1250"
            ) from None

    def _chunks(self, skip: int) -> Iterator[tuple[int, str]]:
        total = self._path.stat().st_size or 1  # files under /proc state a size of 0
        with self._path.open(encoding=self._encoding, errors="replace") as file:
            for _ in range(skip):
                _read_line(file)
            line, size = skip + 1, _HEAD_CHARACTERS
            while text := file.read(size):
                text += _read_line(file)
                if size == _HEAD_CHARACTERS:
                    for _ in range(_MIN_HEAD_LINES - text.count("\n")):
                        text += _read_line(file)
                for _ in range(8):  # a quoted cell may span lines
                    if '"' not in text or _count(text, '"') % 2 == 0:
                        break
                    text += _read_line(file)
                _check_line_lengths(text, line)
                if self._encoding_is_stated:  # a few encodings can yield a lone surrogate
                    text = text.encode(errors="replace").decode()
                self.progress = os.lseek(file.fileno(), 0, os.SEEK_CUR) / total
                # Files joined end to end keep their byte-order marks, and DOS its end mark.
                yield line, text.replace("\ufeff", "").rstrip("\x1a")
                line, size = line + _count(text, "\n"), _CHUNK_CHARACTERS

    def check_names(self, names: Iterable[str]) -> None:
        """Raises InputError if a name looks as if it were decoded with the wrong encoding.

        Digits are the same in every code page, so only names and units can be misread.
        """
        for name in names:
            if "\ufffd" in name or (self._encoding_is_guessed and _NOT_WESTERN.search(name)):
                raise InputError(
                    f"its heading reads {name!r} as {self._encoding}; name the file's encoding "
                    "with --encoding, such as cp1250, cp1251, cp850, mac-roman, shift-jis or gbk"
                )


def _read_line(file: TextIO) -> str:
    return file.readline(MAX_LINE_LENGTH + 1)


def _count(text: str, character: str) -> int:
    """Counts an ASCII character, several times as fast as `str.count`."""
    if not text.isascii():
        return text.count(character)
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord(character)))


def _check_line_lengths(text: str, first_line: int) -> None:
    at = 0
    while len(text) - at > MAX_LINE_LENGTH:
        if (end := text.rfind("\n", at, at + MAX_LINE_LENGTH + 1)) < 0:
            _check_is_text(text)
            line = first_line + text.count("\n", 0, at)
            raise InputError(
                f"line {line} is beyond the limit of {MAX_LINE_LENGTH:,} characters; write one "
                "sample to a line"
            )
        at = end + 1


def _check_is_text(text: str) -> None:
    if text.count("\0", 0, 4096) > min(len(text), 4096) / 100:
        raise InputError("it is not a text file, nor in a known format; export it as CSV")


def _detect_encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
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
    undecodable = text.count("\ufffd")
    return _WESTERN if undecodable > len(re.findall(r"[^\0-\x7f\ufffd]", text)) else "utf-8"
