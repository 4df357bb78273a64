"""How much a recording may hold. docs/limits.md lists these. Its length has no limit."""

from strainwatch.monitor.errors import InputError

LONGEST_LINE = 2**20  # characters
LONGEST_NAME = 256  # characters of a column's name or unit; the rest is cut off
MOST_COLUMNS = 16_384  # of text or a sheet, as in Excel
MOST_CHANNELS = 100_000  # of a binary format
MOST_SHEET_ROWS = 2**20  # as in Excel
MOST_CELLS_PER_CHARACTER = 16  # where short rows stand for empty cells
MOST_HEADER_LINES = 2000  # of a section in LVM or MTS
MOST_HEADER_CHARACTERS = 4 * 2**20
MOST_TABLES = 1000  # sections with different columns
MOST_RPC_HEADER_BYTES = 128 * 2**20

UNPACKED_BYTES = 256 * 2**20  # always allowed, however small the file
MOST_UNPACKED_PER_BYTE = 200

# What a library may take to open a file or a channel, or to read a block. A larger file gets more.
READER_SECONDS, READER_SECONDS_PER_MIB = 5, 10
READER_BYTES, READER_BYTES_PER_BYTE = 2**30, 8


def most_unpacked(packed: int) -> int:
    return max(UNPACKED_BYTES, packed * MOST_UNPACKED_PER_BYTE)


def check_unpacked(size: int, packed: int, remedy: str) -> None:
    if size > most_unpacked(packed):
        raise InputError(
            f"it unpacks to more than {UNPACKED_BYTES // 2**20} MiB and the limit of "
            f"{MOST_UNPACKED_PER_BYTE} times its size; if it is sound, {remedy}"
        )


def check_count(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"it is beyond the limit of {most:,} {what}; if it is sound, export fewer")
