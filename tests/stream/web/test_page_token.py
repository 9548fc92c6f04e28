"""The page's prompt for the read token, in Chromium."""

from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, Served, chromium, tab
from tests.support.monitors import feed, service_of, weather
from tests.support.requirements import needs


def test_it_asks_once_and_then_works():
    needs(CHROMIUM, "Chromium is not on PATH")
    service = service_of(server={"clock": "event", "port": 0, "read_token": "s3/cret"})
    feed(service, weather(0, gust_ms=30), at=60)
    with chromium() as browser, Served(service) as served, tab(browser) as page:
        page.goto(served.url)
        page.get_by_label("Read token").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_text("The server refused that token.")).to_be_visible()
        page.get_by_label("Read token").press_sequentially("s3/cret")
        page.keyboard.press("Enter")
        expect(page.locator("a.row").first).to_be_visible()

        page.reload()
        page.get_by_role("button", name="What if").click()
        expect(page.locator("#what-if-answer")).to_contain_text("Close TIE, then open K12")
        expect(page.get_by_label("Read token")).to_have_count(0)
