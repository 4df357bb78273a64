"""This module tests that oversized and absurd files are refused in bounded time and memory."""

import gzip
import os
import shutil
import signal
import struct
import time
from contextlib import ExitStack
from pathlib import Path

import nptdms
import numpy as np
import pytest

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.config.load import load_config
from strainwatch.monitor.files import limits
from strainwatch.monitor.files.binary.reader_process import ReaderProcess, renew_cpu_limit
from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.files.text import table
from support import oversized_files
from support.binary_files import FAST, write_catman, write_parquet
from support.capped import run_capped
from support.oversized_files import ACCEPTED, CONFIGURATIONS, LVM, REFUSED, overwrite, rpc3_with


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversized")
    return run_capped(oversized_files.outcomes, folder, megabytes=1500, seconds=90)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFUSED)
def test_a_file_beyond_a_limit_is_refused_under_a_cap(outcomes, name):
    assert REFUSED[name][1] in outcomes[name]


@pytest.mark.slow
@pytest.mark.parametrize("name", ACCEPTED)
def test_a_costly_file_within_the_limits_is_read_under_a_cap(outcomes, name):
    assert outcomes[name] == ACCEPTED[name][1]


@pytest.mark.slow
@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_a_configuration_beyond_a_limit_is_refused_under_a_cap(outcomes, name):
    assert CONFIGURATIONS[name][1] in outcomes[f"configuration: {name}"]


@pytest.mark.slow
def test_an_endless_device_is_refused_under_a_cap(outcomes):
    assert "it is a device" in outcomes["a device"]
    assert "limit of 16 MiB" in outcomes["configuration: a device"]


def test_unpacking_leaves_half_of_the_disk_free(read, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=10_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert len(read(gzip.compress(b"1\n-2\n" * 1000))["1"][2]) == 2000
    with pytest.raises(InputError, match="more than half of the free space"):
        read(gzip.compress(b"1\n-2\n" * 1001))


def test_a_file_may_unpack_to_any_size_in_proportion(read, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_ALLOWANCE_BYTES", 1000)
    values = np.random.default_rng(0).integers(-99, 99, 5000).tolist()
    assert read(gzip.compress("\n".join(map(str, values)).encode()))["1"][2] == values


def test_rows_are_whole_where_a_chunk_is_given_in_parts(read, monkeypatch):
    monkeypatch.setattr(table, "_MAX_CELLS", 3)
    found = read("a,b\n1,2\n# remark\n-3,-4\n5\n-7,8\n9,0\n")
    assert (found["a"][2], found["b"][2]) == ([1, -3, 5, -7, 9], [2, -4, None, 8, 0])


def memory_hog():
    kept = b"x" * 2**27
    time.sleep(20)
    yield len(kept)


def crashing():
    yield os.kill(os.getpid(), signal.SIGSEGV)


@pytest.mark.parametrize(
    ("steps", "cause"),
    [(memory_hog, "limit of 64 MiB of memory"), (crashing, "its reader crashed")],
)
def test_a_reader_that_takes_too_much_memory_or_crashes_is_reported(
    steps, cause, monkeypatch, capfd
):
    monkeypatch.setattr(limits, "READER_BYTES", 2**26)
    with ExitStack() as stack, pytest.raises(InputError, match=cause):
        ReaderProcess(steps(), "MDF", 0, stack).ask()
    assert capfd.readouterr() == ("", "")


def test_a_reader_that_makes_progress_is_not_timed_out(monkeypatch):
    def steps():
        while time.process_time() < 2.2:
            renew_cpu_limit()
        yield "done"

    monkeypatch.setattr(limits, "READER_SECONDS", 1)
    with ExitStack() as stack:
        assert ReaderProcess(steps(), "MDF", 0, stack).ask() == "done"


def test_the_child_ends_with_the_reading():
    def steps():
        yield os.getpid()

    with ExitStack() as stack:
        process = Path(f"/proc/{ReaderProcess(steps(), 'MDF', 0, stack).ask()}")
        assert process.exists()
    assert not process.exists()


def test_a_column_can_be_read_after_another_was_refused(path):
    write_parquet(path)
    with open_recording(path) as recording:
        with pytest.raises(InputError, match="'note' is not numbers"):
            list(recording.blocks(recording.choose(["note"])))
        assert np.concatenate([*recording.blocks(recording.choose([]))])[:, 0].tolist() == FAST


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x\n1\n-2\nınf\n3\n4\n", {}, "line 4, column 'x': 'ınf' is not a number"),
        (LVM.replace("X_Value", "X_Values"), {}, "should start with X_Value"),
        ("x\n1\n-2\n+2AA-\n3\n4\n", {"encoding": "utf-7"}, r"'\?' is not a number"),
        (b"\x1f\x8b" + bytes(20), {}, "damaged or cut short"),
    ],
)
def test_odd_text_has_a_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_any_separator_can_be_declared(read):
    assert read("sep=\0\n" + "#\n" * 5 + "x\n" + "1\n-2\n" * 99)["x"][2] == [1, -2] * 99


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "time,x\n0,1\n5e-324,-1\n1e-323,1\n",
        "time,x\n-1.7e308,1\n0,-1\n1.7e308,1\n",
        f"Sample rate: {'9' * 400} Hz\nx\n1\n-1\n1\n",
    ],
    ids=range(3),
)
def test_an_absurd_rate_is_none(read, content):
    assert read(content)["x"] == (None, None, [1, -1, 1])


def test_a_name_is_cut_and_a_unit_is_text(read, path):
    with nptdms.TdmsWriter(path) as writer:
        channel = nptdms.ChannelObject("rig", "a" * 5000, np.array(FAST), {"unit_string": 7})
        writer.write_segment([channel])
    assert read() == {"a" * 256: ("7", None, FAST)}


def test_a_headers_control_characters_do_not_reach_the_terminal(read, path):
    with pytest.raises(InputError, match=r"'A\\n\\x1b'; export"):
        read(rpc3_with(DATA_TYPE="A\n\x1b")(path))


def test_catman_data_cannot_start_within_the_header(read, path):
    write_catman(path)
    with pytest.raises(InputError, match="damaged or cut short as catman"):
        read(overwrite(path.read_bytes(), 2, struct.pack("<i", 8)))


@pytest.mark.parametrize("name", ["~nobody-here/ca.pem", "x" * 5000], ids=range(2))
def test_a_path_in_the_configuration_that_leads_nowhere(path, name):
    path.write_text(f'[mqtt]\nurl = "mqtts://localhost"\nca_file = "{name}"\n')
    with pytest.raises(InputError, match=r"cannot be followed|there is no file"):
        load_config(path)
