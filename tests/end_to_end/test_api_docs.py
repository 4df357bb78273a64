from playwright.sync_api import expect, sync_playwright

from support.needs import program
from support.service import channel_table


def test_the_api_page_works_without_the_internet(service):
    chromium = program("chromium")
    service = service(channel_table(label="<img src=x onerror=alert(1)>")).start()
    requested = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: requested.append(request.url))
        page.goto(service.http)
        page.get_by_role("link", name="API").click()
        page.get_by_text("List Channels").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text(
            "<img src=x onerror=alert(1)>"
        )
    assert [url for url in requested if not url.startswith((service.http, "data:"))] == []
