"""This module tests reading ordinary CSV files through `Recording`, and the messages for faults."""

import re

import numpy as np
import pytest

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.files.recording import ReadOptions
from strainwatch.monitor.files.text import text_file

VALUES = [1.5, -20.25, 300.0, 4.0]


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=(), decimal=None, **options):
        path = tmp_path / "recording.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with open_recording(path, ReadOptions(decimal, **options)) as recording:
            columns = recording.choose(wanted)
            values = np.concatenate(list(recording.blocks(columns)))
            return columns, values, columns[0].timing

    return read


TABLE = "time (s),sg1 [µm/m]\n0.0,1.5\n0.5,-20.25\n1.0,300\n1.5,4.0\n"
LAYOUTS = {
    "plain": TABLE,
    "no last newline": TABLE.strip(),
    "CRLF and a byte-order mark": TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
    "typographic minus": TABLE.replace("-", "−"),
    "CR": TABLE.replace("\n", "\r"),
    "UTF-16": TABLE.encode("utf-16"),
    "Windows-1252": TABLE.encode("cp1252"),
    "tabs": TABLE.replace(",", "\t"),
    "semicolons and decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "spaces after commas": TABLE.replace(",", ", "),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', TABLE),
    "commas at the ends": TABLE.replace("\n", ",\n"),
    "title, comments and blank lines": "Test 7\n\n# a, b\n" + TABLE.replace("1.0,", "#9,9\n\n1.0,"),
    "header in a comment": "# " + TABLE,
    "a row of units": TABLE.replace("time (s),sg1 [µm/m]", "time,sg1\ns,µm/m"),
    "aligned with spaces": "t sg1[µm/m]\n 0   +1.5\n 0.5 -2025e-2\n 1   300\n 1.5\t4.\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    (column,), values, timing = read(LAYOUTS[layout], ["sg1"])
    assert (values[:, 0].tolist(), column.unit, timing.rate) == (VALUES, "µm/m", 2)


@pytest.mark.parametrize(
    ("content", "decimal"),
    [
        ("1.5\n-20.25\n300\n4\n", None),
        ("front arm\n1,5\n-20,25\n300\n4,0\n", None),
        ("1,5\n-20,25\n300\n4,0\n", ","),
        ("0.0,1.5\n0.1,-20.25\n0.2,300\n0.3,4\n", None),
        (",x\n0,1.5\n1,-20.25\n2,300\n3,4\n", None),
        ("cycle,note,x\n1,a,1.5\n1,b,-20.25\n2,c,300\n2,d,4\n", None),
    ],
)
def test_the_only_signal_is_found(read, content, decimal):
    assert read(content, decimal=decimal)[1].tolist() == [[value] for value in VALUES]


def test_dates_give_the_start_and_the_rate(read):
    rows = "".join(f"2022-11-04 09:20:05.{375 + 10 * i},{v}\n" for i, v in enumerate(VALUES))
    assert read(rows)[2] == (1667553605.375, pytest.approx(100, rel=1e-5))


def test_cells_without_a_value_keep_their_place(read):
    _, values, _ = read("a,b\n1,NaN\n,2\n#N/A,3\n4,NAN\n5")
    np.testing.assert_array_equal(
        values.T, [[1, np.nan, np.nan, 4, 5], [np.nan, 2, 3, np.nan, np.nan]]
    )


def test_chunks_join_exactly_and_a_fault_gives_its_line(read, monkeypatch):
    monkeypatch.setattr(text_file, "_HEAD_CHARACTERS", 500)
    monkeypatch.setattr(text_file, "_CHUNK_CHARACTERS", 1000)
    values = np.random.default_rng(0).normal(size=1000)
    lines = ["# made up", "x", *map(repr, values.tolist())]
    assert read("\n".join(lines))[1][:, 0].tolist() == values.tolist()
    lines[700] = "1.2.3"
    with pytest.raises(
        InputError, match=re.escape("line 701, column 'x': '1.2.3' is not a number")
    ):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("content", "wanted", "message"),
    [
        ("", [], "holds no data"),
        ("a,b\n", [], "no rows of numbers"),
        (b"PK\3\4\0\0\1", [], "not a text file"),
        ("1,5\n2,25\n3,0\n", [], "give --decimal . for two"),
        ("a,b\n1,2\n3,4\n5,6,7\n", [], "line 4 has 3 cells"),
        ("a b\n1 2\n3 4\n5\n", [], "line 4 has only 1 of 2 cells"),
        ("a;b\n1,5;2\n3.5;4\n", [], "line 3, column 'a': '3.5' is not a number"),
        ("a,b\n#DIV/0!,1.5\n1,2\n3,4\n", [], "line 2, column 'a': '#DIV/0!' is not a number"),
        ("t,b\n0.0,x\n0.1,2\n0.2,4\n", [], "line 2, column 'b': 'x' is not a number"),
        ("t,b\n0,1\n1,2\n2,4\nTotal,7\n", ["b"], "line 5, 'Total,7', is not a sample"),
        ("a\tb\n1,200\t0\n-950\t0\n", [], "the comma in '1,200' may mark thousands"),
        ("a;b\n1,200;0\n-950;0\n", [], "the comma in '1,200' may mark thousands"),
        ("a\tb\n0.1\t5\n0.2\t1,200\n", [], "line 3, column 'b': '1,200' is not a number"),
        ("t,a\n0,OVER\n1,5\n2,6\n3,4\n", ["a"], "line 2, column 'a': 'OVER' is not a number"),
        ("t,s\n0,12,5\n1,-13,5\n", [], "line 2 has 3 cells under 2 headings"),
        ("0,3000,-1000,2000\n", [], "write one sample to a line"),
        ("left,right\n1,2\n", ["rigth"], "did you mean 'right'?"),
        ("a,b\n1,2\n", ["0"], "they count from 1 to 2"),
        ("a,a\n1,2\n", ["a"], "columns 1 and 2 are all named 'a'"),
    ],
)
def test_a_fault_names_the_file_and_the_cause(read, content, wanted, message):
    with pytest.raises(InputError, match=f"recording.csv: .*{re.escape(message)}"):
        read(content, wanted)
