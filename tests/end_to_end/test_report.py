"""These tests open reports and live events in a real browser, and run their commands."""

import hashlib
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from support.browser import MARKUP, chart, send
from support.service import NEVER_SILENT, analyze, channel_table, run, succeed
from support.signals import analyse, road

HOSTILE = "</script><!--" + MARKUP.replace('"', "'")
STEEL = ["--unit", "microstrain", "--material", "bs080a42"]
CHARTS = ["The signal", "Life used over", "Rainflow", "Spectrum", "Which ranges", "Event 1"]


def open_report(page, path):
    """Opens a report, and returns its data."""
    page.goto(path.as_uri())
    expect(page.locator("body[data-drawn]")).to_be_attached()
    assert page.locator("main img, main b").count() == 0
    return json.loads(page.locator("#data").text_content())


def test_a_files_report_has_all_to_reproduce_it_and_prints(page, tmp_path):
    samples, bumps = road()
    rows = np.column_stack([np.arange(len(samples)) / 500, samples])
    path, report = tmp_path / "drive.csv", tmp_path / "report.html"
    np.savetxt(path, rows, delimiter=",", header=f"time,{HOSTILE}", comments="")
    (channel,) = analyze(path, *STEEL, "--kt", "1.2345678", "--report", report)
    (section,) = open_report(page, report)["sections"]
    expect(page.get_by_role("heading", level=1)).to_have_text(HOSTILE)
    for title in CHARTS:
        expect(chart(page, title).first.locator("svg").first).to_be_visible()
    assert section["channel"] == channel
    again = analyse(samples, **section["settings"][0]["values"])
    assert (
        again.life_used == channel["life_used"] == section["charts"]["history"]["lives"]["esd"][-1]
    )
    assert sum(section["charts"]["spectrum"]["count"]) <= channel["cycles"]
    assert np.sum(section["charts"]["matrix"]["counts"]).round(6) == channel["cycles"]
    assert max(section["trace"]["gauges"][0]["values"]) == samples.max()
    peaks = sorted(event["id"] for event in section["events"][:9])
    assert all(0 < peak - bump < 20 for peak, bump in zip(peaks, bumps, strict=True))
    text = page.locator("main").inner_text().replace("\xa0", " ")
    for words in ("kt = 1.2345678", "intrinsic_range = 270", "surfaces = 128", "0 rejected"):
        assert words in text
    assert hashlib.sha256(path.read_bytes()).hexdigest() in text
    assert not re.search("undefined|NaN|null", text)
    page.emulate_media(media="print")
    assert page.evaluate("document.querySelector('main').scrollWidth") <= 182 / 25.4 * 96 + 1
    assert 2 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 5


@pytest.mark.slow
def test_reports_without_a_model_or_a_clock_and_of_a_rosette(page, tmp_path):
    samples = road(3000, 2)[0]
    path, report = tmp_path / "hub.txt", tmp_path / "report.html"
    np.savetxt(path, np.column_stack([samples, np.roll(samples, 9), -samples / 3]))
    succeed("analyze", path, "--report", report)
    assert len(open_report(page, report)["sections"]) == 3
    expect(chart(page, "Cycles over time").first).to_contain_text("Sample")
    succeed("analyze", path, *STEEL, "--layout", "rosette-45", "--planes", 6, "--report", report)
    open_report(page, report)
    expect(chart(page, "Planes")).to_contain_text("largest range")
    assert not re.search("undefined|NaN|null", page.locator("main").inner_text())
    done = run("analyze", path, "--report", path)
    assert (done.returncode, "would overwrite the recording" in done.stderr) == (2, True)


@pytest.mark.slow
def test_a_glitch_is_found_from_its_alert_and_excluded(service, rig, page, tmp_path):
    samples = road(rate=200)[0]
    samples[11_000:11_004] = 30_000, -30_000, 30_000, -30_000
    table = channel_table(label=HOSTILE, overload=20_000, events=9, **NEVER_SILENT)
    service = service(table).start()
    send(rig(service.port), "rig/arm", samples)
    page.goto(service.http)
    page.get_by_role("link", name=re.compile("overloaded")).click()
    expect(chart(page, "Waveform")).to_have_attribute("aria-label", re.compile("range of 60,000"))
    rows = page.get_by_role("region", name="Events").locator("tbody tr")
    expect(rows.first).to_contain_text("overload")
    page.get_by_role("button", name="Exclude event…").click()
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("The life used went from")
    page.keyboard.press("Escape")
    expect(rows.first).not_to_contain_text("overload")
    config = ["--config", service.config]
    listed = json.loads(succeed("events", "arm", "--json", *config))["events"]
    assert listed == service.get("/api/v1/channels/arm/events").json()["events"]
    rows.nth(2).get_by_role("link").click()
    peak = f"peak of {listed[2]['peak']:,.0f}"
    expect(chart(page, "Waveform")).to_have_attribute("aria-label", re.compile(peak))
    with page.expect_download() as download:
        page.get_by_role("link", name="Report").click()
    download.value.save_as(tmp_path / "live.html")

    assert open_report(page, tmp_path / "live.html")["sections"][0]["channel"] == service.channel()
    for title in CHARTS:
        expect(chart(page, title).first.locator("svg").first).to_be_visible()
    expect(page.locator("main")).to_contain_text("Reason: A glitch")
    assert "Traceback" not in service.log()
    service.stop()

    succeed("exclude", "arm", "--event", listed[0]["id"], "--reason", "a kerb", *config)
    text = succeed("events", "arm", "--output", tmp_path / "mission.rsp", *config)
    assert text.splitlines()[2].split()[0] == str(listed[1]["id"])
    assert analyze(tmp_path / "mission.rsp")[0]["max_range"] < listed[0]["max_range"]
    succeed("report", "arm", "--output", tmp_path / "later.html", *config)
    assert len(open_report(page, tmp_path / "later.html")["sections"][0]["corrections"]) == 2
    for given, cause in [
        (["report", "leg", "--output", tmp_path / "x"], "did you mean 'arm'"),
        (["report", "arm", "--output", service.config], "would overwrite the configuration"),
        (["events", "arm", "--part", "nope"], "has no part 'nope'"),
        (["exclude", "arm", "--reason", "why"], "either both ends of a span, or an event"),
    ]:
        done = run(*given, *config)
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
