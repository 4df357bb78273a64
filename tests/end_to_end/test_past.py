"""These tests look at a channel's past in a real browser: ranges of time, parts and corrections."""

import re
import signal
from urllib.parse import parse_qs

import numpy as np
import pytest
from playwright.sync_api import expect

from strainwatch.monitor.common.times import from_iso, iso
from support.browser import chart, cut_texts, drag_across, send
from support.corrections import time_of
from support.firefox import firefox
from support.servers import wait_for
from support.service import NEVER_SILENT, channel_table
from support.signals import noise, road

QUIET, ROUGH = noise(12_000, 200), road(12_000, 3, rate=200)[0]
NEXT_DAY = 86_400 * 100  # samples
TABLES = "[storage]\nhistory_interval = 10\n" + channel_table(models=["swt"], **NEVER_SILENT)


@pytest.fixture
def arm(service, rig):
    """A service whose channel had two quiet minutes, and two rough ones a day later."""
    service = service(TABLES).start()
    service.gauge = rig(service.port)
    for samples, run, first in ((QUIET, "a", 0), (ROUGH, "b", NEXT_DAY)):
        for at in range(0, len(samples), 1000):
            send(
                service.gauge,
                "rig/arm",
                samples[at : at + 1000],
                at,
                run=run,
                time=time_of(first + at),
            )
    service.counted(24_000)
    return service


def span_in(url, keys=("from", "to")):
    query = parse_qs(url.partition("?")[2])
    return [
        float(query[key][0]) if key in ("start", "end") else from_iso(query[key][0]) for key in keys
    ]


def test_one_range_governs_the_page_by_touch_and_in_the_viewers_zone(arm, phone):
    page = phone
    page.goto(f"{arm.http}/#/channel/arm")
    events = page.get_by_role("region", name="Events").locator("tbody tr")
    expect(events.first).to_contain_text("2026-02-26")
    page.get_by_role("button", name="Local time").tap()
    page.get_by_label(re.compile("^Start .(Calcutta|Kolkata)")).fill(
        "2026-02-25T11:43:20"
    )  # 06:13:20 UTC
    page.get_by_label(re.compile("^End")).fill("2026-02-25T11:45:19")
    page.get_by_role("button", name="Show", exact=True).tap()
    extremes = f"from {QUIET[:11_901].min():,.0f} to {QUIET[:11_901].max():,.0f}"
    for _ in range(2):
        expect(chart(page, "Trace")).to_have_attribute("aria-label", re.compile(extremes))
        assert span_in(page.url) == [time_of(0), time_of(11_900)]
        page.reload()
    expect(events.first).to_contain_text("2026-02-25 11:4")
    expect(chart(page, "Trace")).to_contain_text("11:44")
    expect(chart(page, "Spectrum")).to_have_attribute(
        "aria-label", re.compile(r"about 1,[2-6]\d\d$")
    )
    for link in ("Report", "Rainflow matrix as CSV"):
        href = page.get_by_role("link", name=link).get_attribute("href")
        assert span_in(href, ("start", "end")) == span_in(page.url)
    assert cut_texts(page) == []

    drag_across(page, "Trace", 0.25, 0.5, by_touch=True)
    expect(page.get_by_label("Time range")).to_have_value("chosen")
    wait_for(lambda: page.evaluate("1") and span_in(page.url)[0] > time_of(0), "the zoom")
    assert np.subtract(span_in(page.url), time_of(0)) == pytest.approx([29.75, 59.5], abs=1)
    page.go_back()
    page.get_by_label("Time range").select_option("3600")
    expect(events.first).to_contain_text("2026-02-26")
    drag_across(page, "Waveform", 0.2, 0.6, by_touch=True)
    expect(page.get_by_role("button", name="Reset zoom")).to_be_visible()


def test_zooms_stay_idle_time_closes_up_and_an_exclusion_is_shown_first(arm, page):
    page.goto(f"{arm.http}/#/channel/arm")
    expect(chart(page, "Spectrum").locator("svg").first).to_be_visible()
    drag_across(page, "Spectrum", 0.2, 0.6)
    drag_across(page, "Waveform", 0.2, 0.6)
    expect(page.get_by_role("button", name="Reset zoom")).to_have_count(2)
    zoom = chart(page, "Spectrum").evaluate("chart => chart.layout.xaxis.range")
    send(arm.gauge, "rig/arm", 2 * ROUGH[:3000], 12_000, run="b", time=time_of(NEXT_DAY + 12_000))
    expect(chart(page, "Spectrum")).to_have_attribute(
        "aria-label", re.compile(r"about [6-9],|about 1\d,")
    )
    assert chart(page, "Spectrum").evaluate("chart => chart.layout.xaxis.range") == zoom

    latest = time_of(NEXT_DAY + 14_999)
    # The page gets its latest time in another request than its charts.
    expect(page.locator("input[name=to]")).to_have_value(iso(time_of(NEXT_DAY + 15_000))[:19])
    page.get_by_role("button", name="Exclude…").click()  # the waveform's zoom has no say in it
    assert from_iso(page.get_by_label("From (UTC)").input_value()) == pytest.approx(
        latest - 10, abs=0.01, rel=0
    )
    page.keyboard.press("Escape")
    page.get_by_label("Close up idle time").check()
    page.get_by_label("Time range").select_option("all")
    expect(chart(page, "Trace")).to_contain_text("without its idle times")
    drag_across(page, "Life used", 0.75, 0.99)
    expect(page.get_by_label("Time range")).to_have_value("chosen")
    start, end = span_in(page.url)
    assert time_of(NEXT_DAY) < start < end == pytest.approx(latest, abs=0.01, rel=0)

    page.get_by_role("button", name="Exclude…").click()
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text(
        re.compile(r"removes about [\d,]+ samples.*% of the life\.(?! ⚠)")
    )
    page.get_by_label("Reason").fill("a test")
    page.get_by_label("To (UTC)").fill("2030-01-01")
    expect(dialog).to_contain_text("still to come")
    assert arm.channel()["excluded"] == 0
    told = int(re.search(r"about ([\d,]+) samples", dialog.inner_text())[1].replace(",", ""))
    page.keyboard.press("Enter")
    expect(dialog).to_contain_text("press Undo")
    assert arm.channel()["excluded"] == pytest.approx(told, rel=0.01)
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Undo correction 1").click()
    page.keyboard.press("Enter")
    expect(dialog).to_contain_text("Undid correction 1")
    assert arm.channel()["excluded"] == 0


def test_an_earlier_part_keeps_its_own_record_and_a_stale_dialog_makes_no_other(service, rig, page):
    service = service(
        channel_table(models=["swt"], overload=2000, serial="first", **NEVER_SILENT)
    ).start()
    send(rig(service.port), "rig/arm", ROUGH)
    service.counted(len(ROUGH))
    (event,) = (alert["event"] for alert in service.alerts() if alert["kind"] == "overload")
    page.goto(f"{service.http}/#/channel/arm")
    page.get_by_role("button", name="Replace part…").click()
    service.post(
        "/api/v1/channels/arm/corrections",
        json={"kind": "reset", "reason": "by another", "serial": "second"},
    )
    page.keyboard.type("cracked")
    service.process.send_signal(signal.SIGSTOP)
    try:
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text("can no longer be cancelled")
        expect(page.get_by_role("button", name="Cancel")).to_be_disabled()
    finally:
        service.process.send_signal(signal.SIGCONT)
    expect(page.get_by_role("dialog")).to_contain_text("has been replaced meanwhile")
    page.get_by_role("button", name="Cancel").click()

    parts = page.get_by_role("region", name="Parts").locator("tbody tr")
    expect(parts).to_have_text(
        [re.compile("^secondpresent"), re.compile(r"^firstreplaced.*\d%.*Report")]
    )
    expect(page.locator("main")).not_to_contain_text("overload")
    page.goto(f"{service.http}/#/channel/arm/event/{event}")
    expect(page.get_by_role("heading", level=1)).to_have_text("arm replaced")
    expect(page.locator("main")).to_contain_text("was overloaded")
    expect(chart(page, "Trace")).to_have_attribute(
        "aria-label", re.compile(f"to {ROUGH.max():,.0f}")
    )
    expect(page.get_by_role("button", name=re.compile("Exclude|Replace|Undo"))).to_have_count(0)


def test_a_rosettes_page_keeps_its_cycles_and_matrix_on_the_worst_plane(service, rig, page):
    keys = {"layout": "rosette-45", "field": ["a", "b", "c"], "models": ["swt"], "despike": "off"}
    service = service(channel_table(**keys, **NEVER_SILENT)).start()
    gauge, cycle = rig(service.port), np.sin(np.arange(20) * np.pi / 10).round(6)
    for index, strains, degrees in (
        (0, np.tile(1500 * cycle, 2000), -42),
        (40_000, 1650 * cycle, 21),
    ):
        angles = np.radians(np.array([0, 45, 90]) - degrees)
        send(
            gauge,
            "rig/arm",
            np.outer(np.cos(angles) ** 2 - 0.3 * np.sin(angles) ** 2, strains),
            index,
        )
    service.counted(40_020)
    page.goto(f"{service.http}/#/channel/arm")
    cycles = re.compile(r"2,001(\.5)? cycles (of up to 3,000 µε )?on the plane at −42°")
    expect(chart(page, "Rainflow")).to_have_attribute("aria-label", cycles)
    expect(page.locator(".answer").first).to_contain_text(cycles)
    expect(page.locator(".answer", has_text="Worst plane")).to_contain_text(
        re.compile(
            "Worst plane−42°.*3,300 µε, is on the plane at 21°"
            ".*Principal strains at the peak: 1,650 µε along 21°"
        )
    )
    expect(chart(page, "Planes")).to_contain_text("−60°")
    expect(chart(page, "Planes")).not_to_contain_text(re.compile("120|300"))


@pytest.mark.slow
def test_the_pages_work_in_firefox(arm, tmp_path):
    (tmp_path / "arm.html").write_bytes(arm.get("/api/v1/channels/arm/report").content)
    with firefox(tmp_path) as window:
        window.go(arm.http)
        window.click("a.row")
        window.wait("document.querySelectorAll('.chart .main-svg').length >= 18")
        window.click("[aria-label='Zoom out']")
        window.wait("document.querySelector('[aria-label^=\"Trace: from\"]')")
        window.click("[data-key='Exclude…']")
        window.wait("document.querySelector('dialog').textContent.includes('removes about')")
        window.go((tmp_path / "arm.html").as_uri())
        window.wait("'drawn' in document.body.dataset")
