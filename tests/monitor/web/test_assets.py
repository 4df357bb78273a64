"""These tests check the routes and metrics of assets, and the reports of a span."""

import json
import re

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import ValidationError

from strainwatch.monitor.common.formatting import percent
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.engine.recovery import read_recent_record
from support.corrections import RATE, STEEL, ChannelHarness, damage_of, time_of
from support.databases import both_databases
from support.engine import EngineHarness
from support.loads import GLITCH
from support.signals import analyse, noise

ODD = 'Bridge "A/7" \\ ü'
LOAD = np.round(1000 * np.sin(np.arange(6000) * np.pi / 10))


class Fleet(ChannelHarness):
    def start(self):
        shared = STEEL | {"models": ["swt"], "usage": {"field": "km", "unit": "km"}, "asset": "{1}"}
        tables = [
            shared | {"topic": f"f/+/{at}", "name": f"{{1}}-{at}", "tags": {"at-end": at}}
            for at in ("front", "rear")
        ]
        return self.run(
            {"channels": [*tables, {"name": "arm", "topic": "arm", "asset": ODD, "serial": 17}]}
        )

    def drive(self, scales):
        for at in range(0, len(LOAD), 200):
            for topic, scale in scales.items():
                message = {
                    "run": "r",
                    "index": at,
                    "time": time_of(at),
                    "rate": RATE,
                    "km": at / 200,
                }
                self.queue(
                    f"f/{topic}", message | {"samples": (scale * LOAD[at : at + 200]).tolist()}
                )
            self.wait(0)
        return self


@pytest.fixture
def fleet(database):
    return Fleet(database).drive({"a/front": 1, "a/rear": 3, "b/front": 2, "b/rear": 1.5})


def data_of(answer):
    assert answer.status_code == 200, answer.text
    return json.loads(re.search(r'id="data">(.*?)</script>', answer.text)[1])


@both_databases
def test_assets_are_ranked_and_filtered_by_tag(fleet):
    get, worst = fleet.api(), fleet.channel("a-rear")
    first, second, third = get("/api/v1/assets").json()["assets"]
    assert (first["name"], first["channels"], first["worst_channel"]) == (
        "a",
        ["a-rear", "a-front"],
        "a-rear",
    )
    assert (first["life_used"], first["usage"]) == (worst["life_used"], worst["usage"])
    assert first["seconds_to_failure"] == worst["forecast"]["to_failure"]["seconds"]
    assert (second["name"], third["name"], third["life_used"], third["health"]) == (
        "b",
        ODD,
        None,
        "no data",
    )
    by_front = get("/api/v1/assets?tag=at-end=front").json()["assets"]
    assert [asset["channels"] for asset in by_front] == [["b-front"], ["a-front"]]
    for query, names in {
        "asset=b&tag=at-end": ["b-front", "b-rear"],
        "tag=at-end=": [],
        "asset=c": [],
    }.items():
        assert [one["name"] for one in get(f"/api/v1/channels?{query}").json()["channels"]] == names


def test_metrics_have_the_assets_whatever_their_names(fleet):
    def samples(query):
        families = text_string_to_metric_families(fleet.api()(f"/metrics{query}").text)
        return {family.name: [(s.labels, s.value) for s in family.samples] for family in families}

    found, worst = samples(""), fleet.channel("a-rear")
    assert found["strainwatch_asset_life_used"][0] == ({"asset": "a"}, worst["life_used"])
    assert ({"channel": "arm", "asset": ODD, "serial": "17"}, 1) in found[
        "strainwatch_channel_info"
    ]
    left = {"channel": "a-rear", "unit": "km", "level": "failed"}, worst["usage"]["to_failure"]
    assert left in found["strainwatch_usage_left"]
    infos = samples("?tag=at-end=rear")["strainwatch_channel_info"]
    assert [labels["tag_at_end"] for labels, _ in infos] == ["rear"] * 2


def test_an_assets_report_has_its_parts_and_is_found_by_any_name(fleet):
    get = fleet.api()
    data = data_of(get("/api/v1/assets/a/report"))
    assert [section["channel"]["name"] for section in data["sections"]] == ["a-rear", "a-front"]
    answer = get("/api/v1/assets/Bridge%20%22A%2F7%22%20%5C%20%C3%BC/report")
    assert data_of(answer)["asset"]["name"] == ODD
    assert (
        answer.headers["content-disposition"]
        == 'attachment; filename="Bridge__A_7_____-report.html"'
    )
    assert get("/api/v1/assets/c/report").status_code == 404
    for route in ("assets/a", "channels/arm"):
        assert get(f"/api/v1/{route}/report?start=9&end=8").status_code == 422


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"asset": "{1}"}, "asset has {1}, but topic has no such"),
        ({"tags": {"a b": "c"}}, "the key 'a b' should be"),
        ({"asset": "a\nb"}, "one line of text"),
        ({"usage": {"unit": "km"}}, "give the counter's field"),
        ({"usage": {"unit": "km", "topic": "arm"}}, "another series"),
        ({"usage": {"unit": "km", "topic": "x/+"}}, "as many wildcards"),
        ({"yearly_growth": 3}, "2% is 0.02"),
    ],
)
def test_a_wrong_key_is_explained(keys, cause):
    with pytest.raises(ValidationError, match=re.escape(cause)):
        Config.model_validate({"channels": [{"name": "arm", "topic": "arm", **keys}]})


def test_a_command_that_counts_the_journal_sees_what_the_service_shows(database):
    keys = {
        "asset": "a",
        "tags": {"b": "c"},
        "usage": {"field": "c", "unit": "h"},
        "inspect_at": 0.1,
    }
    keys |= {"field": "a", "reference_field": "b", "yearly_growth": 0.02, "models": ["swt"]}
    arm, load = ChannelHarness(database), noise(30_000, 700)
    arm.saves_each_count = False
    arm.start(**keys).stream(np.column_stack([load, load, np.arange(30_000) / 100]))
    shown = arm.channel()
    assert None not in (shown["response_change"], shown["usage"]["to_failure"])
    assert read_recent_record(Config(), database, "arm").part.summary == shown


@both_databases
def test_a_report_of_a_span_has_only_that_span(database):
    quiet, rough = noise(24_000, 300), noise(12_000, 1200)
    arm = ChannelHarness(database, models=["swt"], asset="rig", storage={"history_interval": 10})
    arm.stream(quiet).stream(rough).correct("reset")
    arm.stream(quiet)
    first, (old, _) = time_of(24_000), arm.api()("parts").json()["parts"]
    for samples, span in ((quiet, f"end={first - 0.005}"), (rough, f"start={first}")):
        (section,) = data_of(arm.api()(f"report?part={old['id']}&{span}"))["sections"]
        assert max(section["trace"]["gauges"][0]["values"]) == samples.max()
        assert section["charts"]["added"]["samples"] == section["trace"]["samples"] == len(samples)
        alone = damage_of(samples, models=["swt"])
        assert section["charts"]["added"]["life_used"] == pytest.approx(
            alone["life_used"], rel=0.01
        )
        assert np.sum(section["charts"]["matrix"]["counts"]) == pytest.approx(
            alone["cycles"], rel=0.01
        )
        assert all((event["time"] >= first) == (samples is rough) for event in section["events"])
    whole, spanned = (
        data_of(arm.api()(f"/api/v1/assets/rig/report?{q}")) for q in ("", f"start={first}")
    )
    assert (len(whole["sections"]), len(whole["asset"]["replaced"])) == (1, 1)
    assert [bool(section["ended"]) for section in spanned["sections"]] == [False, True]


def test_a_finished_tests_report_has_its_last_forecast(database):
    arm = ChannelHarness(database, models=["swt"]).stream(2 * LOAD)
    left = arm.channel()["forecast"]["to_failure"]
    (section,) = data_of(arm.wait(60).api()("report"))["sections"]
    assert (section["channel"]["forecast"]["unknown"], section["last_forecast"]["to_failure"]) == (
        "silent",
        left,
    )


def test_a_trace_lacks_an_excluded_glitch_breaks_at_every_gap_and_has_each_epochs_scale(database):
    arm = ChannelHarness(database, models=["swt"], storage={"history_interval": 10})
    arm.stream(LOAD[:600]).stream(GLITCH).exclude(600, 800)
    arm.start(models=["swt"], scale=2).correct("carry-on")
    for run in range(1, 61):  # more gaps than the part notes itself
        message = {"run": str(run), "index": 0, "time": time_of(0) + 600 * run, "rate": RATE}
        arm.send("arm", message | {"samples": (LOAD[:200] / 2).tolist()})
    (section,) = data_of(arm.api()("report"))["sections"]
    times, values = (
        np.array(section["trace"]["gauges"][0][key], float) for key in ("times", "values")
    )
    assert (
        np.nanmax(values[times < time_of(800)]) == np.nanmax(values[times > time_of(800)]) == 1000
    )
    assert np.diff(times)[~np.isnan(np.diff(values))].max() < 1
    assert len(section["charts"]["idle"]) == 60


def rosette(strains, degrees, poisson=0.3):
    """Returns what a 45° rosette reads under a uniaxial stress along a direction."""
    angles = np.radians(np.array([0, 45, 90]) - degrees)
    return np.outer(strains, np.cos(angles) ** 2 - poisson * np.sin(angles) ** 2)


@pytest.mark.parametrize("larger_first", [False, True])
def test_a_rosettes_matrix_is_of_its_worst_plane_alone(database, larger_first):
    cycle = np.round(np.sin(np.arange(20) * np.pi / 10), 6)
    parts = [rosette(np.tile(1500 * cycle, 2000), -42), rosette(1650 * cycle, 21)]
    samples = np.concatenate(parts[:: -1 if larger_first else 1])
    keys = {"layout": "rosette-45", "models": ["swt"], "despike": "off"}
    arm = (
        ChannelHarness(database, field=["a", "b", "c"], **keys)
        .stream(samples[:20])
        .stream(samples[20:])
    )
    assert (arm.channel()["angle"], arm.channel()["models"]["swt"]["angle"]) == (21, -42)
    on_plane = analyse(samples, **STEEL | keys).pending.on_plane(-42).cycles["range"].max()
    loops = arm.api()("/dashboard/channels/arm/charts").json()["loops"]
    assert np.ptp(loops[0]["strain"]) == pytest.approx(3000, rel=0.01)
    for _ in range(2):
        matrix = arm.api()("matrix").json()
        assert (matrix["angle"], matrix["matrix"][0]["range_low"] <= on_plane) == (-42, True)
        assert matrix["matrix"][0]["range_high"] < 3300
        assert sum(cell["count"] for cell in matrix["matrix"]) == pytest.approx(2001, abs=2)
        arm.correct("recompute")


def test_a_recompute_puts_the_whole_matrix_on_the_plane_that_has_become_the_worst(database):
    keys = {"layout": "rosette-45", "models": ["swt"], "field": ["a", "b", "c"], "planes": 12}
    arm = (
        ChannelHarness(database, **keys)
        .stream(rosette(np.tile(LOAD, 2), 0))
        .stream(rosette(2 * LOAD, 60))
    )

    def charts():
        found = arm.api()("/dashboard/channels/arm/charts").json()
        return found["plane"], round(np.sum(found["matrix"]["counts"]), -2)

    assert charts() == ({"angle": 60, "is_partial": True}, 300)
    arm.correct("recompute")
    assert charts() == ({"angle": 60, "is_partial": False}, 900)


def test_a_correction_that_was_meant_for_a_replaced_part_is_refused(database):
    arm = ChannelHarness(database).stream(LOAD)
    (part,) = arm.api()("parts").json()["parts"]
    first, second = (arm.order("reset", part=part["id"]) for _ in range(2))
    assert (arm.finish(first).state, arm.finish(second).state) == ("applied", "refused")
    assert len(arm.api()("parts").json()["parts"]) == 2


@pytest.mark.parametrize(
    ("share", "text"), [(0.9996, "99.96%"), (0.999999, "99.99%"), (1, "100.0%"), (0.0018, "0.18%")]
)
def test_a_percentage_has_two_digits_and_is_never_rounded_up_to_the_whole(share, text):
    assert percent(share) == text


@pytest.mark.parametrize("has_pattern", [False, True])
def test_a_new_template_on_a_topic_does_not_take_over_its_channel(database, has_pattern):
    axle, message = {"topic": "fleet/+/data", "field": "axle"}, {"axle": 1, "frame": 2}
    frame = {"topic": "fleet/+/data", "field": "frame", "name": "{1}-frame"}
    fleet = EngineHarness(database, axle).send("fleet/t1/data", message)
    fleet.restart(frame, axle | {"name": "{1}-axle"} if has_pattern else axle)
    fleet.send("fleet/t1/data", message).send("fleet/t2/data", message)
    samples = {name: fleet.channel(name)["samples"] for name in fleet.names()}
    second = "t2-axle" if has_pattern else "t2"
    assert samples == {"t1": 2, "t1-frame": 1, second: 1, "t2-frame": 1}


def test_a_topic_that_is_read_for_a_counter_still_gets_its_own_channel(database):
    usage = {"topic": "fleet/+/cab", "field": "odo", "unit": "km"}
    axle = {"topic": "fleet/+/axle", "name": "{1}-axle", "usage": usage}
    fleet = EngineHarness(database, axle, {"topic": "fleet/+/cab", "field": "strain"})
    fleet.send("fleet/t1/axle", "1").send("fleet/t1/cab", {"odo": 5, "strain": 3})
    assert sorted(fleet.names()) == ["t1", "t1-axle"]


def test_a_matrix_says_when_a_change_of_plane_within_one_row_has_cost_it_cycles(database):
    keys = {"layout": "rosette-45", "models": ["swt"], "field": ["a", "b", "c"], "planes": 12}
    arm = ChannelHarness(database, **keys).stream(rosette(LOAD[:1000], 0))
    assert arm.api()("matrix").json()["is_partial"] is False
    arm.stream(rosette(2 * LOAD[:400], 60)).stream(rosette(2 * LOAD[:400], 60))
    assert (len(arm.history()), arm.api()("matrix").json()["is_partial"]) == (1, True)
