"""These tests use the overview of a fleet, its alerts and the sign-in page, in a real browser."""

import json
import re
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect

from support.browser import MARKUP, chart, cut_texts, send
from support.servers import wait_for
from support.service import NEVER_SILENT, channel_table, run, succeed

SINE = np.round(np.sin(np.arange(500) * np.pi / 10), 6)
ASSET = MARKUP.replace("%{x}", "{1}")


def fleet_tables(asset="{1}"):
    keys = {"asset": asset, "usage": {"field": "km", "unit": "km"}, "models": ["swt"]}
    return "".join(
        channel_table(
            f"{{1}}-{at}", topic=f"fleet/+/{at}", tags={"position": at}, **keys, **NEVER_SILENT
        )
        for at in ("axle", "frame")
    )


def drive(service, gauge, amplitudes, kilometres=12):
    """Sends a sine of this amplitude on each topic, for so many kilometres."""
    for topic, amplitude in amplitudes.items():
        for km in range(kilometres):
            send(gauge, f"fleet/{topic}", amplitude * SINE, km * len(SINE), km=km)
    for name in (topic.replace("/", "-") for topic in amplitudes):
        wait_for(
            lambda name=name: service.channel(name).get("samples") == kilometres * len(SINE), name
        )


@pytest.mark.parametrize("kind", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def test_a_fleet_is_ranked_paused_reported_and_refitted_on_a_phone(
    service, rig, phone, request, kind, tmp_path
):
    storage = (
        f'[storage]\nurl = "{request.getfixturevalue("postgresql_url")}"\n'
        if kind != "sqlite"
        else ""
    )
    service, page = service(storage + fleet_tables(ASSET)).start(), phone
    loads = {"t1/axle": 1500, "t1/frame": 1000, "t2/axle": 1200, "t2/frame": 2500}
    drive(service, rig(service.port), loads)
    page.goto(service.http)
    first, second = (ASSET.replace("{1}", truck) for truck in ("t2", "t1"))
    left = service.channel("t2-frame")["usage"]["to_critical"]
    expect(page.locator(".group .name strong")).to_have_text([first, second])
    expect(page.locator(".group").first).to_contain_text(
        f"{float(f'{left:.3g}'):,.0f} km to critical"
    )
    assert cut_texts(page) == []
    page.get_by_label("Tag").select_option("position=axle")
    expect(page.locator("a.row strong").first).to_have_text("t1-axle")
    expect(page.locator(".group .name strong")).to_have_text([second, first])

    buttons = page.get_by_role("group", name=first)
    buttons.get_by_role("button", name="Pause").tap()
    expect(page.locator("a.row").last).to_contain_text("paused")
    expect(page.locator("a.row").last).to_contain_text("last sample ")
    assert [service.channel(name)["paused"] for name in ("t2-frame", "t1-axle")] == [True, False]
    buttons.get_by_role("button", name="Report…").tap()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").tap()
    download.value.save_as(tmp_path / "truck.html")
    buttons.get_by_role("button", name="Replace parts…").tap()
    page.get_by_label("Reason").fill("overhaul")
    page.get_by_label("serial number").fill(MARKUP)
    page.get_by_role("button", name="Replace", exact=True).tap()
    expect(page.get_by_role("dialog")).to_contain_text("Began a new part")
    assert [service.channel(f"t2-{at}")["serial"] for at in ("axle", "frame")] == [MARKUP] * 2

    page.goto((tmp_path / "truck.html").as_uri())
    expect(page.locator("body[data-drawn]")).to_be_attached()
    lead = page.locator("article").first
    expect(lead.get_by_role("heading", level=1)).to_have_text(first)
    expect(lead).to_contain_text(
        re.compile(r"most worn part is t2-frame, with [\d.]+% .* km or \d")
    )
    expect(chart(page, "Life used over time").first).to_contain_text("t2-axle")
    assert not re.search("undefined|NaN|null|false", page.locator("main").inner_text())
    assert page.locator("main img, main b").count() == 0


def test_the_pages_name_the_part_that_is_next_and_the_kilometres_without_samples(
    service, rig, page, tmp_path
):
    tables = fleet_tables().replace('"fleet/+/frame"', '"fleet/+/frame"\nprior_life = 0.3')
    service = service(tables).start()
    gauge = rig(service.port)
    drive(service, gauge, {"t1/axle": 2500, "t1/frame": 1200})
    for km in range(12, 16):  # the odometer has run on for 20 km while the logger was off
        index, time = km * len(SINE), 4e9 + km * len(SINE) / 100
        send(gauge, "fleet/t1/frame", 1200 * SINE, index, km=km + 20, time=time, rate=100)
    wait_for(lambda: service.channel("t1-frame")["usage"]["total"] == 35, "the odometer")
    page.goto(service.http)
    expect(page.locator(".group")).to_contain_text("for t1-axle")
    expect(page.locator("a.row", has_text="t1-frame")).to_contain_text("check its usage")
    report = tmp_path / "t1.html"
    succeed("report", "t1", "--output", report, "--config", service.config)
    page.goto(report.as_uri())
    lead = page.locator("article").first
    expect(lead).to_contain_text("t1-axle is the next to reach 100%")
    expect(lead).to_contain_text("t1-frame was not measured for 20 km of 35 km")
    expect(lead).to_contain_text("t1-frame is assumed to have used 30.0% of its life")


def test_a_time_in_the_hour_that_autumn_repeats_keeps_its_meaning(service, browser):
    service = service(fleet_tables()).start()
    times = [1_792_888_200, 1_792_891_800]  # 02:30 on 25 October 2026, before and after the change
    with closing(browser.browser.new_context(timezone_id="Europe/Berlin")) as context:
        page = context.new_page()
        page.goto(service.http)
        found = page.evaluate(
            """async (times) => {
              const main = document.querySelector("script[type=module]").src;
              const { fromTimestamp: parse, timestamp, useLocalZone } =
                await import(new URL("format.js", main));
              useLocalZone(true);
              return times.map((time) => [timestamp(time), parse(timestamp(time), time)]);
            }""",
            times,
        )
    assert found == [["2026-10-25 02:30:00.000", time] for time in times]


def test_the_commands_take_assets_and_tags(service, rig, tmp_path):
    service = service(fleet_tables()).start()
    drive(service, rig(service.port), {"t1/axle": 1500, "t1/frame": 1000, "t2/axle": 2500})
    config = "--config", service.config
    assert re.search(
        r"\nt2 .*t2-axle +11 km +[\d,.]+ km to critical.*\nt1 ", succeed("status", *config)
    )
    shown = json.loads(succeed("status", "--json", "--tag", "position=frame", *config))
    assert [asset["channels"] for asset in shown["assets"]] == [["t1-frame"]]
    assert "t2" not in succeed("status", "--asset", "t1", *config)
    assert succeed("pause", "t1", *config).count("is paused") == 2
    assert [one["paused"] for one in service.get("/api/v1/assets").json()["assets"]] == [
        False,
        True,
    ]
    succeed("resume", "t1-*", *config)
    assert service.channel("t1-axle")["paused"] is False
    assert succeed("reset", "t1", "--serial", "007", "--reason", "new", *config).count("007") == 2
    succeed("report", "t1", "--from", "2026-01-01", "--output", tmp_path / "t1.html", *config)
    assert (tmp_path / "t1.html").read_text().count('"Serial number":"007"') == 2
    for arguments, cause in [
        (["pause", "t3"], "did you mean 't"),
        (["status", "--tag", "position=cab"], "no channel has"),
        (["reset", "t1", "--serial", " ", "--reason", "x"], "--serial: should be one line"),
        (
            ["report", "t1", "--from", "now", "--to", "now-1d", "--output", tmp_path / "x.html"],
            "ends before",
        ),
    ]:
        done = run(*arguments, *config)
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


def test_acknowledging_closes_only_what_was_meant_and_can_be_undone(service, rig, page):
    names = ["truck1", "truck10", "truck2"]
    service = service(
        "".join(channel_table(n, models=["swt"], prior_life=0.9, **NEVER_SILENT) for n in names)
    ).start()

    def open_alerts():
        return [alert["channel"] for alert in service.alerts() if alert["open"]]

    page.goto(service.http)
    expect(page.locator(".alerts h2")).to_contain_text("9")
    box = page.get_by_role("button", name=re.compile("^Acknowledge: ")).first.bounding_box()
    page.mouse.move(box["x"] + 9, box["y"] + 9)
    for count in (1, 2):  # the second click comes once the next alert has moved up
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)
        expect(page.locator(".alerts h2")).to_contain_text("8")
    page.get_by_role("button", name="Undo").click()
    expect(page.locator(".alerts h2")).to_contain_text("9")

    page.get_by_role("searchbox").fill("truck1")
    page.get_by_role("button", name="Acknowledge all").click()
    expect(page.get_by_role("dialog")).to_contain_text(
        re.compile("3 alerts.*1 of them is critical")
    )
    assert len(open_alerts()) == 9
    page.get_by_role("dialog").get_by_role("button", name="Acknowledge").click()
    expect(page.locator(".alerts h2")).to_contain_text("0 of 6")
    assert set(open_alerts()) == {"truck10", "truck2"}
    page.get_by_role("button", name="Undo").click()
    expect(page.locator(".alerts h2")).to_contain_text("3 of 9")


def test_order_figures_and_search_are_true_and_survive_reload_and_back(service, rig, page):
    priors = {"worn": 0.9996, "late": 0.85, "early": 0.79, "stuck": 0.0018}
    tables = [
        channel_table(f"part-{n}", models=["swt"], prior_life=p, **NEVER_SILENT)
        for n, p in priors.items()
    ]
    long_label = "Weld between the left longitudinal member and the rear cross member"
    tables += [
        channel_table(f"spare-{n}", label=long_label, models=["swt"], **NEVER_SILENT)
        for n in range(30)
    ]
    service = service("".join(tables)).start()
    gauge, load = rig(service.port), np.tile(1500 * SINE, 8)
    for name in ("late", "early"):
        send(gauge, f"rig/part-{name}", load)
    send(gauge, "rig/part-stuck", np.concatenate([load[:200] / 5, np.full(30_000, 7.0)]))
    service.counted(30_000, "part-stuck")
    page.set_viewport_size({"width": 1280, "height": 700})
    page.goto(service.http)
    rows = page.locator("a.row")
    page.get_by_label("Order").select_option("time")
    # Of the two with a forecast, the one that is further from failure shows the shorter time.
    expect(rows.nth(0)).to_contain_text(re.compile(r"part-worn.*99\.96%"))
    expect(rows.nth(1)).to_contain_text(re.compile("part-early.*to critical"))
    expect(rows.nth(2)).to_contain_text(re.compile("part-late.*to failure"))
    assert cut_texts(page) == []
    page.get_by_role("searchbox").fill("unsure part")
    expect(rows).to_have_text([re.compile(r"part-stuck.*0\.18%\?.*its gauge is faulty")])

    page.get_by_role("searchbox").fill("")
    page.get_by_label("Groups").select_option("name")
    page.get_by_role("button", name=re.compile("^spare")).click()
    page.get_by_role("searchbox").fill("spare")
    expect(rows).to_have_count(30)
    rows.nth(25).scroll_into_view_if_needed()
    position = page.evaluate("scrollY")
    page.reload()
    expect(rows.nth(25)).to_be_in_viewport()
    rows.nth(25).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(long_label)
    page.go_back()
    expect(page.get_by_role("searchbox")).to_have_value("spare")
    expect(rows.nth(25)).to_be_in_viewport()
    assert page.evaluate("scrollY") == position > 0
    page.goto(f"{service.http}/#/channel/part-stuck")
    expect(page.locator(".answer").first).to_contain_text("0.18%?")
    expect(page.locator("main")).not_to_contain_text("stopped growing")


def test_a_browser_signs_in_and_is_asked_again_when_the_token_changes(service, page):
    service = service('token = "the-first-token"\n' + channel_table()).start()
    page.goto(f"{service.http}/#/channel/arm")
    expect(page.locator("main")).to_contain_text("token under [http]")
    for token, expected in (
        ("a-wrong-token", "not the service's token"),
        ("the-first-token", "Life used"),
    ):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text(expected)
    assert page.evaluate("document.cookie") == ""
    with page.expect_download():
        page.get_by_role("link", name="Report").click()

    service.stop()
    service.configure('token = "the-second-token"\n' + channel_table())
    service.start()
    page.get_by_label("Token").fill("the-second")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.wait_for_timeout(6000)
    assert requests == []
    page.keyboard.type("-token\n")
    expect(page.get_by_role("heading", level=1)).to_have_text("arm")
