"""This module makes files that are beyond each limit, and costly ones within the limits."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.config.load import load_config
from strainwatch.monitor.files import limits
from strainwatch.monitor.files.formats import open_recording
from support.binary_files import write_catman, write_mdf, write_rpc3, write_tdms, write_xlsx
from support.text_files import MTS, TOA5, lvm

ROWS = "1\n-2\n3\n"
LVM = lvm("One", [([1, -2], [7, -8])]).replace("\r", "") + "\n"
ZEROS = bytes(2**22)


def edited(write, change):
    def make(path):
        write(path)
        return change(path.read_bytes())

    return make


def overwrite(data, at, new):
    return data[:at] + new + data[at + len(new) :]


def rpc3_with(**keys):
    def change(data):
        for key, value in keys.items():
            at = data.index(key.encode() + b"\0") + 32
            data = overwrite(data, at, str(value).encode().ljust(96, b"\0"))
        return data

    return edited(write_rpc3, change)


def xlsx_with(rows):
    def change(data):
        with zipfile.ZipFile(io.BytesIO(data)) as old:
            members = {name: old.read(name) for name in old.namelist()}
        name = "xl/worksheets/sheet2.xml"
        members[name] = members[name].replace(b"</sheetData>", rows() + b"</sheetData>")
        with zipfile.ZipFile(new := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        return new.getvalue()

    return edited(write_xlsx, change)


def mdf_link_to_itself(block):
    def change(data):
        at = data.index(block)
        return overwrite(data, at + 24, struct.pack("<Q", at))

    return edited(write_mdf, change)


def parquet_of(columns, **options):
    parquet.write_table(pa.table(columns), written := io.BytesIO(), **options)
    return written.getvalue()


def heading_line(count):
    return ",".join(f"gauge number {i}" for i in range(count)) + "\n"


# For each case: a function that makes the content, given a path to work on, and part of the error.
REFUSED = {
    "an endless line": (lambda _: ROWS + "1" * 20_000_000, "line 4 is beyond the limit of 1,048"),
    "a late long line": (lambda _: ROWS * 10**5 + "1" * 2**21 + "\n1\n", "line 300001 is beyond"),
    "a million columns": (lambda _: ("1," * 10**6 + "1\n") * 3, "limit of 1,048,576 characters"),
    "columns": (lambda _: ("1," * 16_384 + "1\n") * 3, "limit of 16,384 columns"),
    "short rows": (
        lambda _: (
            "t,x" + ",x" * 998 + "\n" + ("1.5," * 999 + "1\n") * 3 + "#\n" * 70_000 + ROWS * 10**4
        ),
        "limit of 16 for each character",
    ),
    "digits": (lambda _: "x\n" + ROWS + "1" * 100_000 + "!\n" + ROWS, "is not a number"),
    "quotes": (lambda _: ROWS * 9 + ',"' + 'a""' * 300_000 + "\n" + ROWS * 9, "line 28"),
    "gzip": (lambda _: gzip.compress(ZEROS) * 2500, "limit of 200 times its size"),
    "bzip2": (lambda _: bz2.compress(ZEROS) * 2500, "limit of 200 times its size"),
    "xz": (lambda _: lzma.compress(ZEROS, preset=0) * 2500, "limit of 200 times its size"),
    "a long header": (lambda _: MTS + "remark\n" * 10**6, "limit of 2,000 lines in a header"),
    "a large header": (lambda _: LVM + ("r" * 10**6 + "\n") * 9, "characters in a header"),
    "tables": (
        lambda _: LVM + "".join(f"X_Value\tg{i}\n0\t1\n" for i in range(10**5)),
        "limit of 1,000 different tables",
    ),
    "RPC channels": (rpc3_with(CHANNELS=10**9, FRAMES=0), "limit of 100,000 channels"),
    "RPC frames": (rpc3_with(FRAMES=10**15), "promises 2,000,000,000,000,000 samples"),
    "RPC groups": (rpc3_with(PTS_PER_GROUP=-6), "a count below 1"),
    "RPC header": (rpc3_with(NUM_HEADER_BLOCKS=10**9), "bytes of header"),
    "catman": (edited(write_catman, lambda d: overwrite(d, 96, b"\xff\xff\xff\x7f")), "promises"),
    "TDMS objects": (edited(write_tdms, lambda d: overwrite(d, 28, b"\xff" * 4)), "damaged"),
    "MDF groups in a circle": (mdf_link_to_itself(b"##DG"), "limit of 1 s"),
    "MDF records": (
        edited(write_mdf, lambda d: overwrite(d, d.index(b"##CG") + 80, struct.pack("<Q", 2**60))),
        "damaged",
    ),
    "a far row": (xlsx_with(lambda: b'<row r="4000000000"/>'), "1,048,576 rows in a sheet"),
    "a far column": (xlsx_with(lambda: b'<row><c r="ZZZ9"><v>1</v></c></row>'), "16,384 columns"),
    "a packed sheet": (xlsx_with(lambda: b" " * 2**25), "limit of 200 times its size"),
    "a padded sheet": (
        xlsx_with(lambda: b'<row><c r="XFD9"><v>1</v></c></row>' + b"<row><c/></row>" * 10**5),
        "limit of 200 times its size",
    ),
    "Parquet rows": (
        lambda _: parquet_of({"x": pa.nulls(2**25)}, row_group_size=2**25),
        "promises 33,554,432 samples",
    ),
}

# For each case: such a function, and the number of samples in all signals.
ACCEPTED = {
    "wide": (
        lambda _: heading_line(16_384) + "".join(f"{v}," * 16_383 + "0\n" for v in (5, 1, 7)),
        49_152,
    ),
    "a long name": (lambda _: "t,a" + " " * 100_000 + "b\n0,1\n1,-1\n", 2),
    "spaces in a name": (lambda _: "a" + " " * 100_000 + "(b) c\n1 2.5\n-1 1.5\n", 4),
    "a long title": (lambda _: "sampl" * 25_000 + "\nrate" + " " * 10**5 + "x\nx\n" + ROWS, 3),
    "a long group": (
        lambda _: "g" * 100_000 + "," * 4999 + "\n" + "x," * 4999 + "x\n" + "1.5," * 4999 + "1\n",
        5000,
    ),
    "blank lines in TOA5": (lambda _: TOA5 + " " * 900_000 + "\n", 4),
    "blank lines in LVM": (lambda _: LVM.replace("Comment\n", "Comment" + "\n" * 3000), 4),
    "wide Parquet": (lambda _: parquet_of({f"g{i}": np.ones(9) for i in range(500)}), 4500),
}

CONFIGURATIONS = {
    "size": ("#" * 17_000_000, "limit of 16 MiB"),
    "tables": ("[[a]]\n" * 10**6, "limit of 500,000 brackets"),
    "lists": ("a = " + "[" * 100_000, "limit of 16 levels"),
    "inline tables": ("a = " + "{a = " * 17 + "1" + "}" * 17, "limit of 16 levels"),
    "a dotted key": ("a" + ". 'a'.\"a\".a" * 100_000 + " = 1", "limit of 16 levels"),
    "a long key": ("a" * 10**6 + " = 1", "limit of 1,024 characters"),
    "digits": ("a = " + "1" * 10**5, "limit of 64 bits"),
    "hex digits": ("[[channels]]\nfield = 0x" + "f" * 10**5, "limit of 64 bits"),
}


def outcome(path):
    """Reads a recording, and returns its number of samples or else the error's message."""
    try:
        with open_recording(path) as recording:
            groups = [[column] for column in recording.choose([])]
            return sum(len(block) for _, block in recording.read_groups(groups))
    except InputError as error:
        return str(error)


def outcomes(folder):
    """Returns the outcome of every case by its name. It is meant for `run_capped`."""
    # Less than the real allowances, which only take longer to reach.
    limits.UNPACKED_ALLOWANCE_BYTES, limits.READER_SECONDS = 2**23, 1
    found, path = {}, Path(folder) / "recording"
    for name, (make, _) in (REFUSED | ACCEPTED).items():
        content = make(path)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        found[name] = outcome(path)
    for name, (text, _) in CONFIGURATIONS.items():
        path.write_text(text)
        found[f"configuration: {name}"] = _refusal(path)
    device = Path("/dev/zero")
    return found | {"a device": outcome(device), "configuration: a device": _refusal(device)}


def _refusal(path):
    try:
        load_config(path)
    except InputError as error:
        return str(error)
