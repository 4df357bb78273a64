"""These tests import a logger's files into the gaps of a stream."""

import time

import numpy as np
import pytest

from strainwatch.monitor.corrections import recomputation
from strainwatch.monitor.corrections.importing import ImportRequest, queue_imports
from strainwatch.monitor.files.recording import ReadOptions
from strainwatch.monitor.parts.plan import Plan
from strainwatch.storage import queries
from support.corrections import RATE, ChannelHarness, damage_of, time_of
from support.rigs import messages
from support.signals import noise

SIGNAL = np.round(noise(12_000, 900))
ALL = messages(SIGNAL)


@pytest.fixture
def arm(database):
    return ChannelHarness(database, silent_after=1e6)


def logged(folder, first, stop, values=SIGNAL, heading="arm"):
    rows = (f"{time_of(index):.2f},{values[index]}" for index in range(first, stop))
    (path := folder / f"{first}-{stop}.csv").write_text("\n".join([f"time,{heading}", *rows]))
    return path


def state(arm):
    return arm.channel()["missing"], arm.damage()


@pytest.mark.parametrize("without", [(), ["run", "index"]])
def test_a_file_fills_every_gap_that_it_meets_and_can_be_taken_back(arm, tmp_path, without):
    blocks = messages(SIGNAL, without=without)
    before = state(arm.send("arm", *blocks[10:30], *blocks[50:80], *blocks[85:110]).wait(6))
    done = arm.import_file(logged(tmp_path, 0, 12_000))
    assert "2,500 of them went into 2 gaps" in done.outcome["message"]
    assert "1,000 went after the stream's latest sample" in done.outcome["message"]
    assert ("if a clock had jumped" in done.outcome["message"]) == bool(without)
    assert "Left out 7,500" in done.outcome["message"]
    assert state(arm) == (0, damage_of(SIGNAL))
    assert arm.sql("SELECT sum(count) FROM archive WHERE channel = 'arm'") == 12_000
    assert "there already" in arm.import_file(logged(tmp_path, 0, 12_000)).outcome["message"]
    arm.correct("recompute")
    assert state(arm) == (0, damage_of(SIGNAL))
    arm.correct("undo", correction=done.number)
    assert state(arm) == before
    assert arm.sql("SELECT count(*) FROM archive WHERE tape != 0") == 0


def test_a_file_and_a_backlog_share_a_gap_and_nothing_counts_twice(arm, tmp_path):
    arm.send("arm", *ALL[:30], *ALL[70:]).wait(6).send("arm", *ALL[30:35]).settle()
    arm.import_file(logged(tmp_path, 4050, 6020))
    assert arm.channel()["missing"] == 3500 - 1970
    assert state(arm.send("arm", *ALL[30:70]).settle()) == (0, damage_of(SIGNAL))


def test_what_the_stream_brings_again_after_a_file_is_excluded(arm, tmp_path):
    arm.send("arm", *ALL[:30]).import_file(logged(tmp_path, 2000, 6000))
    assert arm.damage() == damage_of(SIGNAL[:6000])
    assert (arm.send("arm", *ALL[30:]).damage(), arm.channel()["excluded"]) == (
        damage_of(SIGNAL),
        3000,
    )
    arm.correct("recompute")
    assert arm.damage() == damage_of(SIGNAL)


def test_a_file_that_meets_no_gap_is_refused(arm, tmp_path):
    done = arm.send("arm", *ALL).import_file(logged(tmp_path, 2000, 6000))
    assert (done.state, arm.damage()) == ("refused", damage_of(SIGNAL))
    assert "meets no gap of the stream" in done.outcome["message"]
    done = arm.import_file(logged(tmp_path, 2000, 6000), start=time.time() + 3600)
    assert (done.state, "lies in the future" in done.outcome["message"]) == ("refused", True)


def test_a_file_in_a_known_unit_skips_the_calibration_even_if_that_changes(database, tmp_path):
    raw = messages((SIGNAL - 8) * 4)
    arm = ChannelHarness(database, scale=3).send("arm", *raw[:30], *raw[70:]).wait(6)
    arm.import_file(logged(tmp_path, 2000, 8000, SIGNAL / 1000, "arm [mm/m]"))
    arm.start(scale=0.25, offset=8).correct("recompute")
    assert arm.channel()["life_used"] == pytest.approx(damage_of(SIGNAL)["life_used"], rel=1e-9)


def test_many_files_share_one_recomputation(arm, tmp_path, monkeypatch):
    runs, run = [], recomputation.Recomputation.run
    monkeypatch.setattr(recomputation.Recomputation, "run", lambda *a: runs.append(1) or run(*a))
    arm.send("arm", *ALL[20:30], *ALL[70:]).wait(6)
    spans = [(5000, 8000), (1000, 2500), (8000, 9000), (0, 1000), (2500, 5000)]
    paths = [logged(tmp_path, *span) for span in spans]
    requests = [
        ImportRequest(path, path.name, [], None, RATE, None, ReadOptions()) for path in paths
    ]
    plan = Plan.read(queries.parts_of(arm.database, "arm")[-1].plan)
    numbers = queue_imports(arm.database, "arm", plan, requests, "test")
    states = [arm.finish(number).state for number in numbers]
    assert states == ["applied", "applied", "refused", "applied", "applied"]
    assert (state(arm), len(runs)) == ((0, damage_of(SIGNAL)), 1)
