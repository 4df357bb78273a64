"""These tests combine corrections with each other, a clock that repeats, and samples to come."""

import time

import numpy as np
import pytest

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.engine import correction_runner
from strainwatch.monitor.parts.counters import PartCounters
from strainwatch.storage import queries
from support.corrections import RATE, START, ChannelHarness, damage_of, time_of
from support.signals import noise

REST = np.zeros(300)
A, B, C = (np.concatenate([REST, np.round(noise(1400, 600, s)), REST]) for s in range(3))
N = len(A)


def cat(*parts):
    return np.concatenate(parts)


@pytest.fixture(autouse=True)
def _no_pause(monkeypatch):
    monkeypatch.setattr(correction_runner, "_POLL_SECONDS", 0)


def brief(d):
    return d["samples"], d["max_range"], d["life_used"]


def span(first, stop):
    return {"start": time_of(first - 0.5), "end": time_of(stop - 0.5)}


def logged(folder, samples):
    (folder / "log.csv").write_text("\n".join(["strain", *map(repr, samples.tolist())]))
    return folder / "log.csv"


@pytest.mark.parametrize("step", [{}, {"step": [5000]}])
def test_rezero_span_that_starts_after_the_latest_sample(arm, step):
    arm.stream(A[:-100])
    assert "try again once the gauge sends" in arm.refusal("rezero", **span(N - 50, N + 50), **step)


def test_rezero_twice_over_one_step(arm):
    arm.stream(cat(A, B + 5000)).correct("rezero", **span(N - 50, N + 50))
    assert "takes a step out there already" in arm.refusal("rezero", **span(N - 50, N + 50))
    assert arm.channel()["max_range"] == damage_of(cat(A, B))["max_range"]


def test_rezero_then_carry_on_of_the_gain(arm):
    arm.stream(A).correct("rezero")
    arm.stream(B + 5000).start(scale=0.5).correct("carry-on")
    arm.stream(2 * (C + 5000))
    assert brief(arm.damage()) == brief(damage_of(cat(A, B, C)))


@pytest.mark.parametrize("how", ["join", "span"])
def test_replaced_gauge_with_another_scale(arm, how):
    arm.stream(A + 2000).start(scale=2).correct("carry-on")
    if how == "join":
        arm.correct("rezero")
    arm.stream(B / 2)
    if how == "span":
        arm.correct("rezero", **span(N - 50, N + 50))
    assert arm.channel()["max_range"] == damage_of(cat(A, B) + 2000)["max_range"]


def test_rezero_step_in_an_earlier_epoch(arm):
    arm.stream(cat(A, B + 5000)).start(scale=2).correct("carry-on")
    arm.correct("rezero", step=[5000], **span(N - 50, N + 50))
    assert arm.channel()["max_range"] == damage_of(cat(A, B))["max_range"]


def test_rezero_with_an_open_end_is_refused(arm):
    sine = np.round(1000 * np.sin(np.arange(4000) * np.pi / 10))
    arm.stream(sine[:2000])
    assert "try again once the gauge sends" in arm.refusal("rezero", **span(1987, 2015))


def test_rezero_measures_across_an_excluded_stretch(arm):
    """The gauge was off, and read a steady 9000. That was excluded before."""
    arm.stream(cat(A, np.full(500, 9000.0), B + 5000)).exclude(N - 10, N + 490)
    arm.exclude(N + 490, N + 500)
    assert "a step of 5000" in arm.correct("rezero", **span(N + 495, N + 550))
    assert arm.channel()["max_range"] == damage_of(cat(A, B))["max_range"]


def test_undo_reset_with_an_exclusion_that_reaches_into_the_old_part(arm):
    arm.stream(A).correct("reset")
    arm.stream(B).exclude(100, N + 100)
    arm.correct("undo", correction=1)
    before = brief(arm.damage())
    arm.correct("recompute")
    assert brief(arm.damage()) == before


def test_reset_keeps_an_exclusion_that_is_still_running(arm):
    arm.stream(A).exclude(N, N + 200)
    arm.correct("reset")
    arm.stream([40_000, -40_000] * 100).stream(B)
    assert brief(arm.damage()) == brief(damage_of(B))


def test_undo_reset_after_the_machines_clock_went_back(arm, monkeypatch):
    arm.stream(A)
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() - 86_400)
    arm.correct("reset")
    arm.stream(B).correct("reset")
    arm.stream(C).correct("undo", correction=2)
    assert brief(arm.damage()) == brief(damage_of(cat(B, C)))


@pytest.mark.parametrize("rate", [None, RATE])
def test_an_exclusion_spares_an_undated_import(arm, tmp_path, rate):
    arm.stream(B).import_file(logged(tmp_path, A), rate=rate)
    arm.correct("exclude", start=START - 600, end=time_of(99.5))
    assert brief(arm.damage()) == brief(damage_of(cat(A, B[100:])))


def test_an_import_before_the_first_sample_is_not_counted_twice(arm, tmp_path):
    arm.import_file(logged(tmp_path, cat(A, B)), start=time_of(-N))
    arm.stream(B)  # waited at the broker, or in the rig's buffer
    assert arm.channel()["samples"] == 2 * N


def test_an_import_leaves_out_what_the_old_part_counted(arm, tmp_path):
    arm.stream(A).correct("reset")
    with pytest.raises(InputError, match="the part before"):
        arm.stream(B).import_file(logged(tmp_path, cat(A, B)), start=time_of(0))
    assert arm.channel()["samples"] == N


def test_an_exclusion_does_not_recur_when_the_rigs_clock_starts_again(arm):
    arm.stream(cat(A, B)).exclude(100, N - 100)
    arm.send("arm", {"run": "next", "index": 0, "time": START, "rate": RATE, "samples": C.tolist()})
    assert arm.wait(9).channel()["excluded"] == N - 200


def test_zero_after_excluded_samples_is_recomputed_alike(database):
    arm, signal = ChannelHarness(database, zero=400), noise(3000, 600) + 300
    arm.exclude(0, 500)
    arm.stream(np.zeros(500)).stream(signal)
    before = brief(arm.damage())
    arm.correct("recompute")
    assert brief(arm.damage()) == before


def test_carry_on_of_the_unit_keeps_the_zero(database):
    arm = ChannelHarness(database, zero=100).stream(cat(A, REST + 3000))
    arm.start(zero=100, unit="strain", scale=1e-6).correct("carry-on")
    arm.stream(B + 3000)
    expected = damage_of(cat(A, REST + 3000, B + 3000), zero=100)
    assert arm.channel()["max_range"] * 1e6 == pytest.approx(expected["max_range"])


def test_recompute_of_the_unit_after_a_carry_on_of_the_scale(arm):
    arm.stream(A).start(scale=2).correct("carry-on")
    arm.stream(B / 2).start(unit="strain", scale=2e-6)
    assert "undo that carry-on first" in arm.refusal("recompute")


def test_rezero_comes_after_the_blocks_that_are_held(arm):
    arm.stream(A[:1000]).index += 100  # a lost message
    assert "still waiting" in arm.stream(A[1100:]).refusal("rezero")
    arm.wait(9).correct("rezero")
    arm.stream(B + 5000)
    assert arm.channel()["max_range"] == damage_of(cat(A[:1000], A[1100:], B))["max_range"]


def test_a_step_for_three_gauges_is_not_applied_to_one(database):
    arm = ChannelHarness(database, field=["a", "b", "c"], layout="rosette-45", planes=4)
    arm.stream(np.column_stack([A, B, C])).correct("rezero", step=[7, 8, 9])
    arm.start().correct("carry-on")
    arm.stream(B)
    shift = PartCounters.read(queries.parts_of(database, "arm")[-1]).progress.editor.shift
    assert shift is None


def test_a_dwell_between_two_exclusions_keeps_its_load(arm):
    signal = cat(A, np.full(400, 6000.0), B)
    arm.stream(signal, size=len(signal)).exclude(N - 10, N + 50)
    arm.exclude(N + 350, N + 410)
    kept = np.delete(signal, np.r_[N - 10 : N + 50, N + 350 : N + 410])
    assert brief(arm.damage()) == brief(damage_of(kept))


def test_rezero_behind_a_long_recompute_keeps_its_place(arm, monkeypatch):
    monkeypatch.setattr(correction_runner, "_SLICE_SECONDS", 1e-4)
    arm.stream(cat(A, B), size=100).order("recompute")
    number = arm.order("rezero")  # before the gauge sends again
    arm.stream(C + 5000).finish(number)
    assert arm.channel()["max_range"] == damage_of(cat(A, B, C))["max_range"]


def test_the_remedy_named_for_a_corrupt_plan_works(arm):
    arm.stream(A).sql("UPDATE parts SET plan = 'x' WHERE channel = 'arm'")
    assert "strainwatch reset" in arm.start().channel()["stream"]["problem"]
    arm.stream(B).correct("reset")
    assert arm.damage() == damage_of(B)


def test_an_open_exclusion_ends_when_the_stream_has_passed_it(arm):
    arm.stream(A).exclude(N + 10, N + 200)
    arm.stream(B).start()
    again = {"run": "next", "index": 0, "time": time_of(N), "rate": RATE, "samples": C.tolist()}
    assert arm.send("arm", again).wait(9).channel()["excluded"] == 190
    arm.correct("recompute")
    assert arm.channel()["excluded"] == 190
