"""These tests run the commands on files that are not plain tables."""

import json
import subprocess

import asammdf
import nptdms
import numpy as np
import pytest

from support.service import COMMAND, analyze, channel_table, figures, run, succeed
from support.signals import noise


@pytest.fixture
def two_rates(tmp_path):
    with nptdms.TdmsWriter(tmp_path / "run.tdms") as writer:
        for name, length, step in ("arm", 3000, 0.001), ("frame", 300, 0.01):
            properties = {"unit_string": "um/m", "wf_increment": step}
            writer.write_segment([nptdms.ChannelObject("rig", name, noise(length), properties)])
    return tmp_path / "run.tdms"


def test_each_channel_has_its_own_samples_and_rate(two_rates):
    assert [(c["samples"], c["rejected"]) for c in analyze(two_rates)] == [(3000, 0), (300, 0)]
    shown = succeed("analyze", two_rates, "--material", "bs080a42", "--model", "swt")
    assert "arm at 1000 Hz, frame at 100 Hz" in shown
    joined = run("analyze", two_rates, "--weights", "1,1")
    assert (joined.returncode, joined.stderr.count("\n")) == (2, 1)
    assert "do not share a time base" in joined.stderr


def test_a_replayed_channel_equals_the_file(two_rates, service):
    service, source = service(channel_table()).start(), [two_rates, "--column", "arm"]
    succeed("replay", *source, "--url", service.url, "--topic", "rig/arm", "--speed", "max")
    (read,) = analyze(*source, "--material", "bs080a42")
    assert figures(service.counted(3000)) == figures(read)


def test_a_library_adds_nothing_to_the_message_about_a_damaged_file(tmp_path):
    with asammdf.MDF() as mdf:
        mdf.append(asammdf.Signal(noise(500), np.arange(500) / 10, name="arm"))
        path = mdf.save(tmp_path / "run.mf4")
    path.write_bytes(path.read_bytes()[:3000])
    done = run("analyze", path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "damaged or cut short" in done.stderr


def test_the_options_reach_the_reader_of_a_pipe():
    options = ["--encoding", "cp1251", "--separator", "~", "--decimal", ","]
    content = "t~Сила\n0~1.200\n1~-950\n2~0\n".encode("cp1251")
    command = [COMMAND, "analyze", "/dev/stdin", "--json", *options]
    done = subprocess.run(command, input=content, capture_output=True, check=True, timeout=180)
    (channel,) = json.loads(done.stdout)["channels"]
    assert (channel["name"], channel["max_range"]) == ("Сила", np.ptp([1200, -950]))
