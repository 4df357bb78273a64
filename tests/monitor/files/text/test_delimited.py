"""This module tests detecting the layout, the notation and the times of delimited text."""

import gzip
import re

import pytest

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.files.recording import ReadOptions
from support.text_files import LAYOUTS, TABLE, VALUES


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_ordinary_file_gives_the_clean_files_result(read, layout):
    assert read(LAYOUTS[layout]) == {next(iter(read(wanted=["sg1"]))): ("µm/m", 2, VALUES)}


START = 1710424800  # 14 March 2024, 14:00 UTC


@pytest.mark.parametrize(
    ("heading", "spelling", "start"),
    [
        ("when", "2024-03-14T15:00:0{}+01:00", START),
        ("when", "14.03.2024 14:00:0{},000", START),
        ("when", "14/03/24 14:00:0{}", START),
        ("when", "3/14/2024 2:00:0{} PM", START),
        ("when", "14-Mar-2024 14:00:0{}", START),
        ("when", "March 14, 2024 14:00:0{}", START),
        ("when", "20240314T14000{}Z", START),
        ("when", "03/04/2024 14:00:0{}", None),
        ("when", "14:00:0{}", None),
        ("when", "00:0{}.0", None),
        ("day;clock", "14.03.2024;14:00:0{}", START),
        ("timestamp", "171042480{}", START),
        ("timestamp", "171042480{}000", START),
        ("epoch", "171042480{}000000", START),
        ("ts", "171042480{}000000000", START),
        ("elapsedMs", "{}000", None),
    ],
)
def test_times_in_any_spelling(path, heading, spelling, start):
    rows = "".join(f"{spelling.format(i)};{value}\n" for i, value in enumerate(VALUES))
    path.write_text(f"{heading};x\n{rows}")
    with open_recording(path) as recording:
        (signal,) = recording.choose([])
    assert (signal.name, signal.timing) == ("x", (start, 1))


@pytest.mark.parametrize(
    ("times", "rate"),
    [
        ([f"10:00:{(i + 3) // 10:02}" for i in range(50)], 10),
        (["23:59:58", "23:59:59", "00:00:00", "00:00:01"], 1),
        ([0, 0.1, 0.2, 0.3, 60, 60.1, 60.2], 10),
        ([round(i / 300, 3) for i in range(301)], 300),
    ],
)
def test_the_rate_despite_coarse_clocks_midnight_and_pauses(read, times, rate):
    rows = "".join(f"{time},{(-1) ** i}\n" for i, time in enumerate(times))
    assert read(f"time,x\n{rows}")["x"][1] == rate


def test_two_rows_of_names_are_joined_where_one_is_unclear(read):
    found = read(",Front,,Rear,\nt,x,y,x,y\ns,MPa,MPa,kN,kN\n0,1,2,3,4\n1,0,1,2,3\n")
    assert list(found) == ["Front x", "Front y", "Rear x", "Rear y"]
    assert found["Rear x"] == ("kN", 1, [3, 2])


def test_each_signal_has_the_rate_of_the_time_before_it(read):
    found = read("time a,a,time b,b\n0,5,0,7\n0.1,-5,0.5,-7\n0.2,5,1,7\n")
    assert (found["a"][1], found["b"][1]) == (10, 2)


@pytest.mark.parametrize(
    ("content", "option", "options", "name", "values"),
    [
        ("Сила\n1\n-2\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, "Сила", [1, -2]),
        ("µm/m\n1\n-2\n".encode("cp850"), "--encoding", {"encoding": "cp850"}, "µm/m", [1, -2]),
        ("t;x\n0;1.200\n1;-950\n", "--decimal ,", {"decimal": ","}, "x", [1200, -950]),
        ("t;x\n0;1.200\n1;-950\n", "--decimal .", {"decimal": "."}, "x", [1.2, -950]),
        ('t,x\n0,"1,200"\n1,-950\n', "--decimal .", {"decimal": "."}, "x", [1200, -950]),
        ("x\n1,200\n-950\n", "--decimal .", {"decimal": "."}, "x", [1200, -950]),
        ("1 200\n-3 950\n", "--separator tab", {"separator": "\t"}, "1", [1200, -3950]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    read, content, option, options, name, values
):
    with pytest.raises(InputError, match=re.escape(option)):
        read(content)
    assert read(**options)[name][2] == values


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x\n1 kN\n2 kN\n3 N\n4 kN\n", {}, "line 4, column 'x': '3 N' is not a number"),
        ("note,x\na,1\nb,-2\nTotal,-1\n", {}, "line 4, 'Total,-1', is not a sample"),
        (TABLE, {"encoding": "klingon"}, "cannot be read as 'klingon'"),
        ("#DIV/0!\n1\n-2\n3\n", {}, "line 1, column '1': '#DIV/0!' is not a number"),
        (TABLE, {"sheet": "1"}, "no workbook"),
        (gzip.compress(TABLE.encode(), mtime=0)[:-9], {}, "damaged or cut short"),
    ],
)
def test_faults(read, content, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, **options)


def test_the_decimal_mark_is_found_after_a_long_rest(read):
    assert read("a;b\n" + "0;0\n" * 50_000 + "1,5;2\n")["a"][2][-2:] == [0, 1.5]


def test_a_space_after_a_comma_is_no_separator(read):
    assert list(read("a, b\n1, 2\n3, 1\n0, 5\n")) == ["a", "b"]


def test_a_first_cell_without_a_value_is_no_heading(read):
    assert read("n/a\n1\n-2\n3\n") == {"1": (None, None, [None, 1, -2, 3])}


def test_the_separator_option():
    assert ReadOptions.from_options(None, "tab", None, None).separator == "\t"
    with pytest.raises(InputError, match="--separator"):
        ReadOptions.from_options(None, "ab", None, None)
