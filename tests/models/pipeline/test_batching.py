"""This module tests that joining small blocks into batches never shows in a result."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch.models import Analysis
from strainwatch.models.pipeline.batching import MAX_BATCH_SAMPLES, Batcher
from support.signals import noise

STEEL = {"unit": "microstrain", "material": "bs080a42", "models": ["esd", "ifd"]}
SIZES = st.sampled_from([0, 1, 7, 300, MAX_BATCH_SAMPLES // 8 - 1, MAX_BATCH_SAMPLES // 8])
USES = st.sampled_from(["dropped"] * 4 + ["kept", "read", "result"])


def contents(added):
    return added.cycles.tobytes(), added.damage("esd").tobytes(), added.damage("ifd").tobytes()


@settings(max_examples=40)
@given(st.lists(st.tuples(SIZES, st.booleans(), USES), max_size=30), st.sampled_from([1, 2]))
def test_an_increment_is_its_own_blocks_whenever_it_is_read(blocks, gauges):
    joined = {"layout": "tension-torsion", "planes": 3} if gauges == 2 else {}
    lazy, eager, kept = Analysis(**STEEL, **joined), Analysis(**STEEL, **joined), []
    for seed, (size, timed, use) in enumerate(blocks):
        samples = noise(gauges * size + 2, 900, seed)[2:].reshape(gauges, size).T.copy()
        times = 1e4 * seed + np.arange(size) if timed else None
        expected = contents(eager.update(samples, times))
        added = lazy.update(samples, times)
        samples[:] = 0  # a rig fills the same buffers again
        if timed:
            times[:] = 0
        if use == "kept":
            kept.append((added, expected))
        assert use != "read" or contents(added) == expected
        assert use != "result" or lazy.read() == eager.read()
        del added
    assert [contents(added) for added, _ in kept] == [expected for _, expected in kept]
    assert lazy.save() == eager.save()


def test_blocks_whose_results_are_dropped_are_joined():
    sizes = []
    batcher = Batcher(lambda samples, _: sizes.append(len(samples)))
    for size in [100] * 400 + [2 * MAX_BATCH_SAMPLES + 1]:
        batcher.add(np.zeros(size), None)
    assert sizes == [32_700, 7300, MAX_BATCH_SAMPLES, MAX_BATCH_SAMPLES, 1]


def test_increments_can_be_read_by_another_thread_or_pickled():
    blocks, analysis, eager = (
        np.split(noise(60_000, 900), 600),
        Analysis(**STEEL),
        Analysis(**STEEL),
    )
    with ThreadPoolExecutor(1) as reader:
        found = [reader.submit(contents, analysis.update(block)) for block in blocks]
    assert [one.result() for one in found] == [contents(eager.update(block)) for block in blocks]
    copied = pickle.loads(pickle.dumps(analysis.update(blocks[0])))
    assert contents(copied) == contents(eager.update(blocks[0]))


def test_a_users_function_raises_in_the_call_that_gave_its_samples():
    analysis = Analysis(**STEEL, non_proportional=lambda backstress, normal: -1.0)
    with pytest.raises(ValueError, match="finite factors"):
        analysis.update([0, 3000, -3000])
