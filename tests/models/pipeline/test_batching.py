"""Small blocks wait for each other. Nobody may be able to tell."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch.models import Analysis
from strainwatch.models.batching import PIECE, Batcher
from support.signals import noise

STEEL = {"unit": "microstrain", "material": "bs080a42", "models": ["esd", "ifd"]}
SIZES = st.sampled_from([0, 1, 7, 300, PIECE // 8 - 1, PIECE // 8])
FATES = st.sampled_from(["dropped"] * 4 + ["kept", "read", "result"])


def shown(added):
    return added.cycles.tobytes(), added.damage("esd").tobytes(), added.damage("ifd").tobytes()


@settings(max_examples=40)
@given(st.lists(st.tuples(SIZES, st.booleans(), FATES), max_size=30), st.sampled_from([1, 2]))
def test_an_increment_is_its_own_blocks_whenever_it_is_read(blocks, gauges):
    joined = {"layout": "tension-torsion", "planes": 3} if gauges == 2 else {}
    lazy, eager, kept = Analysis(**STEEL, **joined), Analysis(**STEEL, **joined), []
    for seed, (size, timed, fate) in enumerate(blocks):
        samples = noise(gauges * size + 2, 900, seed)[2:].reshape(gauges, size).T.copy()
        times = 1e4 * seed + np.arange(size) if timed else None
        expected = shown(eager.update(samples, times))
        added = lazy.update(samples, times)
        samples[:] = 0  # a rig fills the same buffers again
        if timed:
            times[:] = 0
        if fate == "kept":
            kept.append((added, expected))
        assert fate != "read" or shown(added) == expected
        assert fate != "result" or lazy.read() == eager.read()
        del added
    assert [shown(added) for added, _ in kept] == [expected for _, expected in kept]
    assert lazy.save() == eager.save()


def test_blocks_whose_outcome_nobody_wants_are_joined():
    sizes = []
    batcher = Batcher(lambda samples, _: sizes.append(len(samples)))
    for size in [100] * 400 + [2 * PIECE + 1]:
        batcher.add(np.zeros(size), None)
    assert sizes == [32_700, 7300, PIECE, PIECE, 1]


def test_increments_can_be_read_by_another_thread_or_pickled():
    blocks, analysis, eager = (
        np.split(noise(60_000, 900), 600),
        Analysis(**STEEL),
        Analysis(**STEEL),
    )
    with ThreadPoolExecutor(1) as reader:
        found = [reader.submit(shown, analysis.update(block)) for block in blocks]
    assert [one.result() for one in found] == [shown(eager.update(block)) for block in blocks]
    copied = pickle.loads(pickle.dumps(analysis.update(blocks[0])))
    assert shown(copied) == shown(eager.update(blocks[0]))


def test_a_users_function_raises_in_the_call_that_gave_its_samples():
    analysis = Analysis(**STEEL, non_proportional=lambda backstress, normal: -1.0)
    with pytest.raises(ValueError, match="finite factors"):
        analysis.update([0, 3000, -3000])
