"""These tests run `strainwatch shorten`, and read the files that it writes."""

import json

import numpy as np
import pytest
import rpc3

from support.requirements import recording
from support.service import analyze, run, succeed
from support.signals import road

STEEL = ["--unit", "microstrain", "--material", "bs080a42"]


@pytest.fixture
def drive(tmp_path):
    arm = road()[0].round(2)
    rows = np.column_stack([np.arange(len(arm)) / 500, np.roll(arm, 5) / 100, arm])
    heading = "time,=load [kN],arm (um/m)"
    np.savetxt(tmp_path / "drive.csv", rows, "%.4f", ",", header=heading, comments="")
    return tmp_path / "drive.csv"


def damages(*arguments):
    return {id_: model["damage"] for id_, model in analyze(*arguments)[0]["models"].items()}


def test_both_files_hold_what_it_prints(drive, tmp_path):
    csv, rsp = tmp_path / "out.csv", tmp_path / "out.RSP"
    options = ["--material", "bs080a42", "--damage-only", "--output", csv, "--output", rsp]
    said = json.loads(succeed("shorten", drive, *options, "--json"))
    assert csv.read_text().startswith("time (s),'=load (kN),arm (microstrain)\n")
    times, *columns = np.loadtxt(csv, delimiter=",", skiprows=1).T
    assert np.diff(times) == pytest.approx(0.002)
    assert len(times) == said["after"]["samples"] <= said["before"]["samples"] / 4
    assert said["before"]["damage"] == [{}, damages(drive, "--column", "arm", *STEEL)]
    assert said["after"]["damage"] == [{}, damages(csv, "--column", "arm", *STEEL)]
    for id_, damage in damages(rsp, "--column", "arm", "--material", "bs080a42").items():
        assert damage >= 0.95 * said["before"]["damage"][1][id_]

    channels, header = rpc3.read(str(rsp))
    assert [(one.name, one.unit) for one in channels] == [("=load", "kN"), ("arm", "microstrain")]
    assert float(header["DELTA_T"]) == 0.002
    for channel, column in zip(channels, columns, strict=True):
        step = np.abs(column).max() / 32_752
        assert channel.data[: len(column)] == pytest.approx(column, abs=0.51 * step)
    # What follows the last sample holds its value.
    assert len(set(np.frombuffer(rsp.read_bytes()[-2 * (-len(times) % 2048 + 1) :], "<i2"))) == 1

    text = succeed("shorten", drive, *options)
    bump = said["bumps"][0]
    assert f"{bump['start'] / 500:.3f}" in text
    assert f"{bump['damage'][1]['esd']:.2e}" in text
    for words in ("Kurtosis", "RMS", "Damage by esd", "=load is no strain or stress", "46 s"):
        assert words in text


def test_a_sine_is_written_whole_with_a_note(tmp_path):
    samples = 2000 * np.sin(np.arange(3000) / 5)
    np.savetxt(tmp_path / "sine.txt", samples)
    text = succeed("shorten", "sine.txt", *STEEL, "--output", "out.csv", cwd=tmp_path)
    assert "It cannot be shortened, and is whole" in text
    heading, *lines = (tmp_path / "out.csv").read_text().splitlines()
    assert (heading, list(map(float, lines))) == ("column 1 (microstrain)", samples.tolist())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--output", "drive.csv"], "would overwrite the recording"),
        (["--output", "nowhere/out.csv"], "there is no folder nowhere"),
        (["--output", "out.xlsx"], "is written as .csv"),
        (["--groups", "low"], "--groups should be wavelet levels"),
        (["--groups", "1-3,2-"], "--groups: level 2 is in two"),
        (["--trigger", "30"], "--trigger: should be a share"),
        (["--column", "2"], "a material needs strain or stress"),
        (["--column", "arm", "--scale", "1e9"], "holds no usable sample"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(drive, options, cause):
    before = drive.read_bytes()
    given = ["drive.csv", "--material", "bs080a42", "--output", "out.csv", *options]
    done = run("shorten", *given, cwd=drive.parent)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr
    assert ([*drive.parent.iterdir()], drive.read_bytes()) == ([drive], before)


def test_rpc_needs_a_rate(tmp_path):
    np.savetxt(tmp_path / "peaks.txt", road()[0])
    done = run("shorten", "peaks.txt", *STEEL, "--output", "out.drv", cwd=tmp_path)
    assert (done.returncode, "needs the sample rate; give --rate" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("munich_bridge.csv", ["--column", "2", "--scale", "200", "--zero", "100"]),
        ("sae_transmission.txt", ["--scale", "3"]),
    ],
)
def test_public_recordings(name, options, tmp_path):
    given = [recording(name), *options, *STEEL]
    succeed("shorten", *given, "--damage-only", "--output", tmp_path / "out.csv")
    (before,), (after,) = analyze(*given), analyze(tmp_path / "out.csv", *STEEL)
    assert after["samples"] < before["samples"]
    for id_, model in before["models"].items():
        assert after["models"][id_]["damage"] >= 0.95 * model["damage"]
    assert (
        0
        < after["models"]["coffin_manson"]["damage"]
        <= before["models"]["coffin_manson"]["damage"]
    )
    succeed("analyze", *given, "--report", tmp_path / "report.html")
