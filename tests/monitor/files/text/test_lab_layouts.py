"""This module tests the blocks of settings, the short columns and the names in lab files."""

import pytest

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.files.text import table, text_file

ARM = [1.5, -20.25, 300.0, 4.0, -7.0, 9.5] * 4
ROWS = "".join(f"{i / 50:.2f},{value},{i % 5}.5\n" for i, value in enumerate(ARM))


@pytest.mark.parametrize(
    "above",
    [
        "time,Arm,Boom\ns,MPa,MPa\nTare,3100.5,2900.2\n",
        "time,Arm,Boom\ns,MPa,MPa\nserial,71,72\nx [m],0.08,0.09\n",
        "time,Arm,Boom\n,0.08,0.09\ns,MPa,MPa\n",
        "Units:,MPa\nName,Arm,Boom\nOffset,0,0\n",
        "Name,Arm,Boom\nCH No,CH1,CH2\nRange,5000,5000\nUnit,MPa,MPa\n",
        "Unit,MPa,MPa\nType,quarter,half\nName,Arm,Boom\nGain,2.1,2.0\n",
        "Channel Name,Arm,Boom\nUnits,MPa,MPa\nSamples,24\nData\n",
        "Kanal,Arm,Boom\nNullpunkt,0.5,0.7\nEinheit,MPa,MPa\n",
    ],
)
def test_names_and_units_come_from_their_rows_and_settings_are_no_samples(read, above):
    found = read(above + ROWS)
    assert (list(found), found["Arm"]) == (["Arm", "Boom"], ("MPa", 50, ARM))


def test_a_row_of_calibration_among_labelled_rows(read):
    rows = "".join(f"Data,{value}\n" for value in ARM)
    assert read(f"Type,Arm\nZero,3100\n{rows}") == {"Arm": (None, None, ARM)}


@pytest.mark.parametrize(("label", "warns"), [("", True), ("ERR", True), ("Tare", False)])
def test_a_first_row_without_a_time_is_not_passed_over_in_silence(path, label, warns):
    path.write_text(f"time,Arm,Boom\n{label},5000.5,2.5\n{ROWS}")
    with open_recording(path) as recording:
        assert any(f"line 2, '{label},5000.5,2.5'" in one for one in recording.warnings) == warns


def test_a_row_of_positions_heads_many_gauges(read):
    rows = "".join(",".join([str(value)] * 9) + "\n" for value in ARM)
    found = read(",".join(f"{0.08 + i / 400:.4f}" for i in range(9)) + "\n" + rows)
    assert found["0.0800"][2] == ARM


@pytest.mark.parametrize("heading", ["Czas", "時間", "Stamp", "Unheard-of"])
def test_a_first_column_that_rises_evenly_is_no_signal(read, heading):
    assert list(read(f"{heading},Arm,Boom\n{ROWS}")) == ["Arm", "Boom"]


@pytest.mark.parametrize(
    "line",
    [
        "Measurement Rate Per Channel: 50 Hz",
        "Sample rate,50,50",
        "Sampling interval,20ms",
        "dt (s):,0.02",
        "サンプリング周波数(Hz),50",
    ],
)
def test_a_stated_rate(read, line):
    assert read(f"{line}\nArm\n" + "\n".join(map(str, ARM)))["Arm"][1] == 50


@pytest.mark.parametrize("empty", ["", "#N/A"])
@pytest.mark.parametrize("characters", [40, 2**20])
def test_a_column_may_end_early_but_a_gap_within_it_is_rejected(
    read, path, monkeypatch, empty, characters
):
    monkeypatch.setattr(text_file, "_HEAD_CHARACTERS", characters)
    monkeypatch.setattr(text_file, "_CHUNK_CHARACTERS", characters)
    monkeypatch.setattr(table, "_MIN_KERNEL_CHARACTERS", 2**30)
    short = [*ARM[:9], *[None] * 7, ARM[0]]
    cells = [empty if x is None else x for x in short + [None] * 7]
    found = read("a,b\n" + "".join(f"{x},{y}\n" for x, y in zip(ARM, cells, strict=True)))
    assert (found["a"][2], found["b"][2]) == (ARM, short)
    with open_recording(path) as recording:
        list(recording.blocks(recording.choose(["b"])))
        assert recording.warnings == ("column 'b' ends after 17 of 24 rows",)


def line_of(values, *first):
    return ",".join(map(str, (*first, *values))) + "\n"


TIMES = [i / 100 for i in range(24)]


@pytest.mark.parametrize(
    "content",
    [
        line_of(ARM) * 3,
        line_of(TIMES) + line_of(ARM),
        line_of(TIMES, "time") + line_of(ARM, "arm") + line_of(ARM, "boom"),
        line_of(ARM, "arm") + line_of(ARM, "boom"),
        line_of([f"s{i}" for i in range(24)], "channel") + line_of(ARM, "a") + line_of(ARM, "b"),
    ],
    ids=range(5),
)
def test_a_row_for_each_channel_is_refused(read, content):
    with pytest.raises(InputError, match="each row seems to be a channel"):
        read(content)


def test_a_wide_table_with_names_or_times_is_read(read):
    assert len(read(line_of([f"sg{i}" for i in range(24)]) + line_of(ARM) * 3)) == 24
    assert len(read("".join(line_of(ARM, f"14:00:0{i}") for i in range(3)))) == 24


def mts(names, units, separator, title="Data Acquisition", signature="MTS793|MPT|ENU|1|2|.|/\n\n"):
    header = [separator.join([title, "Time:", "4.8", "s"]), names, units]
    rows = ROWS.replace(",", separator).splitlines()
    return signature + "\n".join([*header, *rows[:9], "", *header, *rows[9:]]) + "\n"


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (mts("Time\t7700123\t4410", "s\tkN\tmm", "\t"), ["7700123", "4410"]),
        (mts("1\t7700123\t4410", "s\tkN\tmm", "\t"), ["7700123", "4410"]),
        (mts("Time Axial Force Strain 2", "s kN mm", " "), ["Axial Force", "Strain 2"]),
        (mts("Running Time Ram Load 4410", "s kN mm", " ", signature=""), ["Ram Load", "4410"]),
        (mts("Time  Left Jack  Far End", "s kN mm", " "), ["Left Jack", "Far End"]),
        (mts("Time Left Jack Far End", "s kN mm", " "), ["2", "3"]),
    ],
    ids=range(6),
)
def test_the_names_of_mts(read, content, names):
    found = read(content)
    assert (list(found), found[names[0]]) == (names, ("kN", 50, ARM))


@pytest.mark.parametrize(
    "title", ["Title,Fatigue test,", "Name,Bracket 7,Rev B", "Name,A,B\nby Kim"]
)
def test_a_title_with_a_label_does_not_take_the_place_of_the_names(read, title):
    assert read(f"{title}\ntime,arm (MPa),boom\n{ROWS}")["arm (MPa)"] == ("MPa", 50, ARM)


@pytest.mark.parametrize("kernel_from", [1, 2**20])
def test_a_row_of_calibration_among_the_samples_is_refused(read, monkeypatch, kernel_from):
    monkeypatch.setattr(table, "_MIN_KERNEL_CHARACTERS", kernel_from)
    with pytest.raises(InputError, match="line 26, 'CAL,5000,5000', is not a sample"):
        read(f"time,a,b\n{ROWS}CAL,5000,5000\n{ROWS}")
