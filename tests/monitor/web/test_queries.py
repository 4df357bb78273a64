"""This module tests the query routes and /metrics against counts made by other means."""

import csv
import io

import numpy as np
import pytest
import rainflow
from prometheus_client.parser import text_string_to_metric_families

from strainwatch.monitor.schemas.health import Health
from strainwatch.monitor.views.part_view import PartView
from strainwatch.monitor.views.trace import trace_of
from strainwatch.storage import archive
from support.corrections import RATE, ChannelHarness, time_of
from support.databases import both_databases
from support.signals import noise

QUIET, LOUD = noise(58_000, 500), noise(60_000, 1000, seed=1) + 300
SIGNAL = np.concatenate([QUIET, LOUD])  # the first 58,000 end with a minute of the clock
FORMULA = '=HYPERLINK("x");+1;@a,\n-2'


@pytest.fixture
def arm(database):
    models = ["swt", {"name": "ifd", "id": "-ifd"}]
    return ChannelHarness(database, label=FORMULA, models=models).stream(SIGNAL, 2000)


def csv_rows(response):
    assert response.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(response.text)))


def pages(get, path, key):
    while path:
        page = get(path).json()
        yield page[key]
        path = page["next"]


@both_databases
def test_the_matrix_and_the_spectrum_hold_the_cycles_that_another_counter_finds(arm):
    get = arm.api()
    ranges, means, counts = np.array([cycle[:3] for cycle in rainflow.extract_cycles(SIGNAL)]).T
    cells = [cell for page in pages(get, "matrix?limit=700", "matrix") for cell in page]
    assert sum(cell["count"] for cell in cells) == counts.sum() == arm.channel()["cycles"]
    for cell in cells[::40]:
        inside = (cell["range_low"] <= ranges) & (ranges < cell["range_high"])
        inside &= (cell["mean_low"] <= means) & (means < cell["mean_high"])
        assert counts[inside].sum() == cell["count"]
    for band in get("spectrum").json()["spectrum"]:
        assert counts[ranges >= band["range_low"]].sum() == band["cumulative"]


def test_the_crossings_are_near_those_of_the_samples(arm):
    found = arm.api()("crossings").json()["crossings"]
    assert 40 < len(found) <= 101
    for row in found:
        # The matrix knows a peak only to half a cell, which is a sixteenth of its size.
        near = (row["level"] + np.linspace(-1, 1, 21) * (abs(row["level"]) + 500) / 16)[:, None]
        true = np.sum((SIGNAL[:-1] < near) & (SIGNAL[1:] >= near), axis=1)
        assert true.min() - 1 <= row["count"] <= true.max() + 1


@both_databases
def test_spans_of_time_divide_the_cycles_and_the_history(arm):
    get, boundary = arm.api(), time_of(len(QUIET))
    before, after = (
        get(f"spectrum?{span}").json()["spectrum"]
        for span in (f"end={boundary - 1}", f"start={boundary}")
    )
    assert before[-1]["cumulative"] + after[-1]["cumulative"] == arm.channel()["cycles"]
    assert before[0]["range_low"] <= np.ptp(QUIET) < after[0]["range_low"]
    assert get(f"matrix?start={boundary + 9e5}").json() == {
        "unit": "microstrain",
        "angle": None,
        "is_partial": False,
        "matrix": [],
        "next": None,
    }

    whole = get("history").json()["history"]
    paged = list(pages(get, "history?limit=7", "history"))
    assert (len(whole), [len(page) for page in paged]) == (20, [7, 7, 6])
    assert [row for page in reversed(paged) for row in page] == whole
    assert get(f"history?start={boundary}&end={boundary + 61}").json()["history"] == whole[10:12]


def test_a_forecast_for_a_span_takes_the_load_of_that_span(arm):
    get, rows = arm.api(), arm.history()
    now, then = (
        get(f"forecast?{span}").json()["forecast"][0] for span in ("", f"end={rows[9].start}")
    )
    lives = [row.totals["models"]["swt"]["life_used"] for row in rows]
    assert now["rate"] == pytest.approx((lives[19] - lives[9]) / 600, rel=0.1)
    assert then["rate"] == pytest.approx((lives[9] - lives[0]) / 540, rel=0.1)
    assert then["to_failure"]["seconds"] == pytest.approx((1 - lives[-1]) / then["rate"])


def test_csv_has_the_same_figures_and_no_formula(arm):
    get = arm.api()
    for key in ("history", "matrix", "spectrum", "crossings", "forecast"):
        (row,), (as_json,) = (
            csv_rows(get(f"{key}?format=csv&limit=1")),
            get(f"{key}?limit=1").json()[key],
        )
        numbers = {name: value for name, value in as_json.items() if isinstance(value, float)}
        assert {name: float(row[name]) for name in numbers} == numbers != {}
    assert 'rel="next"' in get("matrix?format=csv&limit=1").headers["link"]
    assert csv_rows(get("forecast?format=csv"))[1]["model"] == "'-ifd"
    assert float(csv_rows(get("crossings?format=csv"))[0]["level"]) < 0
    channel = csv_rows(get("/api/v1/channels?format=csv"))[0]
    assert channel["label"] == "'=HYPERLINK(\"x\");'+1;'@a, -2"
    assert float(channel["models.-ifd.life_used"]) == arm.channel()["models"]["-ifd"]["life_used"]


def test_an_empty_channel_an_earlier_part_and_bad_options(arm):
    get, cycles = arm.api(), arm.channel()["cycles"]
    arm.correct("reset")
    for key in ("history", "matrix", "spectrum", "crossings"):
        assert get(key).json()[key] == []
        assert len(get(f"{key}?format=csv").text.splitlines()) == 1
    old = get("parts").json()["parts"][0]["id"]
    assert get(f"spectrum?part={old}").json()["spectrum"][-1]["cumulative"] == cycles
    for route in ("spectrum", "mission", "report"):
        missing = get(f"../b/{route}?part={old}")
        assert missing.status_code == 404
        assert missing.json() == {"detail": f"channel 'b' has no part {old!r}"}
    for span in ("start=2026-02-25T07:13+01:00", "end=now+2h"):
        assert get(f"matrix?{span}").status_code == 200
    for bad in ("start=noon", "start=now&end=now-1h", "limit=0", "format=xls", "from=now"):
        assert get(f"matrix?{bad}").status_code == 422


def test_the_matrix_follows_a_correction(arm):
    get = arm.api()
    assert get("spectrum").json()["spectrum"][0]["range_low"] > 5000
    arm.exclude(len(QUIET), len(SIGNAL))
    assert get("spectrum").json()["spectrum"][-1]["cumulative"] == arm.channel()["cycles"]


def test_metrics(arm):
    arm.index += 50
    arm.stream([np.nan, 50_000, -50_000] * 99).wait(9)
    text = arm.api(Health(healthy=True, problems=[], halted=[], lag=2.5))("/metrics").text
    found = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    models = arm.channel()["models"]
    assert 'strainwatch_life_used{channel="arm",model="swt"}' in text
    assert found["strainwatch_life_used", "arm", "-ifd"] == models["-ifd"]["life_used"]
    assert found["strainwatch_rejected_samples", "arm"] == 99
    assert found["strainwatch_missing_samples", "arm"] == 50
    assert found[("strainwatch_lag_seconds",)] == 2.5
    assert found[("strainwatch_outbox_depth",)] == arm.sql("SELECT count(*) FROM outbox") >= 3
    assert found[("strainwatch_commit_seconds_count",)] >= len(SIGNAL) / 2000


def test_the_charts_data_fits_the_part(database):
    amplitude, arm = 3000, ChannelHarness(database, models=["coffin_manson"])
    arm.stream(np.resize(amplitude * np.sin(np.arange(20) * np.pi / 10), 6000))
    arm.index += 10 * RATE
    arm.stream([0, amplitude, -amplitude, 0]).wait(9)
    get = arm.api()
    charts, channel = get("/dashboard/channels/arm/charts").json(), arm.channel()
    assert charts["gaps"] == [[time_of(5999), time_of(7000)]]
    assert np.sum(charts["matrix"]["counts"]) == pytest.approx(channel["cycles"])
    # Coffin and Manson's curve of the material: Δε/2 = σf/E·(2N)^b + εf·(2N)^c.
    reversals = 2 / np.array(charts["life"]["costs"]["coffin_manson"][:20])
    strain = 1505 / 210_000 * reversals**-0.144 + 0.176 * reversals**-0.4
    assert 2e6 * strain == pytest.approx(charts["life"]["ranges"][:20], rel=1e-3)
    loop = charts["loops"][0]
    assert np.ptp(loop["strain"]) == pytest.approx(2 * amplitude)
    stress = np.ptp(loop["stress"]) / 2  # on the cyclic curve
    strength = 1505 / 0.176**0.36
    assert stress / 210_000 + (stress / strength) ** (1 / 0.36) == pytest.approx(amplitude / 1e6)
    (trace,) = get("/dashboard/channels/arm?seconds=30").json()["trace"]["gauges"]
    assert trace["values"][-5:] == [None, 0, amplitude, -amplitude, 0]


def test_a_trace_ends_at_its_commit_though_the_archive_has_since_been_joined(database):
    arm = ChannelHarness(database, models=["swt"]).stream(QUIET[:2000])
    view = PartView(database, "arm")
    (before,) = trace_of(view, 10)["gauges"]
    arm.stream(QUIET[2000:15_000], 100)
    assert archive.list_chunks(database, "arm")[0].length > 3000
    (after,) = trace_of(view, 10)["gauges"]
    assert after["values"][-100:-1].tolist() == before["values"][-100:-1].tolist()


def test_the_list_shows_each_channel_as_its_own_route_does(arm):
    def check():
        listed = get("/api/v1/channels").json()["channels"]
        assert listed == [get(f"/api/v1/channels/{name}").json() for name in ("arm", "b")]
        return listed[0]

    get = arm.api()
    assert check()["health"] == "ok"
    # As an earlier version stored it, before and after the channel has halted.
    arm.sql("UPDATE parts SET summary = json_remove(summary, '$.excluded', '$.stream.stalled')")
    assert check()["excluded"] == 0
    arm.start(kt=2)
    assert (check()["health"], check()["stream"]["stalled"]) == ("halted", [])


def test_a_trace_draws_no_line_back_in_time_where_undated_blocks_come_in_a_burst(database):
    arm = ChannelHarness(database, models=["swt"])
    for index in range(0, 1000, 200):
        block = {"run": "r", "index": index, "rate": RATE, "samples": QUIET[index:][:200].tolist()}
        arm.queue("arm", block).wait(0.1 if index < 600 else 5)
    (trace,) = arm.api()("/dashboard/channels/arm?seconds=30").json()["trace"]["gauges"]
    is_drawn = ~np.isnan(np.array(trace["values"], float))
    assert is_drawn.sum() > 100  # its reversals
    assert np.diff(trace["times"])[is_drawn[1:] & is_drawn[:-1]].min() >= 0


@pytest.mark.parametrize("years", [-20, 20])
def test_one_wild_timestamp_stretches_no_chart(database, years):
    arm = ChannelHarness(database, models=["swt"]).stream(QUIET[:20_000])
    block = {"run": "r", "index": arm.index, "rate": RATE, "samples": LOUD[:500].tolist()}
    arm.send("arm", block | {"time": time_of(arm.index) + years * 3.15e7})
    arm.index += 500
    get = arm.stream(QUIET[20_000:40_000]).api()
    charts = get("/dashboard/channels/arm/charts?seconds=0").json()
    times = [*charts["history"]["times"], *charts["trace"]["gauges"][0]["times"]]
    times += np.ravel(charts["gaps"] + charts["idle"]).tolist()
    assert charts["trace"]["has_wrong_times"]
    assert time_of(0) <= min(times) < max(times) <= time_of(arm.index)
    assert charts["history"]["lives"]["swt"][-1] == arm.channel()["life_used"]
    assert charts["added"]["samples"] == arm.index
    start, end = time_of(0) - 25 * 3.15e7, time_of(0) + 25 * 3.15e7
    preview = get(f"/dashboard/channels/arm/exclusion?start={start}&end={end}").json()
    assert preview["extremes"][1] == pytest.approx(LOUD[:500].max())  # it is removed too
