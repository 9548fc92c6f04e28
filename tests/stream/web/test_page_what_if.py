"""The what-if dialog in Chromium."""

from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, Served, chromium, tab
from tests.support.monitors import feed, service_of, weather
from tests.support.requirements import needs


def test_it_advises_and_leaves_the_live_state_alone(tmp_path):
    needs(CHROMIUM, "Chromium is not on PATH")
    service = service_of(server={"clock": "event", "port": 0, "token": "s3cret"})
    feed(service, weather(0, gust_ms=30), at=60)
    before = service.view.ranking()
    with chromium() as browser, Served(service) as served, tab(browser) as page:
        page.goto(f"{served.url}/#device=L11")
        page.get_by_role("button", name="What if").click()
        answer = page.locator("#what-if-answer")
        page.get_by_label("Token").fill("s3cret")
        page.route("**/what-if", lambda route: route.fulfill(status=429), times=1)  # asks again
        page.get_by_role("button", name="Try again").click()
        expect(answer).to_contain_text("Close TIE, then open K12")

        with page.expect_request("**/what-if") as asked:
            page.get_by_role("button", name="Add weather").click()
        [change] = asked.value.post_data_json["changes"]
        assert change == {"type": "weather", "zone": None, "gust_ms": 25}

        page.get_by_role("button", name="Add switching").click()
        expect(answer).to_contain_text("88 customers (3 critical) would be left")
        page.screenshot(path=tmp_path / "what-if.png")
        page.locator("#what-if-switch input").fill("<b>x</b>")
        page.get_by_role("button", name="Add switching").click()
        expect(answer).to_contain_text("unknown device '<b>x</b>'")
    assert service.view.ranking() == before
