"""Thinning, packing, and carrying on under other settings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch.models import Analysis, StateError
from strainwatch.models.damage.registry import MODELS
from strainwatch.models.record.chunk import TICKS, Chunk, times_of
from strainwatch.models.record.editing import calibrations_of, usable
from strainwatch.models.record.succession import succeed
from strainwatch.models.record.thinning import essentials
from support.materials import COMPLETE
from support.signals import analyse, cycles, noise

PART = {"unit": "microstrain", "material": COMPLETE, "despike": "off"}
SIGNAL = noise(3000, 900)


def chunk_of(values, start=0.0, rate=10.0):
    rows = np.array(values, float).reshape(len(values), -1)
    ticks = np.array([(len(rows), start, rate)], TICKS)
    return Chunk(rows, np.arange(len(rows)), ticks, rows.shape[1], thinned=False)


def thinned(raw, size, **keys):
    """Cut into blocks, thinned, and each kept sample held until the next."""
    calibrations, held = calibrations_of(Analysis(**keys)), []
    for block in (raw[at : at + size] for at in range(0, len(raw), size)):
        places = essentials(block, usable(block[:, None], calibrations).astype(np.uint8))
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
    assert len(essentials(slow, np.ones(len(slow), np.uint8))) == 200 + 2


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
def test_squeezing_loses_nothing_and_follows_the_digits_that_the_signal_has(values, most_bytes):
    values = np.append(values, np.nan)
    data = chunk_of(values).save(squeeze=True)
    assert np.array_equal(Chunk.restore(data).rows[:, 0], values, equal_nan=True)
    assert len(data) / len(values) < most_bytes


@given(st.lists(st.floats() | st.integers(-(2**54), 2**54), min_size=1, max_size=9), st.booleans())
def test_any_number_comes_back(values, squeeze):
    chunk = chunk_of(values, 1.7e9 + 0.123)
    again = Chunk.restore(chunk.save(squeeze=squeeze))
    assert np.array_equal(again.rows, chunk.rows, equal_nan=True)
    assert (again.places.tolist(), again.ticks.tolist()) == (
        chunk.places.tolist(),
        chunk.ticks.tolist(),
    )


def test_a_damaged_chunk_is_noticed():
    data = bytearray(chunk_of(SIGNAL).save(squeeze=True))
    data[len(data) // 2] ^= 1
    with pytest.raises(StateError, match="checksum"):
        Chunk.restore(bytes(data))


def test_joined_chunks_keep_each_jump_of_the_clock():
    starts = [(0, 10), (0.2, 10), (0.4, 10), (9, 10), (3, 0), (3, 0)]
    joined = Chunk.join([chunk_of([1, 2], *start) for start in starts])
    assert len(joined.ticks) == 3
    assert times_of(joined.ticks).tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 9, 9.1, 3, 3, 3, 3]
    assert joined.span == (0, 9.1)


def after(change, first=SIGNAL[:2000], **keys):
    old = Analysis(**PART | keys)
    old.update(first)
    return old.read(), succeed(old, PART | keys | change)[0]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("change", [{"kt": 1.2}, {"unit": "percent"}, {"unit": "MPa"}])
def test_carrying_on_keeps_the_life_used_and_the_counts(model, change):
    before, new = after(change, models=[model], prior_life=0.25)
    assert before.life_used > 0.25
    assert new.read().life_used - 0.25 == pytest.approx(before.life_used - 0.25, rel=0.01)
    assert (new.read().samples, new.read().cycles) == (before.samples, before.cycles)


@pytest.mark.parametrize("model", MODELS)
def test_a_change_of_unit_alone_ends_where_an_unbroken_run_does(model):
    _, new = after({"unit": "percent", "scale": 1e-4}, models=[model])
    new.update(SIGNAL[2000:])
    whole = analyse(SIGNAL, **PART, models=[model])
    assert new.read().life_used == pytest.approx(whole.life_used, rel=1e-9)
    assert new.read().max_range == pytest.approx(whole.max_range * 1e-4)


@pytest.mark.parametrize("keys", [{}, {"layout": "rosette-45", "planes": 4}])
def test_an_added_model_takes_the_highest_life_and_disturbs_no_other(keys):
    signal = np.column_stack([SIGNAL, SIGNAL[::-1], -SIGNAL / 2]) if keys else SIGNAL
    keys |= {"despike": "remove", "zero": 50, "high_pass": 0.01, "rate": 100}
    before, new = after(
        {"models": ["esd", "ifd", "swt"]}, signal[:2000], models=["esd", "ifd"], **keys
    )
    assert new.read().models["swt"].life_used == pytest.approx(before.life_used)
    new.update(signal[2000:])
    whole = analyse(signal, **PART | keys, models=["esd", "ifd"])
    assert {id_: new.read().models[id_] for id_ in whole.models} == whole.models


def test_a_failed_part_stays_failed():
    before, new = after({"kt": 1.1}, [30_000, -30_000] * 500, models=["swt", "micromechanic"])
    assert before.life_used > 2
    assert new.read().life_used == pytest.approx(before.life_used)
    assert new.read().models["micromechanic"].life_used == 1


def test_another_layout_closes_the_open_loops_and_keeps_the_life():
    before, new = after({"layout": "rosette-60", "planes": 3}, models=["swt", "ifd"])
    for id_, reading in before.models.items():
        assert new.read().models[id_].life_used == reading.life_used
    new.update(np.column_stack([SIGNAL] * 3))
    assert (new.read().samples, new.read().life_used > before.life_used) == (5000, True)
