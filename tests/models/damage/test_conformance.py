"""What every registered model must do. A new model joins by being in the registry."""

import copy
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch.models import Analysis
from strainwatch.models.counting.rainflow import MAX_RESIDUE
from strainwatch.models.counting.reversals import REVERSAL
from strainwatch.models.damage.registry import MODELS
from strainwatch.models.settings import Settings
from support.materials import COMPLETE
from support.signals import noise

# The unit, what makes 1 a damaging load in it, and further settings.
CHANNELS = {
    "strain": {"unit": "microstrain", "scale": 2000},
    "stress": {"unit": "MPa", "scale": 200, "despike": "remove"},
    "notch": {"unit": "ksi", "scale": 12, "offset": 3, "kt": 2.5, "gate": 2},
    "rosette": {
        "unit": "microstrain",
        "scale": 1500,
        "layout": "rosette-60",
        "planes": 3,
        "despike": "remove",
    },
    "torsion": {"unit": "MPa", "scale": [200, 90], "layout": "tension-torsion", "planes": 2},
    "conditioned": {
        "unit": "microstrain",
        "bridge": "full",
        "gauge_factor": 2.0,
        "scale": 4,
        "zero": 40,
        "thermal_output": [0, 5, 1],
        "low_pass": 49,
        "high_pass": 0.01,
        "rate": 100,
    },
    "sum": {"unit": "MPa", "scale": 200, "weights": [1.67, -0.67]},
}


@pytest.fixture(params=list(MODELS), scope="module")
def model(request):
    return request.param


@pytest.fixture(params=list(CHANNELS), scope="module")
def new(request, model):
    settings = {"material": COMPLETE, "valid_range": [-1e30, 1e30], **CHANNELS[request.param]}
    return lambda: Analysis(models=[model], **settings)


def rough_signal(seed, size=300):
    """Noise with ties, plateaus, missing values and a spike."""
    signal = np.round(noise(size, 0.7, seed), 1)
    signal[np.random.default_rng(seed).integers(0, size, 4)] = np.nan
    signal[size // 3 : size // 3 + 30] = 0.1
    signal[size // 3 + 15] = 1.5
    return signal


def spread(analysis, samples):
    """One column for each gauge, none in proportion to another."""
    gauges, first = Settings(**analysis.settings).columns, np.array(samples, dtype=float)
    return np.column_stack([first, np.sin(3 * first), np.abs(first)][:gauges])


def fed(analysis, samples):
    analysis.update(spread(analysis, samples))
    return analysis


@settings(max_examples=15)
@given(seed=st.integers(0, 999), cuts=st.lists(st.integers(0, 300), max_size=8))
def test_any_split_with_save_and_restore_is_bit_identical(new, seed, cuts):
    signal = rough_signal(seed)
    whole, pieces = fed(new(), signal), new()
    for block in np.split(signal, sorted(cuts)):
        pieces = Analysis.restore(fed(pieces, block).save())
    assert pieces.read() == whole.read()
    assert pieces.save() == whole.save()


def test_one_sample_at_a_time_with_reads_and_empty_blocks_between(new):
    signal, single = rough_signal(1), new()
    for sample in signal:
        before = fed(single, [sample]).save()
        single.read()
        single.update([])
        assert single.save() == before
    assert single.read() == fed(new(), signal).read()
    assert single.read().life_used > 0


@pytest.mark.parametrize("signal", [[], [0.1], [0.1] * 50, [None] * 5])
def test_no_movement_does_no_damage(new, signal):
    assert fed(new(), signal).read().life_used == 0


def test_the_located_damage_adds_up_to_the_reading(new, model):
    analysis, signal = new(), rough_signal(2)
    times = 100 + np.arange(len(signal)) / 4
    steps = [
        analysis.update(spread(analysis, signal[at : at + 50]), times[at : at + 50])
        for at in range(0, 300, 50)
    ]
    result = analysis.read()
    angle = result.models[model].angle or 0
    charges = np.concatenate([s.on_plane(angle).damage(model) for s in [*steps, result.pending]])
    assert charges["damage"].sum() == pytest.approx(result.models[model].damage, rel=1e-9)
    assert charges["time"].tolist() == times[charges["index"]].tolist()


def test_state_stays_bounded(new):
    def largest_state(signal):
        analysis = new()
        return max(len(fed(analysis, block).save()) for block in np.array_split(signal, 20))

    settings = new().settings
    planes = settings["planes"] if "layout" in settings else 1
    ring = np.linspace(0.4, 0.2, 3 * MAX_RESIDUE) * (-1.0) ** np.arange(3 * MAX_RESIDUE)
    empty, each_reversal = len(new().save()), REVERSAL.itemsize + 8
    assert largest_state(ring) < empty + 1000 + planes * MAX_RESIDUE * each_reversal
    assert largest_state(ring[::-1]) < empty + 1000 + planes * MAX_RESIDUE * each_reversal
    assert largest_state(noise(50_000, 0.3)) < empty + planes * 5000


@pytest.mark.parametrize("size", [1e-300, 1e-9, 30, 1e6, 1e24])
@pytest.mark.parametrize("mean", [-1, 0, 1])
def test_any_load_gives_a_finite_figure_that_is_not_negative(new, model, size, mean):
    reading = fed(new(), size * (mean + noise(100, 0.3))).read().models[model]
    assert 0 <= reading.damage < math.inf
    assert 0 <= reading.life_used < math.inf


def test_a_load_beyond_the_strength_fails_the_part_or_is_named(new):
    result = fed(new(), [0, 500, 499, 500]).read()
    assert result.life_used >= 1 or "beyond_strength" in result.warnings
    assert fed(new(), [0, 0.3, 0]).read().warnings == ()


def test_prior_life_and_critical_damage(model):
    def life(samples, prior_life=0.0, **options):
        models = [{"name": model, **options}]
        analysis = Analysis(
            material=COMPLETE, models=models, prior_life=prior_life, **CHANNELS["strain"]
        )
        return fed(analysis, samples).read().life_used

    signal = [0, 0.6, -0.6] * 20
    assert [life([], 0.3), life([], 0.3, critical_damage=0.2)] == pytest.approx([0.3, 0.3])
    assert life(signal, 0.3) - 0.3 == pytest.approx(life(signal), rel=0.2)
    assert life(signal, critical_damage=0.05) > 2 * life(signal)


@pytest.mark.parametrize("channel", ["strain", "torsion"])
def test_a_very_large_block_adds_what_its_parts_do(channel):
    settings = {"material": COMPLETE, "models": ["esd", "ifd"], **CHANNELS[channel]}
    whole, parts = Analysis(**settings), Analysis(**settings)
    samples, times = spread(whole, noise(140_000, 0.3)), np.arange(140_000) / 100
    added = whole.update(samples, times).on_plane(0)
    each = [
        parts.update(samples[at], times[at]).on_plane(0) for at in np.split(np.arange(140_000), 7)
    ]
    assert whole.save() == parts.save()
    assert added.cycles.tolist() == np.concatenate([one.cycles for one in each]).tolist()
    for model in settings["models"]:
        charges = np.concatenate([one.damage(model) for one in each])
        assert len(charges) > 100
        assert added.damage(model).tolist() == charges.tolist()


def test_a_result_and_a_deep_copy_stay_as_they_were(new, model):
    analysis = fed(new(), rough_signal(3))
    result, saved, clone = analysis.read(), analysis.save(), copy.deepcopy(analysis)
    shown, pending = repr(result), result.pending.damage(model).tobytes()
    later = fed(analysis, 2 * rough_signal(4)).read()
    assert (repr(result), result.pending.damage(model).tobytes()) == (shown, pending)
    assert (clone.read(), clone.save()) == (result, saved)
    assert fed(clone, 2 * rough_signal(4)).read() == later
