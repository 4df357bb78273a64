"""Samples that only the journal has must count once, whatever happens before their save."""

import math
from contextlib import closing

import numpy as np
import pytest

from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.engine import channel, unsaved_record
from strainwatch.monitor.engine.recovery import read_recent_record
from strainwatch.monitor.journal import writer as journal
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.storage import backup, queries
from strainwatch.storage.database import Database, parse_url
from support.corrections import RATE, STEEL, ChannelHarness, damage_of, time_of
from support.databases import both_databases
from support.signals import noise

SIGNAL = noise(12_000, 900)
HALF = 6000


class Journalling(ChannelHarness):
    """An engine that saves its channels only when it must, as a service that is no shard does."""

    saves_each_count = False

    def saved_samples(self):
        return queries.summaries(self.database, "arm")[0]["samples"]

    def records_kept(self):
        return self.sql("SELECT count(*) FROM journal")

    def stop(self):
        while self.engine.save_some():
            self.engine.commit()


@pytest.fixture(autouse=True)
def _no_save_for_events(monkeypatch):
    monkeypatch.setattr(unsaved_record, "_MAX_EVENT_BYTES", math.inf)


@pytest.fixture
def arm(database):
    """A channel whose first half of the signal is in the journal, and nowhere else."""
    arm = Journalling(database).stream(SIGNAL[:HALF])
    assert (arm.channel()["samples"], arm.saved_samples()) == (HALF, 0)
    return arm


@both_databases
def test_a_crash_loses_nothing_and_a_redelivery_adds_nothing(arm):
    assert arm.start().damage() == damage_of(SIGNAL[:HALF])
    arm.index = HALF - 1000
    arm.stream(SIGNAL[arm.index :])
    assert arm.start().start().damage() == damage_of(SIGNAL)
    assert arm.channel()["stream"]["repeated"] == 1000


def test_only_what_is_committed_is_shown(arm):
    commit, arm.engine.commit = arm.engine.commit, lambda: None
    assert arm.stream(SIGNAL[HALF:]).channel()["samples"] == HALF
    commit()
    assert arm.damage() == damage_of(SIGNAL)


@pytest.mark.parametrize("form", [np.float64, np.float32, np.int16, lambda x: x.round(2)])
def test_the_journal_keeps_each_sample_exactly(database, form):
    signal = np.asarray(form(SIGNAL), float)
    assert Journalling(database).stream(signal).start().damage() == damage_of(signal)


def test_losses_and_malformed_messages_come_back_too(arm):
    arm.index += 70
    arm.stream([1, 2, 3]).send("arm", b"{").wait(6)
    before = arm.channel()
    assert (before["missing"], before["stream"]["malformed"]) == (70, 1)
    assert arm.start().channel() == before


def test_a_channel_is_saved_after_a_minute_and_the_journal_is_then_empty(database):
    arm = Journalling(database, silent_after=3600).stream(SIGNAL[:HALF])
    assert arm.wait(journal.SAVE_AFTER_SECONDS - 1).saved_samples() == 0
    assert (arm.wait(1).saved_samples(), arm.records_kept()) == (HALF, 0)


def test_a_large_journal_is_saved_early(arm, monkeypatch):
    monkeypatch.setattr(journal, "_SAVE_AFTER_BYTES", 20_000)
    arm.stream(SIGNAL[HALF:])
    assert arm.saved_samples() > HALF
    assert arm.sql("SELECT coalesce(sum(length(record)), 0) FROM journal") < 30_000


def test_a_stop_leaves_no_journal(arm):
    arm.stop()
    assert (arm.saved_samples(), arm.records_kept()) == (HALF, 0)


def test_an_alert_is_stored_with_its_state_and_not_raised_again(database):
    arm = Journalling(database, overload=9000).stream(SIGNAL[:HALF]).stream([0, 9500, 0])
    assert arm.saved_samples() == HALF + 3
    assert arm.stream(SIGNAL[HALF:]).start(overload=9000).alerts() == [("overload", "warning")]


def test_settings_that_change_after_a_crash_leave_the_journal_its_own(arm):
    arm.start(scale=2)
    assert (arm.channel()["health"], arm.damage()) == ("halted", damage_of(SIGNAL[:HALF]))
    arm.stream(SIGNAL[HALF:]).correct("recompute")
    assert arm.damage() == damage_of(2 * SIGNAL)


def test_a_channel_that_is_removed_after_a_crash_has_its_samples_when_it_returns(arm):
    arm.run({"channels": [{"name": "b", "topic": "b"}]})
    assert arm.records_kept() == 0
    assert arm.start().stream(SIGNAL[HALF:]).damage() == damage_of(SIGNAL)
    assert arm.channel()["missing"] == 0


def test_a_removed_channel_counts_its_journal_under_its_own_settings(arm):
    arm.run({"channels": [{"name": "b", "topic": "b"}]})
    assert arm.start(scale=2).damage() == damage_of(SIGNAL[:HALF])
    arm.correct("recompute")
    assert arm.damage() == damage_of(2 * SIGNAL[:HALF])


@pytest.mark.parametrize("is_removed", [False, True])
def test_a_channel_that_halts_in_a_long_journal_keeps_its_order(arm, monkeypatch, is_removed):
    with monkeypatch.context() as patch:
        patch.setattr(channel, "_MAX_UNCOUNTED_BYTES", 10_000)
        patch.setattr(PartAnalysis, "add_samples", lambda *_: 1 / 0)
        if is_removed:
            arm.run({"channels": [{"name": "b", "topic": "b"}]})
        else:
            assert arm.start().channel()["stream"]["waiting"] == HALF
    assert arm.start().stream(SIGNAL[HALF:]).damage() == damage_of(SIGNAL)


def test_an_import_leaves_out_what_only_the_journal_has(arm, tmp_path):
    earlier = noise(1000, 900, seed=5)
    np.savetxt(file := tmp_path / "logger.csv", np.concatenate([earlier, SIGNAL[:700]]))
    assert "Left out 700" in arm.import_file(file, start=time_of(-1000)).outcome["message"]
    assert arm.damage() == damage_of(np.concatenate([earlier, SIGNAL[:HALF]]))


def test_an_import_is_refused_if_the_stream_has_begun_within_it_meanwhile(database, tmp_path):
    arm = Journalling(database)
    np.savetxt(file := tmp_path / "logger.csv", SIGNAL[:700])
    message = {"time": time_of(0), "rate": RATE, "samples": SIGNAL[:HALF].tolist()}
    finish = arm.finish
    arm.finish = lambda number: arm.send("arm", message) and finish(number)
    assert "import it again" in arm.import_file(file, start=time_of(0)).outcome["message"]
    assert arm.damage() == damage_of(SIGNAL[:HALF])


def test_each_gap_comes_back(database):
    arm = Journalling(database, silent_after=3600)
    for index in (0, 2010, 4020):
        block = {"run": "r", "index": index, "time": time_of(index)}
        arm.send("arm", block | {"samples": SIGNAL[:2000].tolist()})
        arm.wait(6)
    shown = arm.engine.recent["arm"].part.counters["gaps"]
    assert (len(shown), arm.saved_samples()) == (2, 0)
    assert arm.start().engine.recent["arm"].part.counters["gaps"] == shown


@both_databases
def test_a_backup_has_the_journal(arm, tmp_path):
    backup.write(arm.database, tmp_path / "copy.db")
    arm.stream(SIGNAL[HALF:]).stop()
    with closing(Database(parse_url("sqlite:///new.db", tmp_path))) as new:
        for database in (new, arm.database):
            with backup.read(tmp_path / "copy.db") as copy:
                backup.restore(copy, database, "copy.db", "test")
            assert Journalling(database).damage() == damage_of(SIGNAL[:HALF])


def test_a_restore_does_not_take_a_journal_for_an_empty_database(arm):
    assert backup.has_history(arm.database)


def test_the_samples_of_a_corrupt_record_are_missing(arm, caplog):
    arm.sql(
        "UPDATE journal SET record = x'00' "
        "WHERE number = (SELECT number FROM journal ORDER BY number LIMIT 1 OFFSET 3)"
    )
    assert arm.start().damage() == damage_of(np.delete(SIGNAL[:HALF], np.s_[1500:2000]))
    assert arm.channel()["missing"] == 500
    assert "a record of the journal is lost" in caplog.text


def test_a_correction_reaches_samples_that_only_the_journal_had(arm):
    arm.stream([0] * 9 + [50_000] + [0] * 9).stream(SIGNAL[HALF:])
    arm.exclude(HALF + 5, HALF + 14)
    expected = damage_of(np.concatenate([SIGNAL[:HALF], [0] * 10, SIGNAL[HALF:]]))
    assert arm.damage() == arm.start().damage() == expected


def test_a_new_zero_begins_after_the_journal_and_not_at_the_last_save(arm):
    arm.send("b", {"samples": [1]})
    number = arm.order("rezero", step=[500.0])
    arm.stream(SIGNAL[HALF:] + 500).finish(number)
    assert arm.channel()["life_used"] == pytest.approx(damage_of(SIGNAL)["life_used"], rel=1e-9)


def test_a_new_zero_is_refused_while_earlier_samples_wait(arm):
    arm.index += 10
    assert "still waiting" in arm.stream([1, 2]).refusal("rezero")


def test_an_event_can_be_excluded_before_it_is_saved(arm):
    arm.stream([0] * 9 + [9000] + [0] * 9).stream(SIGNAL[HALF:])
    (spike,) = [one for one in arm.api()("events").json()["events"] if one["peak"] == 9000]
    assert arm.saved_samples() == 0
    arm.correct("exclude", event=spike["id"])
    assert arm.channel()["max_range"] < 9000


def test_a_command_that_only_reads_counts_the_journal_and_stores_nothing(arm):
    config = Config.model_validate({"channels": [{"name": "other", "topic": "other"}]})
    read, live = read_recent_record(config, arm.database, "arm"), arm.engine.recent["arm"]
    assert (read.part.summary, read.events) == (live.part.summary, live.events)
    assert arm.saved_samples() == 0


def test_the_api_answers_the_same_before_and_after_a_save(database):
    arm = Journalling(database, {"history_interval": 10}).stream(SIGNAL[:3300])
    arm.stop()
    get, span = arm.stream(SIGNAL[3300:]).api(), f"start={time_of(2000)}&end={time_of(9000)}"
    paths = ["../arm", "history", f"history?{span}", "matrix", f"matrix?{span}", "spectrum"]
    paths += [
        "crossings",
        "forecast",
        "events",
        "mission",
        f"/dashboard/channels/arm/charts?{span}",
    ]
    unsaved = {path: get(path).raise_for_status().text for path in paths}
    assert arm.saved_samples() == 3300
    arm.stop()
    arm.saves_each_count = True  # so that the API reads the database alone
    assert unsaved == {path: get(path).text for path in paths}


def test_a_channel_from_a_template_survives_a_crash_before_its_first_save(database):
    arm, tables = Journalling(database), {"channels": [{"topic": "+", **STEEL}]}
    arm.run(tables).send("new", {"samples": SIGNAL[:HALF].tolist()})
    arm.send("new", {"samples": SIGNAL[HALF:].tolist()})
    assert arm.run(tables).channel("new")["life_used"] == damage_of(SIGNAL)["life_used"]
