"""These tests thin, compress and join the chunks of the archive."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch.models import Analysis, StateError
from strainwatch.models.archive.chunk import TIME_AXIS, Chunk, sample_times
from strainwatch.models.archive.thinning import essential_indexes
from strainwatch.models.corrections.sample_editor import usable
from strainwatch.models.internals import calibrations_of
from support.materials import COMPLETE
from support.signals import analyse, cycles, noise

PART = {"unit": "microstrain", "material": COMPLETE, "despike": "off"}
SIGNAL = noise(3000, 900)


def chunk_of(values, start=0.0, rate=10.0):
    rows = np.array(values, float).reshape(len(values), -1)
    time_axis = np.array([(len(rows), start, rate)], TIME_AXIS)
    return Chunk(rows, np.arange(len(rows)), time_axis, rows.shape[1], thinned=False)


def thinned(raw, size, **keys):
    """Cut into blocks, thinned, and each kept sample held until the next."""
    calibrations, held = calibrations_of(Analysis(**keys)), []
    for block in (raw[at : at + size] for at in range(0, len(raw), size)):
        places = essential_indexes(block, usable(block[:, None], calibrations).astype(np.uint8))
        held.append(np.repeat(block[places], np.diff(places, append=len(block))))
    return np.concatenate(held)


@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from([*range(-4, 5), 0, 0, 9, -9, np.nan, 9.9e37]), min_size=1, max_size=60
    ),
    st.integers(1, 60),
    st.sampled_from([{}, {"scale": -700, "offset": 90}, {"gate": 2500}, {"scale": 100, "kt": 3}]),
)
def test_the_kept_samples_give_the_same_damage_and_cycles_under_other_settings(values, size, other):
    raw, then = np.array(values, float), PART | {"scale": 1000, "valid_range": [-5000, 5000]}
    kept, now = thinned(raw, size, **then), then | other
    for keys in (then, now):
        assert analyse(kept, **keys).models == analyse(raw, **keys).models
        assert analyse(kept, **keys).rejected == analyse(raw, **keys).rejected
        assert cycles([kept], **keys).tobytes() == cycles([raw], **keys).tobytes()


def test_thinning_keeps_little_more_than_the_reversals():
    slow = np.sin(np.arange(10_000) * np.pi / 50)
    assert len(essential_indexes(slow, np.ones(len(slow), np.uint8))) == 200 + 2


@pytest.mark.parametrize(
    ("values", "most_bytes"),
    [
        (np.round(SIGNAL), 1.8),
        (np.round(SIGNAL, 2), 2.8),
        (SIGNAL.astype("f4"), 3.7),
        (SIGNAL, 7.8),
        (np.zeros(3000), 0.3),
    ],
)
def test_compression_loses_nothing_and_follows_the_digits_that_the_signal_has(values, most_bytes):
    values = np.append(values, np.nan)
    data = chunk_of(values).save(compress=True)
    assert np.array_equal(Chunk.restore(data).rows[:, 0], values, equal_nan=True)
    assert len(data) / len(values) < most_bytes


@given(st.lists(st.floats() | st.integers(-(2**54), 2**54), min_size=1, max_size=9), st.booleans())
def test_any_number_comes_back(values, compress):
    chunk = chunk_of(values, 1.7e9 + 0.123)
    again = Chunk.restore(chunk.save(compress=compress))
    assert np.array_equal(again.rows, chunk.rows, equal_nan=True)
    assert (again.indexes.tolist(), again.time_axis.tolist()) == (
        chunk.indexes.tolist(),
        chunk.time_axis.tolist(),
    )


def test_a_corrupt_chunk_is_noticed():
    data = bytearray(chunk_of(SIGNAL).save(compress=True))
    data[len(data) // 2] ^= 1
    with pytest.raises(StateError, match="checksum"):
        Chunk.restore(bytes(data))


def test_joined_chunks_keep_each_jump_of_the_clock():
    starts = [(0, 10), (0.2, 10), (0.4, 10), (9, 10), (3, 0), (3, 0)]
    joined = Chunk.join([chunk_of([1, 2], *start) for start in starts])
    assert len(joined.time_axis) == 3
    assert sample_times(joined.time_axis).tolist() == [
        0,
        0.1,
        0.2,
        0.3,
        0.4,
        0.5,
        9,
        9.1,
        3,
        3,
        3,
        3,
    ]
    assert joined.time_span == (0, 9.1)
