"""These tests hold the rule that `ok` is earned.

Whatever a rig does, either the result equals that of a file of what it sent, or the channel's
health is not `ok` and an alert stands.
"""

import random
from itertools import pairwise

import numpy as np
import pytest

from strainwatch.storage import queries
from support.corrections import ChannelHarness, damage_of
from support.rigs import messages, send_paced
from support.signals import noise

SIGNAL = noise(24_000, 900)
LONG = noise(200_000, 900)


@pytest.fixture
def arm(database):
    return ChannelHarness(database, silent_after=1e6)


def is_counted(arm, signal):
    return arm.damage() == damage_of(signal)


def fault(arm, name):
    """Returns the message of the fault's alert, which must stand."""
    assert (arm.channel()["health"], name in arm.channel()["faults"]) == ("faulty", True)
    alerts = queries.latest_alerts(arm.database, "arm", 99, only_open=True)
    return next(alert.message for alert in alerts if alert.details.get("fault") == name)


def rebooting(without=(), lost=0):
    spans = (0, 12_000), (12_000, 16_000), (16_000, 24_000)
    runs = [messages(SIGNAL[a:b], "mac", start=a + a // 10, without=without) for a, b in spans]
    counted = np.delete(SIGNAL, np.r_[12_000 : 12_000 + 100 * lost, 16_000 : 16_000 + 100 * lost])
    return runs[0] + runs[1][lost:] + runs[2][lost:], counted


def wrapping(without=(), size=1000):
    blocks = messages(LONG, size=size, without=without)
    return [block | {"index": block["index"] % 2**16} for block in blocks], LONG


def counting_messages(without=(), first=0):
    blocks = messages(SIGNAL, without=without)
    return [block | {"index": index} for index, block in enumerate(blocks, first)], SIGNAL


@pytest.mark.slow_variants
@pytest.mark.parametrize("batch", [1000, 7])
@pytest.mark.parametrize(
    "rig",
    [
        rebooting(),
        rebooting(["rate"]),
        rebooting(["run"], lost=20),
        wrapping(),
        wrapping(["run", "rate"]),
        wrapping(size=1024),
        counting_messages(),
        counting_messages(["rate"], first=1),
    ],
)
def test_where_the_times_show_that_blocks_are_new_they_all_count(arm, rig, batch):
    blocks, signal = rig
    for at in range(0, len(blocks), batch):
        arm.send("arm", *blocks[at : at + batch], *blocks[at : at + batch][-2:])
        arm.start(silent_after=1e6) if at == 70 else arm.wait(1)
    assert is_counted(arm.settle(0), signal)
    assert arm.channel()["rejected"] == 0
    assert arm.channel()["faults"] == ["losing"] * (arm.channel()["missing"] > 0)
    assert arm.channel()["missing"] == len(SIGNAL) - len(signal) or signal is LONG


@pytest.mark.parametrize(
    ("rig", "cause"),
    [
        (rebooting(["time"]), "rebooted without a new run"),
        (rebooting(["time", "run"], lost=20), "rebooted without a new run"),
        (wrapping(["time"]), "wrapped at 65,536"),
        (counting_messages(["time"]), "seems to count messages"),
    ],
)
def test_without_times_a_fault_names_the_likely_cause(arm, rig, cause):
    channel = arm.send("arm", *rig[0]).wait(6).start(silent_after=1e6).wait(1).channel()
    assert cause in fault(arm, "misnumbered")
    assert channel["share_counted"] < 0.8
    arm.send("arm", *messages(SIGNAL, "mended"))
    assert arm.channel()["health"] == "ok"


def test_a_rig_that_repeats_itself_exactly_is_a_fault_until_it_sends_something_new(arm):
    blocks = messages(SIGNAL, without=["time"])
    assert arm.send("arm", *blocks[:30], *blocks[:30]).channel()["health"] == "ok"
    assert fault(send_paced(arm, blocks[:12]), "misnumbered")
    assert arm.send("arm", blocks[30]).channel()["health"] == "ok"


def test_so_is_one_that_reboots_into_the_indexes_from_before_monitoring_began(arm):
    blocks = messages(SIGNAL, without=["time"])
    send_paced(arm.send("arm", *blocks[200:]).wait(6), blocks[:12])
    assert "rebooted without a new run" in fault(arm, "misnumbered")


def test_many_reboots_in_a_row_are_not_taken_for_two_rigs(arm):
    runs = [
        messages(SIGNAL[at : at + 2000], None, start=2 * at)[3:] for at in range(0, 12_000, 2000)
    ]
    arm.send("arm", *[block for run in runs for block in run]).wait(6)
    assert (arm.channel()["samples"], "shared" in arm.channel()["faults"]) == (6 * 1700, False)


@pytest.mark.parametrize("rig", [rebooting(), wrapping(), counting_messages()])
def test_such_a_rigs_backlog_finds_its_place_too(arm, rig):
    blocks, signal = rig
    arm.send("arm", *blocks[:80], *blocks[150:170]).wait(6)
    arm.send("arm", *blocks[80:150], *blocks[170:]).settle()
    assert (is_counted(arm, signal), arm.channel()["missing"]) == (True, 0)


@pytest.mark.slow_variants
@pytest.mark.parametrize(
    ("run", "without", "ahead", "clock"),
    [
        ("b", (), 0, 0),
        ("b", ["time"], 0, 0),
        ("a", (), 0, 30),
        ("a", (), 50, -5030),
        ("a", ["time"], 0, 0),
        ("a", ["run", "index"], 0, 900),
    ],
)
def test_two_rigs_on_one_topic_are_a_fault(arm, run, without, ahead, clock):
    first = messages(SIGNAL[:4000], "a", without=without)
    second = messages(SIGNAL[4000:], run, start=clock, without=without)[ahead:]
    send_paced(arm, [block for pair in zip(first, second, strict=False) for block in pair], 0.5)
    assert "two rigs" in fault(arm, arm.channel()["faults"][0])


def test_a_live_run_whose_clock_points_between_two_earlier_ones_is_counted_as_it_comes(arm):
    starts = {0: 0, 4000: 10**7, 8000: 10**6}
    a, b, c = (
        messages(SIGNAL[at : at + 4000], str(at), start=start) for at, start in starts.items()
    )
    assert is_counted(send_paced(arm.send("arm", *a, *b), c), SIGNAL[:12_000])


def test_live_samples_that_pass_for_late_ones_are_counted_soon_and_are_a_fault(arm):
    blocks = messages(SIGNAL[:8000])
    blocks[10]["index"] += 2**24
    send_paced(arm.send("arm", *blocks[:11]).wait(6), blocks[11:60])
    assert "clock or its index is wrong" in fault(arm, "backlogged")
    assert arm.channel()["samples"] >= 4000
    assert "backlogged" not in arm.settle(45).channel()["faults"]


@pytest.mark.parametrize("run", ["mac", None])
def test_a_reboot_during_an_outage_is_found_though_its_index_has_passed_the_old_one(arm, run):
    old, new = messages(SIGNAL[:1000], run), messages(SIGNAL[1000:], run, start=1000)
    arm.send("arm", *old, *new[30:]).wait(6).send("arm", *new[:30]).settle()
    assert (is_counted(arm, SIGNAL), arm.channel()["missing"]) == (True, 0)


def test_unreadable_messages_among_those_without_an_index_are_a_fault(arm):
    blocks = messages(SIGNAL, without=["run", "index"])
    assert arm.send("arm", *blocks[:9], *['{"samples": [1,'] * 20).channel()["health"] == "ok"
    arm.send("arm", *[one for block in blocks[9:20] for one in (block, '{"samples": [1,')])
    assert "cannot be read" in fault(arm, "garbled")
    assert send_paced(arm, blocks[20:90]).channel()["health"] == "ok"


def test_losing_clears_soon_after_a_cut_but_stands_while_losses_go_on(arm):
    blocks = messages(SIGNAL)
    send_paced(arm, blocks[:10] + blocks[46:53])
    assert arm.channel()["faults"] == ["losing"]
    assert send_paced(arm, blocks[53:60]).channel()["faults"] == []
    send_paced(arm, [block for at, block in enumerate(blocks[60:]) if at % 20 != 10])
    assert arm.faults().count("losing") <= 3
    assert arm.channel()["faults"] == ["losing"]


def test_an_exclusion_that_reaches_into_the_future_shows_until_it_ends(arm):
    blocks = messages(SIGNAL)
    arm.send("arm", *blocks[:10]).exclude(2000, 9000)
    until = arm.channel()["stream"]["excluded_until"]
    assert (arm.channel()["health"], until) == ("ok", "2026-02-25T06:14:49.995Z")
    assert until in fault(arm.send("arm", *blocks[10:50]), "excluding")
    channel = arm.send("arm", *blocks[50:]).channel()
    assert (channel["health"], channel["stream"]["excluded_until"]) == ("ok", None)


def generated_rig(chance):
    """Returns a random rig's messages in the order of their arrival, and the signal in them."""
    without = chance.choice([(), (), (), ["time"], ["rate"], ["run"], ["run", "index"]])
    habit = chance.choice(["sound", "sound", "same run", "wraps", "counts messages"])
    size, modulus = chance.choice([50, 100, 128]), 2**15 if habit == "wraps" else 2**62
    signal = LONG[: 40_000 if habit == "wraps" else 9000]
    size *= 8 if habit == "wraps" else 1
    edges = [0, *sorted(chance.sample(range(2000, 7001, 2500), chance.randrange(3))), len(signal)]
    blocks = []
    for number, (first, stop) in enumerate(pairwise(edges)):
        run = "mac" if habit == "same run" else str(number)
        own = messages(
            signal[first:stop], run, start=first + 900 * number, size=size, without=without
        )
        for count, block in enumerate(own if "index" not in without else ()):
            block["index"] = count if habit == "counts messages" else block["index"] % modulus
        blocks += own
    order = list(range(len(blocks)))
    if "time" not in without or len(edges) == 2:  # else nothing tells the order of its runs
        first = chance.randrange(3, len(blocks) - 25)
        stop = first + chance.randrange(6, 20)
        backlog = order[first:stop][:: chance.choice([1, -1])]
        at = chance.randrange(stop + 3, len(blocks) + 1)
        order = order[:first] + order[stop:at] + backlog + order[at:]
    if "index" not in without:
        for _ in range(chance.randrange(4)):
            at = chance.randrange(len(order))
            order.insert(chance.randrange(at, len(order)) + 1, order[at])
    return [blocks[at] for at in order], signal


@pytest.mark.slow_variants
@pytest.mark.parametrize("seed", range(150))
def test_either_the_result_is_the_files_or_someone_is_told(arm, seed):
    chance = random.Random(seed)
    blocks, signal = generated_rig(chance)
    while blocks:
        size = chance.choice([1, 3, 20])
        arm.send("arm", *blocks[:size]).wait(chance.choice([0, 1, 6])).run_background_work()
        blocks = blocks[size:]
        if chance.random() < 0.05:
            arm.start(silent_after=1e6)
    arm.settle(45)
    if not is_counted(arm, signal):
        assert fault(arm, (arm.channel()["faults"] or ["any"])[0])
