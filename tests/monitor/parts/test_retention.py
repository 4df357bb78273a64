"""The archive and the history stay bounded, and what is left of them still serves."""

import numpy as np
import pytest

from strainwatch.models import Analysis
from strainwatch.models.archive.chunk import TIME_AXIS, Chunk
from strainwatch.models.counting.matrix import RainflowMatrix
from strainwatch.monitor.common.times import from_iso, iso
from strainwatch.monitor.corrections import recomputation
from strainwatch.monitor.engine import correction_runner, engine
from strainwatch.monitor.parts import archive_writer, history
from strainwatch.storage import archive
from support.corrections import STEEL, ChannelHarness, damage_of, time_of
from support.databases import both_databases
from support.signals import noise

SIGNAL = noise(200_000, 900)
LIMIT = 100_000  # bytes for the archives of both channels, of which only one gets samples


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(archive_writer, "_MAX_CHUNKS", 2)
    monkeypatch.setattr(correction_runner, "_POLL_SECONDS", 0)


def size(arm):
    pieces = arm.sql("SELECT sum(length(data)) FROM archive") or 0
    return pieces + (arm.sql("SELECT sum(length(data)) FROM checkpoints") or 0)


@pytest.fixture
def trimmed(database):
    return ChannelHarness(database, {"archive_mb": LIMIT / 1e6}).stream(SIGNAL[:150_000], 2500)


@both_databases
def test_the_archive_keeps_to_its_quota_and_uses_most_of_it(trimmed):
    sizes = [size(trimmed.stream(block, 2500)) for block in np.split(SIGNAL[150_000:], 20)]
    assert 0.5 * LIMIT < min(sizes) <= max(sizes) < 1.15 * LIMIT


def test_channels_that_send_nothing_take_nothing_from_an_archive(database):
    storage = {"archive_mb": LIMIT / 1e6}
    arm = ChannelHarness(database, storage).stream(SIGNAL[:20_000], 2500)
    before, idle = size(arm), [{"name": f"c{n}", "topic": f"c{n}"} for n in range(15)]
    assert before > LIMIT / 4
    arm.run({"channels": [{"name": "arm", "topic": "arm", **STEEL}, *idle], "storage": storage})
    while arm.engine.has_background_work:
        arm.run_background_work()
    assert size(arm) == before
    assert arm.wait(0).channel()["stream"]["correctable_since"] == iso(time_of(0))


def test_the_largest_archive_makes_room_for_a_small_one(trimmed):
    for at in range(0, 7500, 2500):
        trimmed.send(
            "b", {"time": time_of(at), "rate": 100, "samples": SIGNAL[at:][:2500].tolist()}
        )
    trimmed.stream(SIGNAL[150_000:], 2500)
    assert size(trimmed) < 1.15 * LIMIT
    assert trimmed.channel("b")["stream"]["correctable_since"] == iso(time_of(0))


def test_a_channel_shows_just_how_far_back_it_can_be_corrected(trimmed):
    since = from_iso(trimmed.wait(0).channel()["stream"]["correctable_since"])
    assert time_of(0) < since < time_of(149_000)
    assert iso(since) in trimmed.refusal("exclude", start=since - 1, end=since + 1)
    trimmed.correct("exclude", start=since + 0.005, end=since + 1)


def test_what_the_archive_still_holds_is_corrected_exactly(trimmed):
    trimmed.stream([0] * 9 + [50_000] + [0] * 9).stream(SIGNAL[150_000:155_000])
    trimmed.exclude(150_005, 150_014)
    expected = damage_of(np.concatenate([SIGNAL[:150_000], [0] * 10, SIGNAL[150_000:155_000]]))
    assert trimmed.damage() == expected
    trimmed.sql("UPDATE parts SET state = x'00' WHERE channel = 'arm'")
    trimmed.start().correct("recompute")
    assert trimmed.damage() == expected


def test_what_it_has_lost_is_refused_or_left_as_it_is(trimmed, tmp_path):
    reach = "the archive reaches back only to"
    assert reach in trimmed.refusal("exclude", start=time_of(10), end=time_of(140_000))
    (tmp_path / "old.txt").write_text("1\n2\n1\n")
    assert reach in trimmed.import_file(tmp_path / "old.txt").outcome["message"]
    assert reach in trimmed.start(scale=1.5).refusal("recompute")
    kept_from = archive.list_checkpoints(trimmed.database, trimmed.sql("SELECT part FROM history"))[
        0
    ].position
    assert f"first {kept_from:,} samples stays" in trimmed.correct("recompute", partial=True)
    expected = np.concatenate([SIGNAL[:kept_from], 1.5 * SIGNAL[kept_from:150_000]])
    assert trimmed.damage() == damage_of(expected)


def test_an_old_parts_archive_goes_first_and_its_reset_can_still_be_undone(trimmed):
    trimmed.correct("reset")
    trimmed.stream(SIGNAL[150_000:], 2500)
    assert trimmed.sql("SELECT min(position) FROM archive") == 150_000
    trimmed.correct("undo", correction=1)
    assert trimmed.damage() == damage_of(SIGNAL)
    trimmed.correct("recompute")
    assert trimmed.damage() == damage_of(SIGNAL)


@pytest.mark.slow
def test_the_rows_of_thirty_years_of_minutes_stay_few():
    numbers = []
    for end in range(525_600, 31 * 525_600, 525_600):
        numbers += range(end - 525_600, end) if end < 3e6 else range(end - 525_600, end, 10)
        merged = {number for run in history.rows_to_merge(numbers, []) for number in run[:-1]}
        numbers = [number for number in numbers if number not in merged]
        assert len(numbers) < 5100
        if end == 525_600:
            assert numbers[-1440:] == list(range(end - 1440, end))


@pytest.mark.slow
def test_thinned_history_keeps_its_totals_and_every_cycle_through_corrections(
    database, monkeypatch
):
    monkeypatch.setattr(history, "_ROW_SIZE_BY_AGE", ((100, 50), (20, 10)))
    monkeypatch.setattr(recomputation, "_MERGE_EVERY", 30)
    monkeypatch.setattr(archive_writer, "_CHECKPOINTS_PER_ARCHIVE", 10**9)
    signal = np.concatenate([SIGNAL[:20_000], np.zeros(300), SIGNAL[:15_800]])
    arm = ChannelHarness(database, {"history_interval": 1}).stream(signal, 100)

    def check(samples):
        rows, total, whole = arm.history(), RainflowMatrix(), RainflowMatrix()
        assert len(rows) < 60
        for row in rows:
            total.add_matrix(RainflowMatrix.restore(row.matrix))
        whole.add(Analysis().update(samples).cycles)
        assert total.cells().tolist() == whole.cells().tolist()
        assert [row.start for row in rows[1:]] == pytest.approx(
            [row.end + 0.01 for row in rows[:-1]], abs=1e-3
        )
        for row in rows[::7]:
            assert (
                row.totals["life_used"] == damage_of(samples[: row.totals["samples"]])["life_used"]
            )

    check(signal)
    arm.exclude(20_100, 20_200)
    check(np.delete(signal, np.s_[20_100:20_200]))
    arm.correct("undo", correction=1)
    arm.correct("recompute")
    check(signal)


def test_all_channels_together_hold_a_bounded_number_of_samples(database, monkeypatch):
    monkeypatch.setattr(engine, "MAX_TOTAL_HELD_SAMPLES", 1000)
    arm = ChannelHarness(database).stream([0])
    arm.send("b", {"run": "r", "index": 0, "samples": [0]})
    arm.send("b", {"run": "r", "index": 9, "samples": [0] * 300})
    arm.index = 9
    assert arm.stream(SIGNAL[:700]).wait(0).channel()["stream"]["waiting"] == 700
    channel = arm.stream([0]).wait(0).channel()
    assert (channel["samples"], channel["missing"]) == (702, 8)
    assert arm.channel("b")["stream"]["waiting"] == 300


def test_channels_that_are_alike_are_compressed_in_different_commits(monkeypatch):
    monkeypatch.setattr(archive_writer, "_MAX_CHUNKS", 50)
    chunk = Chunk(np.ones((1, 1)), np.arange(1), np.array([(1, 0, 0)], TIME_AXIS), 1, thinned=False)
    recorders = [archive_writer.ArchiveWriter(0, rank) for rank in range(200)]

    def merges(recorder):
        recorder.add([chunk])
        return len(recorder.take_rows().merged)

    joins = [sum(map(merges, recorders)) for _ in range(100)]
    assert sum(joins) == 2 * 200
    assert max(joins) <= 6
