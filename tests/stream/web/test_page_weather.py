"""Weather by place and estimated loading on the page, in Chromium."""

import pytest
from playwright.sync_api import expect

from riskcore import build_network
from stream.runtime.service import Service
from stream.settings import ServiceSettings
from tests.stream.web.test_page import browser, opened, wait_drawn, wait_painted  # noqa: F401
from tests.support.monitors import feed, loading
from tests.support.places import at_point, chain, strike

STATION, STRIKE = (95, 212, 196), (245, 226, 122)
DEGREES = "lon", "lat"
CREDIT = "Weather data by Open-Meteo.com"


@pytest.mark.parametrize(
    ("axes", "west", "middle", "east", "beyond"),
    [
        (DEGREES, (179.8, 60), (180, 60), (-179.8, 60), (180, 60.36)),
        (("x", "y"), (1000, 500), (12_000, 500), (23_000, 500), (12_000, 40_500)),
    ],
)
def test_stations_and_strikes_are_drawn_and_listed(browser, axes, west, middle, east, beyond):  # noqa: F811
    service = chain([west, middle, east], axes=axes)
    reports = (
        at_point(0, middle, "<b>mast</b>", axes, gust_ms=24),
        at_point(-12_000, beyond, "North", axes, wind_ms=3),
    )
    feed(service, *reports, at=0)
    with opened(browser, service, "device=L1") as (served, page):
        wait_drawn(page, "map 2")
        wait_painted(page, STATION)
        panel, canvas = page.locator("#weather"), page.locator("#canvas")
        expect(panel).to_contain_text("<b>mast</b>24 m/s")
        expect(panel).to_contain_text("NorthExpired: 3.3 h oldStation 40 km away")
        expect(page.locator("#device")).to_contain_text("Wind from <b>mast</b>, 5.")
        expect(page.get_by_text("Recent strike", exact=True)).to_be_hidden()
        expect(page.get_by_text(CREDIT)).to_be_hidden()

        # The mast is at the middle of the network, and the other station is far to its north.
        page.click("#zoom-fit")
        canvas.hover()
        expect(page.locator("#tooltip")).to_have_text("<b>mast</b>Weather station · 24 m/s")
        canvas.hover(position={"x": canvas.bounding_box()["width"] / 2, "y": 12})
        expect(page.locator("#tooltip")).to_contain_text("wind unknown · 40 km away")

        wait_painted(page, STRIKE, False)
        served.do(
            feed,
            strike(1, [(6 * a - b) / 5 for a, b in zip(middle, beyond, strict=True)], axes),
            at=1,
        )
        wait_painted(page, STRIKE)
        expect(panel).to_contain_text("Recent strikes near 2 devices")
        expect(page.locator("#device")).to_contain_text("strike nearby at 12:00")
        expect(page.get_by_text("Recent strike", exact=True)).to_be_visible()


def test_open_meteo_is_credited(browser):  # noqa: F811
    service = chain([(0, 0), (1000, 0)], feeds=[{"topic": "hourly", "mapping": "open-meteo"}])
    with opened(browser, service) as (_, page):
        expect(page.get_by_role("link", name=CREDIT)).to_be_visible()


def test_an_estimated_loading_is_marked_as_one(browser):  # noqa: F811
    lines = [
        {"id": name, "kind": "cable", "from_node": one, "to_node": other}
        | {"length_km": 1, "rating_a": 100, "voltage_kv": 11}
        for name, one, other in ("Mab", "Ebc")
    ]
    load = {"id": "P", "node": "c", "customers": 1, "average_kw": 900}
    settings = ServiceSettings(server={"clock": "event", "port": 0}, loading={"allocate": True})
    service = Service(build_network(lines, [load], [{"id": "S", "node": "a"}], settings=settings))
    feed(service, loading(0, "M", 1.5), at=1800)
    with opened(browser, service, "device=E") as (_, page):
        expect(page.locator("#device")).to_contain_text("150% estimated")
        expect(page.locator("#device")).to_contain_text("The nearest meter is M")
        expect(page.locator("#alerts .row", has_text="(estimate)").locator(".name")).to_have_text(
            "E"
        )
