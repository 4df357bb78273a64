"""Corrupt stored data must halt its own channel only, and must never be passed over."""

import pytest

from strainwatch.storage import corrections
from support.corrections import damage_of
from support.loads import SIGNAL, A, B, C

pytestmark = pytest.mark.usefixtures("many_chunks_and_checkpoints")


@pytest.mark.slow_variants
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
def test_a_corrupt_record_halts_one_channel_and_recompute_repairs_it(arm, damage):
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


def test_a_corrupt_waiting_block_is_missing_and_the_others_count(arm):
    arm.stream(A).start(kt=2).stream(B).sql("UPDATE backlog SET block = x'00' WHERE number = 2")
    channel = arm.start().wait(9).channel()
    assert (channel["samples"], channel["missing"]) == (7500, 500)
    assert arm.sql("SELECT count(*) FROM backlog") == 0


def test_a_corrupt_chunk_of_the_archive_is_never_passed_over_silently(arm):
    arm.stream(SIGNAL).sql("UPDATE archive SET data = x'00' WHERE position = 1500")
    assert "damaged or lost" in arm.refusal("recompute")
    assert "The life used in its first" in arm.correct("recompute", partial=True)
    assert arm.damage() == damage_of(SIGNAL)


def test_a_channel_that_the_service_lacks_is_refused(arm):
    with arm.database.writing() as connection:
        number = corrections.add(connection, "gone", "reset", "test", {})
    assert "no such channel" in arm.finish(number).outcome["message"]
