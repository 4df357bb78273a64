"""This module tests the readers of the binary formats."""

import sys

import nptdms
import numpy as np
import pytest

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.binary import channels
from strainwatch.monitor.files.formats import open_recording
from support.binary_files import (
    ARM,
    FAST,
    LOAD,
    TIMES,
    WRITERS,
    write_catman,
    write_mdf,
    write_parquet,
    write_rpc3,
    write_tdms,
    write_xlsx,
)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(channels, "BLOCK_SAMPLES", 5)


@pytest.mark.parametrize(
    ("write", "options"),
    [(write_tdms, []), (write_mdf, []), (write_mdf, ["3.30"])]
    + [(write_catman, [kind]) for kind in range(3)],
)
def test_channels_have_their_own_rate_and_length(read, path, write, options):
    write(path, *options)
    assert read() == {"arm": ARM, "load": LOAD}
    with pytest.raises(InputError, match="do not share a time base"), open_recording(path) as file:
        file.blocks(file.choose([]))


@pytest.mark.parametrize("write", [write_parquet, write_xlsx])
def test_tables(read, path, write):
    write(path)
    assert read() == {"arm": ARM}


@pytest.mark.parametrize(
    ("form", "dtype"),
    [("BINARY", "<i2"), ("BINARY_IEEE_BIG_END", ">i2"), ("BINARY_IEEE_LITTLE_END", "<f4")],
)
def test_rpc3(read, path, form, dtype):
    write_rpc3(path, form, dtype)
    assert read(wanted=["arm"]) == {"arm": ARM}


def test_invalid_mdf_samples_keep_their_place(read, path):
    write_mdf(path, invalidation_bits=np.arange(8) == 6)
    assert read()["arm"][2] == [*FAST[:6], None, FAST[7]]


def test_tdms_groups_tell_equal_names_apart_and_a_time_channel_gives_the_rate(read, path):
    with nptdms.TdmsWriter(path) as writer:
        for group in "ab":
            series = {"Time": np.array(TIMES, "datetime64[us]"), "arm": np.array(FAST)}
            writer.write_segment([nptdms.ChannelObject(group, *pair) for pair in series.items()])
    assert read() == {"a/arm": (None, 10, FAST), "b/arm": (None, 10, FAST)}


def test_several_sheets_need_a_choice_and_a_fault_gives_its_row(read, path):
    write_xlsx(path, second=True)
    with pytest.raises(InputError, match="with --sheet"):
        read()
    assert read(sheet="run 1") == {"arm": ARM}
    with pytest.raises(InputError, match="line 5, column 'arm': '#DIV/0!'"):
        read(sheet="3")


@pytest.mark.parametrize("write", WRITERS)
def test_a_file_cut_short_is_refused_in_one_line(read, path, write, capfd):
    write(path)
    whole = path.read_bytes()
    for share in (0.2, 0.4, 0.6, 0.8, 0.98):
        with pytest.raises(InputError, match=r"^[^\n]*damaged or cut short[^\n]*$"):
            read(whole[: int(len(whole) * share)])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("write", "module", "extra"),
    [
        (write_tdms, "nptdms", "tdms"),
        (write_mdf, "asammdf", "mdf"),
        (write_xlsx, "openpyxl", "xlsx"),
    ],
)
def test_a_missing_reader_gives_the_install_command(read, path, monkeypatch, write, module, extra):
    write(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        read()
