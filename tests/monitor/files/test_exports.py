"""This module tests the readers of TOA5, catman's text export, LVM and MTS."""

import pytest

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.files.text import text_file
from support.text_files import CATMAN, MTS, TOA5, lvm


@pytest.fixture(params=[None, 150], autouse=True, ids=["whole", "in small chunks"])
def chunks(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(text_file, "_HEAD_CHARACTERS", 600)
        monkeypatch.setattr(text_file, "_CHUNK_CHARACTERS", request.param)


def test_campbell_has_a_marker_of_its_own(read):
    assert read(TOA5) == {"sg(1)": ("microstrain", 2, [12.5, None, None, -3])}
    assert read("x\n1\n-7999\n")["x"][2] == [1, -7999]


def test_catman_channels_have_their_own_rate_and_length(read, path):
    assert read(CATMAN.encode("cp1252")) == {
        "DMS CH=1": ("µm/m", 10, [1.5, -2.5, 3, -4]),
        "Kraft CH=2": ("kN", 5, [7, -8.5]),
    }
    with pytest.raises(InputError, match="do not share a time base"), open_recording(path) as file:
        file.blocks(file.choose([]))


@pytest.mark.parametrize("separator", "\t,")
@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
def test_lvm_segments_are_joined(read, x_columns, separator):
    segments = [([1.5, -2, 3], [7, -8]), ([-4, "NaN", 6], [9])] * 4
    assert read(lvm(x_columns, segments, separator)) == {
        "a": ("Strain", 10, [1.5, -2, 3, -4, None, 6] * 4),
        "b": ("N", 5 if x_columns == "Multi" else 10, [7, -8, 9] * 4),
    }


def test_lvm_special_blocks_are_no_samples(read):
    special = "***Start_Special***\r\nPacket\r\n5\t6\r\n***End_Special***\r\n0.2"
    content = lvm("One", [([1, -2, 3], [7, -8, 9])]).replace("\n0.2", "\n" + special)
    assert read(content)["a"][2] == [1, -2, 3]


def test_mts_buffers_with_the_same_columns_are_joined(read):
    assert read(MTS) == {
        "Axial Force": ("kN", 2, [1.25, -2.5, 3]),
        "Axial Strain": ("mm/mm", 2, [0.001, -0.002, 0.003]),
        "Peak": ("kN", None, [9, 8]),
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MTS.replace("\t3\t", "\tx\t"), "line 22, column 'Axial Force'"),
        (MTS.replace("\n1\t-2,5", "\nInterlock\n1\t-2,5"), "line 12 holds numbers"),
        (TOA5.partition('"2024')[0], "no rows of numbers"),
        (TOA5[:-10], "cut short within line 8"),
        (CATMAN[:-6], "cut short within line 18"),
        (CATMAN[:200], "not followed by rows of numbers"),
        ("LabVIEW Measurement\t\nWriter_Version\t2\n", "holds no data"),
    ],
)
def test_faults(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
