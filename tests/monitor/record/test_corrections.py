"""Each correction must leave the record that the right samples and settings give as a file."""

import numpy as np
import pytest

from strainwatch.models import Analysis
from strainwatch.models.counting.matrix import Matrix
from strainwatch.monitor.channels import backlog, desk
from strainwatch.monitor.record import recorder
from strainwatch.storage import corrections, outbox, queries
from support.record import RATE, START, STEEL, Arm, damage_of, time_of
from support.signals import analyse, noise

REST = np.zeros(300)
A, B, C = (np.concatenate([REST, noise(3400, 1200, seed), REST]) for seed in range(3))
SIGNAL = np.concatenate([A, B, C])
GLITCH = np.array([40_000, -40_000] * 100, float)
ROSETTE = {"layout": "rosette-45", "planes": 4}
GAUGES = np.column_stack([SIGNAL, SIGNAL[::-1] / 2, -SIGNAL / 3])

both_databases = pytest.mark.parametrize("storage_url", ["sqlite", "postgresql"], indirect=True)


@pytest.fixture(autouse=True)
def _many_pieces_and_checkpoints(monkeypatch):
    monkeypatch.setattr(recorder, "_MOST_PIECES", 3)
    monkeypatch.setattr(recorder, "_CHECKPOINTS", 10**9)
    monkeypatch.setattr(recorder, "_SMALLEST_GAP", 0.5)
    monkeypatch.setattr(desk, "_POLL_SECONDS", 0)


@pytest.fixture
def arm(database):
    return Arm(database)


@pytest.mark.parametrize(
    "change",
    [
        {"scale": 1.7, "offset": -200},
        {"scale": -1},
        {"material": "man-ten", "kt": 1.4},
        {"models": [{"name": "ifd", "surfaces": 32}, "swt"], "gate": 400},
        {"unit": "MPa", "scale": 0.2},
        {"bridge": "quarter", "gauge_factor": 2.1, "scale": 5e-4},
    ],
)
def test_recompute_gives_the_files_result_with_the_samples_that_waited(arm, change):
    arm.stream(A).start(**change).stream(B)
    assert (arm.channel()["health"], arm.channel()["stream"]["waiting"]) == ("halted", len(B))
    arm.correct("recompute")
    assert arm.damage() == damage_of(np.concatenate([A, B]), **change)
    assert arm.start(**change).stream(C).damage() == damage_of(SIGNAL, **change)
    assert arm.alerts() == [("service", "critical"), ("service", "cleared")]
    assert (arm.channel()["stream"]["waiting"], arm.sql("SELECT count(*) FROM backlog")) == (0, 0)


@pytest.mark.parametrize(
    ("keys", "change"),
    [
        (ROSETTE, {"angle": 30, "scale": [1, 2, 3], "low_pass": 20, "rate": RATE}),
        ({"despike": "remove", "high_pass": 0.1, "rate": RATE}, {"high_pass": 1, "zero": 400}),
        ({"zero": 700}, {"scale": 1.1}),
    ],
)
def test_recompute_is_exact_for_rosettes_filters_and_a_zero(database, keys, change):
    signal, fields = (GAUGES, ["a", "b", "c"]) if "layout" in keys else (SIGNAL, [])
    arm = Arm(database, field=fields, **keys).stream(signal[:9000])
    arm.start(field=fields, **keys | change).correct("recompute")
    assert arm.stream(signal[9000:]).damage() == damage_of(signal, **keys | change)


def test_recompute_brings_back_what_a_wrong_unit_rejected(database):
    arm = Arm(database, unit="strain").stream(SIGNAL)
    assert arm.channel()["rejected"] > 10_000
    arm.start().correct("recompute")
    assert (arm.damage(), arm.channel()["rejected"]) == (damage_of(SIGNAL), 0)


def test_a_filter_cannot_reach_back_into_reversals_and_the_outcome_says_so(arm):
    arm.stream(A).start(low_pass=10, rate=RATE)
    assert "no filter or despiking was applied" in arm.correct("recompute")
    assert arm.damage() == damage_of(A)


def test_recompute_keeps_the_spikes_and_health_and_rebuilds_the_history(arm):
    spiky = SIGNAL.copy()
    spiky[[100, 4100]] = 3000
    before = arm.stream(spiky).channel()
    assert before["spikes"] == 2
    arm.correct("recompute")
    forecast = before.pop("forecast")
    assert before.items() < arm.channel().items()
    assert arm.channel()["forecast"]["to_failure"] == pytest.approx(forecast["to_failure"])
    arm.start(scale=2).correct("recompute")
    assert [spike["size"] for spike in arm.channel()["largest_spikes"]] == [6000, 6000]
    total, whole = Matrix(), Matrix()
    for row in arm.history():
        samples = spiky[: row.totals["samples"]]
        assert row.totals["life_used"] == damage_of(samples, scale=2)["life_used"]
        assert row.end == pytest.approx(time_of(len(samples) - 1), abs=1e-3)
        total.add_matrix(Matrix.restore(row.matrix))
    whole.add(Analysis(scale=2).update(spiky).cycles)
    assert total.cells().tolist() == whole.cells().tolist()
    assert arm.history()[-1].totals["duration"] == pytest.approx(len(spiky) / RATE)


def test_a_running_service_takes_the_settings_that_come_with_the_order(arm):
    arm.stream(A).correct("recompute", declared=STEEL | {"kt": 1.5})
    assert arm.stream(B).start(kt=1.5).stream(C).damage() == damage_of(SIGNAL, kt=1.5)
    assert arm.alerts() == []
    assert "restart it" in arm.refusal("recompute", declared=STEEL | ROSETTE)


def test_a_cure_that_is_queued_at_the_start_spares_the_alert_unless_it_fails(arm):
    number = arm.stream(A).order("recompute")
    arm.start(kt=2).finish(number)
    assert arm.alerts() == []
    number = arm.order("undo", correction=99)
    arm.start(kt=3).finish(number)
    assert arm.alerts() == [("service", "critical")]


def test_recompute_refuses_another_number_of_gauges(arm):
    arm.stream(A).start(field=["a", "b", "c"], **ROSETTE)
    assert "archive has 1 gauges, and the settings have 3" in arm.refusal("recompute")


def test_settings_may_change_freely_before_the_first_sample(arm):
    assert arm.start(kt=2).stream(A).damage() == damage_of(A, kt=2)


def test_the_stream_goes_on_beside_a_recompute_and_a_crash_restarts_it(arm, monkeypatch):
    monkeypatch.setattr(desk, "_SLICE_SECONDS", 1e-4)
    number = arm.stream(np.concatenate([A, B])).order("recompute", declared=STEEL | {"kt": 1.5})
    for part in (C[:1000], C[1000:2000]):
        arm.stream(part).send("b", {"samples": [1]})
        assert corrections.find(arm.database, number).state == "queued"
        assert arm.damage() == damage_of(SIGNAL[: arm.index])
        arm.start()
    arm.stream(C[2000:], size=50).finish(number)
    assert (arm.damage(), arm.channel("b")["samples"]) == (damage_of(SIGNAL, kt=1.5), 2)


def test_new_samples_without_an_index_stay_behind_a_spool_that_is_draining(arm, monkeypatch):
    monkeypatch.setattr(backlog, "_PAGE_BYTES", 1)
    blocks = [{"samples": block.tolist()} for block in np.split(SIGNAL, 24)]
    arm.send("arm", *blocks[:4]).start(kt=2).send("arm", *blocks[4:12])
    number = arm.order("recompute")
    for block in blocks[12:]:
        arm.tend()
        channel = arm.send("arm", block).channel()
    assert channel["samples"] + channel["stream"]["waiting"] == len(SIGNAL) > channel["samples"]
    arm.finish(number)
    assert arm.damage() == damage_of(SIGNAL, kt=2)


def test_held_blocks_outlast_a_correction(arm):
    arm.stream(A).index += len(B)
    arm.stream(C).correct("recompute")
    assert arm.channel()["stream"]["waiting"] == len(C)
    arm.index = len(A)
    assert arm.stream(B).damage() == damage_of(SIGNAL)


def test_carrying_on_applies_a_new_scale_from_there_and_survives_later_corrections(arm):
    arm.stream(A).start(scale=2).stream(B / 2)
    assert "Carries on with scale from 1.0 to 2.0" in arm.correct("carry-on")
    assert arm.stream(C / 2).damage() == damage_of(SIGNAL)
    arm.start(scale=2, kt=1.3).correct("recompute")
    assert arm.damage() == damage_of(SIGNAL, kt=1.3)
    assert "have not changed" in arm.refusal("carry-on")


def test_carrying_on_with_another_material_keeps_the_life_and_can_be_undone(arm):
    life = arm.stream(A).channel()["models"]["swt"]["life_used"]
    arm.start(material="man-ten").correct("carry-on")
    assert arm.channel()["models"]["swt"]["life_used"] == pytest.approx(life)
    carried = arm.stream(B).damage()
    arm.correct("recompute")
    assert arm.damage() == carried
    arm.correct("undo", correction=1)
    assert (arm.channel()["health"], arm.damage()) == ("halted", damage_of(SIGNAL[:8000]))


@both_databases
def test_excluding_a_glitch_withdraws_its_alerts_which_can_come_again(arm):
    arm.stream(np.concatenate([A, GLITCH, B]))
    raised = queries.latest_alerts(arm.database, "arm", 99)
    levels = [("damage", level) for level in ("warning", "critical", "failed")]
    assert arm.alerts() == levels
    message = arm.exclude(len(A), len(A) + len(GLITCH))
    assert "200 samples no longer count" in message
    assert "Alerts withdrawn: warning, critical, failed" in message
    assert arm.start().stream(C).damage() == damage_of(SIGNAL)
    assert (arm.channel()["excluded"], arm.channel()["stream"]["level"]) == (200, None)
    assert arm.alerts() == [("service", "cleared")] * 3
    assert arm.alerts(withdrawn=True) == levels + arm.alerts()
    owed = [a for a in outbox.owed(arm.database, "hook") if a.kind != "sensor"]
    assert [a.details["withdraws"] for a in owed] == [a.id for a in raised if a.kind == "damage"]
    assert max(row.totals["life_used"] for row in arm.history()) == arm.channel()["life_used"]

    arm.correct("undo", correction=1)
    assert arm.damage() == damage_of(np.concatenate([A, GLITCH, B, C]))
    assert (arm.alerts()[3:], arm.channel()["excluded"]) == (levels, 0)
    assert "is undone" in arm.refusal("undo", correction=1)


def test_only_the_alerts_that_no_longer_hold_are_withdrawn(database):
    life = damage_of(np.concatenate([A, B]))["life_used"]
    arm = Arm(database, warning=life).stream(np.concatenate([A, GLITCH, B]))
    assert "withdrawn: critical, failed." in arm.exclude(len(A), len(A) + len(GLITCH))
    assert arm.channel()["stream"]["level"] == "warning"


@pytest.mark.parametrize("span", [(1000, 1777), (4501, 4502), (11_000, 11_990)])
def test_a_span_in_moving_signal_drops_the_reversals_in_it(database, span):
    arm = Arm(database).stream(SIGNAL, size=len(SIGNAL))
    arm.exclude(*span)
    steps = np.sign(np.diff(SIGNAL))
    turns = np.flatnonzero(steps[1:] != steps[:-1]) + 1
    outside = SIGNAL[[0, *turns[(turns < span[0]) | (turns >= span[1])], -1]]
    assert arm.channel()["models"] == damage_of(outside)["models"]
    assert arm.channel()["excluded"] == span[1] - span[0]


def test_a_span_of_a_rosette_and_one_yet_to_come_are_cut_to_the_sample(database):
    arm = Arm(database, field=["a", "b", "c"], **ROSETTE).stream(GAUGES[:6000])
    assert "samples to come" in arm.exclude(5555, 6666)
    expected = damage_of(np.delete(GAUGES, np.s_[5555:6666], axis=0), **ROSETTE)
    assert arm.stream(GAUGES[6000:]).damage() == expected


def test_what_was_excluded_as_it_came_is_recomputed_alike(arm):
    arm.stream(A).exclude(5555, 6666)
    expected = damage_of(np.delete(SIGNAL, np.s_[5555:6666]))
    assert arm.stream(SIGNAL[len(A) :]).damage() == expected
    arm.correct("recompute")
    assert arm.damage() == expected
    arm.correct("undo", correction=1)
    assert arm.damage() == damage_of(SIGNAL)


def test_a_span_without_samples_is_refused_with_the_times_that_there_are(arm):
    cause = arm.stream(A).refusal("exclude", start=START - 7200, end=START - 3600)
    assert "from 2026-02-25T06:13:20.000Z to 2026-02-25T06:13:59.990Z" in cause


@both_databases
def test_reset_starts_from_nothing_keeps_the_old_record_and_can_be_undone(arm):
    old = arm.stream(np.concatenate([A, GLITCH])).send("arm", b"{").channel()
    rows = arm.history()
    arm.correct("reset")
    assert (arm.damage(), arm.channel()["stream"]["level"]) == (damage_of([]), None)
    assert (arm.channel()["stream"]["malformed"], arm.history()) == (0, [])
    assert arm.start().stream(B).damage() == damage_of(B)
    first, second = queries.parts_of(arm.database, "arm")
    assert (first.summary, second.ended) == (old, None)
    assert queries.latest_intervals(arm.database, "arm", 99, first.id) == rows
    arm.start(kt=2).correct("recompute")
    assert arm.damage() == damage_of(B, kt=2)
    arm.start().correct("recompute")

    arm.stream(GLITCH).correct("undo", correction=1)
    whole = np.concatenate([A, GLITCH, B, GLITCH, C])
    assert arm.stream(C).damage() == damage_of(whole)
    assert [part.id for part in queries.parts_of(arm.database, "arm")] == [first.id]
    assert [kind for kind, _ in arm.alerts()].count("damage") == 3
    assert arm.channel()["stream"]["malformed"] == 1
    arm.correct("recompute")
    assert arm.damage() == damage_of(whole)


def test_reset_takes_changed_settings_and_the_samples_that_waited(arm):
    arm.stream(A).start(material="man-ten").stream(B).correct("reset")
    assert arm.damage() == damage_of(B, material="man-ten")


WHOLE = np.round(SIGNAL)  # so that adding a step and taking it off again rounds nothing
STEPPED = WHOLE + 5000 * (np.arange(len(SIGNAL)) >= len(A))


def test_rezero_before_the_next_sample_joins_it_to_the_last(arm):
    assert "next sample will continue" in arm.stream(STEPPED[: len(A)]).correct("rezero")
    arm.start().stream([np.nan, -1e6]).stream(STEPPED[len(A) :])
    assert (arm.damage(), arm.channel()["rejected"]) == (damage_of(WHOLE), 2)
    arm.correct("recompute")
    assert arm.damage() == damage_of(WHOLE)
    arm.correct("undo", correction=1)
    assert arm.damage() == damage_of(STEPPED)


def test_rezero_afterwards_measures_the_step_and_leaves_the_work_out(database):
    arm = Arm(database, scale=0.5).stream(np.insert(STEPPED, len(A), GLITCH)[:8200] * 2)
    message = arm.exclude(len(A) - 50, len(A) + 250, "rezero")
    assert "Took out a step of 5000" in message
    expected = damage_of(np.delete(WHOLE, np.s_[len(A) - 50 : len(A) + 50]))
    assert arm.stream(STEPPED[8000:] * 2).damage() == expected


def test_rezero_measures_a_step_in_noise_and_across_a_pause(arm):
    hiss = np.random.default_rng(0).normal(0, 3, len(SIGNAL))
    arm.stream((STEPPED + hiss)[: len(A)])
    arm.send("arm", {"run": "r", "index": len(A), "time": START + 3600, "rate": RATE,
                     "samples": (STEPPED + hiss)[len(A) :].tolist()})  # fmt: skip
    arm.correct("rezero", start=START + 600, end=START + 1200)
    assert arm.channel()["life_used"] == pytest.approx(
        damage_of(WHOLE + hiss)["life_used"], rel=0.01
    )


def test_rezero_on_a_running_rig_asks_for_the_step(arm):
    sine = np.round(1000 * np.sin(np.arange(4000) * np.pi / 10))
    arm.stream(sine + 700 * (np.arange(4000) >= 2003))
    span = {"start": time_of(1990), "end": time_of(2030)}
    assert "middle moved by about 700;" in arm.refusal("rezero", **span)
    arm.correct("rezero", step=[700], **span)
    assert arm.channel()["max_range"] == 2000


def test_rezero_of_a_rosette_joins_each_gauge(database):
    arm, gauges = Arm(database, field=["a", "b", "c"], **ROSETTE), np.round(GAUGES)
    assert "give a step for each" in arm.stream(gauges[:4000]).refusal("rezero", step=[1])
    arm.correct("rezero")
    assert arm.stream(gauges[4000:] + np.array([0, 900, -70])).damage() == damage_of(
        gauges, **ROSETTE
    )


def logged(folder, name, samples, first=None, heading="strain"):
    """A logger's file, with a time column if it is given the first sample's index."""
    rows = [heading, *map(repr, samples.tolist())]
    if first is not None:
        times = ["time", *(f"{time_of(first + i):.2f}" for i in range(len(samples)))]
        rows = map(",".join, zip(times, rows, strict=True))
    (folder / name).write_text("\n".join(rows))
    return folder / name


@both_databases
def test_imports_go_before_the_stream_in_order_of_time(arm, tmp_path):
    arm.stream(C[:2000])
    assert arm.import_file(logged(tmp_path, "b.csv", B, -4000)).state == "applied"
    arm.import_file(logged(tmp_path, "a.csv", A, -9000))
    assert arm.start().stream(C[2000:]).damage() == damage_of(SIGNAL)
    assert arm.history()[0].start == time_of(-9000)
    arm.start(scale=1.2).correct("recompute")
    assert arm.damage() == damage_of(SIGNAL, scale=1.2)
    arm.exclude(-4000, 0)
    assert arm.damage() == damage_of(np.concatenate([A, C]), scale=1.2)
    arm.correct("undo", correction=2)
    assert arm.damage() == damage_of(C, scale=1.2)
    assert arm.sql("SELECT count(*) FROM archive WHERE tape = 2") == 0


def test_an_import_never_counts_a_sample_twice(arm, tmp_path):
    arm.stream(SIGNAL[5000:])
    done = arm.import_file(logged(tmp_path, "long.csv", SIGNAL[:7000], -5000))
    assert "Left out 2,000 from after monitoring began" in done.outcome["message"]
    assert arm.damage() == damage_of(SIGNAL)
    for file, cause in [
        (logged(tmp_path, "copy.csv", SIGNAL[:5000]), "there already"),
        (logged(tmp_path, "other.csv", B, -6000), "overlaps the file of correction 1"),
    ]:
        assert cause in arm.import_file(file).outcome["message"]
    assert arm.sql("SELECT count(*) FROM archive WHERE tape > 1") == 0


def test_a_file_in_a_known_unit_skips_the_streams_calibration(database, tmp_path):
    arm = Arm(database, scale=0.25, offset=8).stream((np.round(B) - 8) * 4)
    arm.import_file(logged(tmp_path, "a.csv", A / 1000, heading="arm [mm/m]"))
    expected = analyse(np.concatenate([A, np.round(B)]), **STEEL)
    assert arm.channel()["life_used"] == pytest.approx(expected.life_used, rel=1e-9)
    assert arm.history()[0].start == time_of(-len(A))


def test_an_import_can_come_first_and_raises_its_alerts(arm, tmp_path):
    arm.import_file(logged(tmp_path, "a.csv", GLITCH), rate=None)
    assert arm.alerts() == [("damage", level) for level in ("warning", "critical", "failed")]
    assert arm.stream(A).damage() == damage_of(np.concatenate([GLITCH, A]))


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE parts SET state = substr(state, 1, 500)",
        "UPDATE parts SET tally = '{\"cour'",
        "UPDATE parts SET tally = 'x', summary = 'y', state = x'00'",
        "UPDATE history SET matrix = x'00'",
        "UPDATE channels SET position = x'00'",
    ],
)
def test_a_damaged_record_halts_one_channel_and_recompute_mends_it(arm, damage):
    arm.stream(SIGNAL[:4500]).sql(f"{damage} WHERE {_OWN[damage.split()[1]]}")
    halted = arm.start().stream(SIGNAL[4500:8000]).send("b", {"samples": [1]}).channel()
    assert (halted["health"], arm.channel("b")["samples"]) == ("halted", 1)
    assert halted["life_used"] == (
        None if "summary" in damage else damage_of(SIGNAL[:4500])["life_used"]
    )
    assert "strainwatch recompute" in halted["stream"]["problem"]
    arm.correct("recompute")
    assert arm.stream(C).wait(9).damage() == damage_of(SIGNAL)


_OWN = {"parts": "channel = 'arm'", "history": "1", "channels": "name = 'arm'"}


def test_a_damaged_waiting_block_is_missing_and_the_others_count(arm):
    arm.stream(A).start(kt=2).stream(B).sql("UPDATE backlog SET block = x'00' WHERE number = 2")
    channel = arm.start().wait(9).channel()
    assert (channel["samples"], channel["missing"]) == (7500, 500)
    assert arm.sql("SELECT count(*) FROM backlog") == 0


def test_a_damaged_piece_of_the_archive_is_never_passed_over_silently(arm):
    arm.stream(SIGNAL).sql("UPDATE archive SET data = x'00' WHERE position = 1500")
    assert "damaged or lost" in arm.refusal("recompute")
    assert "The life used in its first" in arm.correct("recompute", partial=True)
    assert arm.damage() == damage_of(SIGNAL)


def test_a_channel_that_the_service_lacks_is_refused(arm):
    with arm.database.writing() as connection:
        number = corrections.add(connection, "gone", "reset", "test", {})
    assert "no such channel" in arm.finish(number).outcome["message"]
