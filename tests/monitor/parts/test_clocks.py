"""These tests check the forecast under the clocks that real rigs have."""

import numpy as np
import pandas
import pytest

from strainwatch.models import Analysis
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.monitor.parts.forecast import Forecaster
from strainwatch.monitor.parts.plan import Epoch, Plan
from support.corrections import START, STEEL, ChannelHarness

CYCLE = [0, 1500, 0, -1500]


@pytest.fixture
def arm(database):
    return ChannelHarness(database, models=["swt"])


def seconds_to_failure(arm):
    return arm.channel()["forecast"]["to_failure"]["seconds"]


def true_seconds_to_failure(arm, seconds):
    return seconds * (1 / arm.channel()["life_used"] - 1)


def send_stamped(arm, stamps, arrivals):
    """Lets single samples arrive at these times, and commits them together."""
    for at, (stamp, arrival) in enumerate(zip(stamps, arrivals, strict=True)):
        arm.now = arrival
        arm.queue("arm", {"ts": stamp, "v": CYCLE[at % 4]})
    return arm.wait(0)


@pytest.mark.slow_variants
@pytest.mark.parametrize(
    ("first", "unit"),
    [
        (5000, 1e3),
        (1e9 - 20_000, 1e3),
        (1.2e9, 1e3),
        (2**32 - 50_000, 1e3),
        (9e8, 1e6),
        (4.2e9, 1e6),
    ],
)
def test_a_counter_from_the_devices_start_gives_the_true_time_left(arm, first, unit):
    seconds = np.arange(4000) / 20
    arrivals = seconds + np.random.default_rng(0).uniform(0, 0.04, len(seconds))
    send_stamped(arm, [int(first + unit * s) % 2**32 for s in seconds], arrivals)
    assert seconds_to_failure(arm) == pytest.approx(true_seconds_to_failure(arm, 200), rel=0.03)
    assert arm.history()[-1].end == pytest.approx(1.8e9 + 200, abs=1)


def test_milliseconds_that_pass_1e9_in_a_burst_stay_milliseconds(arm):
    for second in range(100):
        records = [
            {"ts": 10**9 + 1000 * (second - 50) + 50 * i, "v": CYCLE[i % 4]} for i in range(20)
        ]
        arm.send("arm", records).start(models=["swt"]) if second == 60 else arm.send("arm", records)
    assert seconds_to_failure(arm) == pytest.approx(true_seconds_to_failure(arm, 100), rel=0.03)


@pytest.mark.parametrize(("first", "speed"), [(START, 1000), (START, 1), (1.2e9, 300)])
def test_unix_seconds_keep_their_date_however_fast_they_are_replayed(arm, first, speed):
    steps = np.arange(0, 8000, 2)
    send_stamped(arm, (int(first) + steps).tolist(), steps / speed)
    assert arm.history()[-1].end == first + steps[-1]
    assert seconds_to_failure(arm) == pytest.approx(true_seconds_to_failure(arm, 8000), rel=0.03)


@pytest.mark.parametrize("stamps", ["jittering", "bunched"])
def test_uneven_stamps_give_the_true_time_left(arm, stamps):
    at = np.arange(3000)
    jitter = np.random.default_rng(0).uniform(0, 0.04, len(at))
    seconds = at / 20 + jitter if stamps == "jittering" else at // 4 / 5 + at % 4 / 1000
    send_stamped(arm, np.round(1e3 * (START + seconds)).tolist(), seconds)
    assert arm.history()[-1].totals["duration"] == pytest.approx(150, rel=0.01)
    assert seconds_to_failure(arm) == pytest.approx(true_seconds_to_failure(arm, 150), rel=0.01)


def test_the_forecast_follows_the_load_after_the_rate_has_fallen():
    part = PartAnalysis.begin(Plan(epochs=[Epoch.of(0, 0, STEEL | {"models": ["swt"]})]), 1e9)

    def run(rate, seconds, amplitude):
        samples = amplitude * np.resize(np.sin(np.arange(rate) * 2 * np.pi / rate), rate * seconds)
        before = part.result.life_used
        part.add_samples(
            samples[:, None], np.zeros(len(samples)), np.full(len(samples), 1 / rate), None
        )
        return (part.result.life_used - before) / seconds

    run(1000, 4 * 3600, 900), run(10, 3600, 900)
    risen = run(10, 3600, 1400)
    assert Forecaster(part, 0.8).forecast()["rate"] == pytest.approx(risen, rel=0.01)


def test_a_forecast_alert_closes_when_the_load_has_eased(database):
    arm = ChannelHarness(database, models=["swt"], due_within=2000)
    arm.stream(np.tile(CYCLE, 1000) * 2)
    assert arm.alerts(only_open=True) == [("forecast", "warning")]
    arm.stream(np.tile(CYCLE, 2000))
    assert arm.alerts() == [("forecast", "warning"), ("forecast", "cleared")]
    assert arm.alerts(only_open=True) == []


@pytest.mark.slow
def test_an_ordinary_morning_on_a_bridge_is_no_jump_of_the_rate(database):
    keys = {"material": "en1993:50", "models": ["stress_life"], "gate": 10}
    arm = ChannelHarness(
        database, {"history_interval": 600}, rate_jump=3, forecast_window=2_419_200, **keys
    )
    chance, crossing = np.random.default_rng(0), np.sin(np.arange(200) * np.pi / 200)
    for hour in range(4):
        weights = chance.lognormal(5, 0.5, 1800) * (chance.random(1800) < 0.1 * (1 + hour))
        arm.stream(np.outer(weights, crossing).ravel(), 6000)
    assert arm.channel()["life_used"] > 0
    assert arm.alerts() == []


@pytest.mark.parametrize("form", ["index", "zone", "series", "numpy", "python", "duration"])
def test_an_analysis_takes_dates_as_times(form):
    dates = pandas.date_range("2026-02-25T06:13:20", periods=5, freq="10ms")
    zoned = dates.tz_localize("UTC").tz_convert("Europe/Berlin")
    forms = {
        "index": dates,
        "zone": zoned,
        "series": zoned.to_series(),
        "duration": dates - dates[0],
    }
    forms |= {"numpy": dates.to_numpy("datetime64[ms]"), "python": list(dates.to_pydatetime())}
    by_date, by_number = Analysis(), Analysis()
    by_date.update([0, 5, 1, 4, 0], forms[form])
    by_number.update([0, 5, 1, 4, 0], START * (form != "duration") + np.arange(5) / 100)
    found, expected = (one.read().pending.cycles.tolist() for one in (by_date, by_number))
    assert np.array(found) == pytest.approx(np.array(expected), rel=0, abs=1e-6)
