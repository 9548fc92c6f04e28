"""The built-in page in Chromium. Expected outages are those of the two-feeders case."""

import base64
import re
from contextlib import asynccontextmanager, contextmanager

import numpy as np
import pytest
from aiohttp import web
from playwright.sync_api import expect

from riskcore import build_network
from stream.runtime.service import Service
from stream.settings import ServiceSettings
from stream.web.server import build_app
from tests.support.browser import CHROMIUM, Served, chromium, tab
from tests.support.monitors import (
    NOON_S,
    encoded,
    feed,
    loading,
    service_of,
    switching,
    weather,
    work,
)
from tests.support.processes import free_port, running_gridrisk, wait_until
from tests.support.requirements import needs
from tests.support.workers import Api

STORM = weather(0, wind_ms=30), weather(0, "south", wind_ms=2), loading(0, "T13", 0.5)
CRITICAL, TRANSFER = (255, 85, 102), (77, 184, 255)


@pytest.fixture(scope="module")
def browser():
    needs(CHROMIUM, "Chromium is not on PATH")
    with chromium() as launched:
        yield launched


def stormy(port=0):
    service = service_of(server={"clock": "event", "port": port})
    feed(service, *STORM, at=0)
    feed(service, at=120)
    return service


def service_with(devices, loads, port=0):
    settings = ServiceSettings(server={"clock": "event", "port": port})
    sources = [{"id": "SUB", "node": "bus"}]
    return Service(build_network(devices=devices, loads=loads, sources=sources, settings=settings))


@contextmanager
def opened(browser, service, place="", **options):
    with Served(service) as served, tab(browser, **options) as page:
        page.goto(f"{served.url}/#{place}")
        yield served, page


def wait_drawn(page, what):
    expect(page.locator("#canvas")).to_have_attribute("data-drawn", what)


def search(page, text):
    """Types until there are matches, since the page does not repeat a search that timed out."""

    def has_matches():
        page.locator("#search").blur()
        page.fill("#search", text)
        expect(page.locator("#matches")).to_be_visible()
        return page.locator("#matches a").count()

    wait_until(has_matches, 120, f"matches for {text}")


def wait_painted(page, colour, is_painted=True):
    page.wait_for_function(
        """([[red, green, blue], wanted]) => {
            const canvas = document.getElementById("canvas");
            const pen = canvas.getContext("2d");
            const { data } = pen.getImageData(0, 0, canvas.width, canvas.height);
            return wanted === data.some((value, at) =>
                at % 4 === 0 && value === red && data[at + 1] === green && data[at + 2] === blue);
        }""",
        arg=[colour, is_painted],
        polling=100,
    )


def test_it_shows_the_danger_and_follows_events(browser):
    with opened(browser, stormy()) as (served, page):
        # L11 is the longer of the two overhead lines in the storm, and trips all of feeder B1.
        expect(page.locator(".headline")).to_contain_text(
            re.compile(r"Critical.*L11.*mainly from storm.*208 customers, ★ 3 critical")
        )
        ranking = [row["device"] for row in served.do(lambda service: service.view.ranking())]
        expect(page.locator("#ranking .name")).to_have_text(ranking)
        expect(page.locator("#alerts .row").first).to_contain_text(re.compile("L11.*Critical"))
        expect(page.locator("#weather .row").first).to_contain_text(re.compile("north.*30 m/s"))
        expect(page.locator("#timeline polyline")).to_be_attached()
        wait_painted(page, CRITICAL)

        page.locator("#ranking a", has_text="L11").focus()
        served.do(feed, weather(130, wind_ms=1), switching(130, "K12", "open"), at=130)
        expect(page.locator("#banners")).to_contain_text("85 customers without supply")
        expect(page.locator("#standing")).to_have_text("Live")
        expect(page.locator(":focus")).to_contain_text("L11")
        wait_painted(page, CRITICAL, False)
        served.do(feed, switching(140, "K12", "closed"), switching(140, "TIE", "closed"), at=140)
        served.do(feed, loading(140, "T21", 1.5), at=1100)
        expect(page.locator("#banners")).to_contain_text("TIE closes a loop")
        expect(page.locator(".headline .also.critical")).to_contain_text("OverloadT21")


def test_choosing_a_device_shows_who_loses_power_and_the_tie(browser):
    with opened(browser, stormy()) as (served, page):
        wait_drawn(page, "diagram 21")
        wait_painted(page, TRANSFER, False)
        page.keyboard.press("/")
        page.keyboard.type("c11\n")
        expect(page.locator("#device .group")).to_have_text(
            [
                "8 h123 customers ★ 1Wait for the repair",
                "1.5 h85 customers ★ 2Restored through tie TIE",
            ]
        )
        assert page.url.endswith("#device=C11")
        wait_painted(page, TRANSFER)

        # The terms follow readings and the outage follows switching.
        served.do(feed, loading(130, "C11", 0.75), at=130)
        expect(page.locator("#device")).to_contain_text("75% load")
        served.do(feed, switching(140, "TIE", "out_of_service"), at=140)
        expect(page.locator("#device .group")).to_have_text([re.compile("^8 h208 customers")])
        page.keyboard.press("Escape")
        expect(page.locator("#device")).to_be_hidden()
        page.go_back()
        expect(page.locator("#device h2")).to_have_text("C11")

        page.goto(f"{served.url}/#device=TIE")
        expect(page.locator("#device")).to_contain_text("it is out of service")
        page.goto(f"{served.url}/#device=nope&feeder=none")
        expect(page.locator("#device")).to_contain_text("no device with this id")
        expect(page.locator("#stage-note")).to_contain_text("no feeder")


def test_the_marks_say_what_happens_at_each_load():
    with Served(stormy()) as served:
        api = Api(int(served.url.rpartition(":")[2]))
        loads = api.get("/page/drawing")["loads"]

        def marks(device):
            nodes = base64.b64decode(api.get(f"/page/state?device={device}")["scene"]["nodes"])
            return {
                name: nodes[node] for name, node in zip(loads["id"], loads["node"], strict=True)
            }

        transfer, repair, unsupplied = 3, 4, 5
        assert marks("C11") == {"P11": repair, "P12": repair, "P13": transfer, "P21": 0, "P22": 0}
        served.do(feed, switching(130, "K21", "open"), at=130)
        assert marks("T21") == {"P11": 0, "P12": 0, "P13": 0, "P21": repair, "P22": unsupplied}
        assert "default-src 'none'" in api.request("/")[1]["Content-Security-Policy"]
        assert api.status("/page/drawing?feeder=none") == api.status("/page/static/none.js") == 404
        assert api.status("/page/drawing?view=globe") == 400


def test_the_drawing_pans_zooms_and_picks(browser):
    line = {"id": "L", "kind": "overhead", "from_node": "bus", "to_node": "a", "length_km": 1}
    service = service_with([line], [{"id": "P", "node": "a", "customers": 5, "average_kw": 9}])
    feed(service, weather(0, "default", wind_ms=1), at=0)
    with opened(browser, service) as (_, page):
        wait_drawn(page, "diagram 1")
        box = page.locator("#canvas").bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 100, y + 60)
        page.mouse.up()
        page.keyboard.press("ArrowDown")  # moves the drawing 80 px up
        page.mouse.move(x + 100, y - 20)
        expect(page.locator("#tooltip")).to_contain_text("Overhead line")
        page.mouse.click(x + 100, y - 20)
        expect(page.locator("#device h2")).to_have_text("L")
        page.keyboard.press("0")
        page.keyboard.press("+")
        page.mouse.move(x + 48, y)  # the load: half of 64 px, times 1.5
        expect(page.locator("#tooltip")).to_have_text("P5 customers · Out until repair")
        page.mouse.click(x, y + 100)
        expect(page.locator("#device")).to_be_hidden()
        page.keyboard.press("n")
        expect(page.locator("#device h2")).to_have_text("L")


def test_names_stay_text(browser):
    device, feeder, zone, load, site = (
        f"""<script>alert({n})</script>"'&#/../%41+<img src=x>""" for n in range(5)
    )
    devices = [
        {"id": "B", "kind": "breaker", "from_node": "bus", "to_node": "a", "feeder": feeder},
        {"id": device, "kind": "overhead", "from_node": "a", "to_node": "b", "length_km": 1},
    ]
    devices[1] |= {"weather_zone": zone, "area": zone}
    service = service_with(devices, [{"id": load, "node": "b", "customers": 7, "average_kw": 9}])
    feed(service, weather(0, zone, wind_ms=30), work(0, site, [device]), at=0)
    feed(service, at=60)
    with opened(browser, service) as (served, page):
        expect(page.locator("#weather .name").first).to_have_text(zone)
        expect(page.locator("#alerts .name").first).to_have_text(device)
        page.locator("#feeders a").click()
        expect(page.locator("#crumbs .name")).to_have_text(feeder)
        search(page, "alert(0)")
        page.locator("#matches a").click()
        for name in (device, feeder, zone, load, site):
            expect(page.locator("#device")).to_contain_text(name)
        served.do(feed, switching(70, "B", "open"), at=70)
        expect(page.locator("#banners")).to_contain_text(load)
        expect(page.locator("#faults .patrol")).to_contain_text(device)
        served.do(feed, {"type": "outage", "time": NOON_S + 80, "device": device}, at=80)
        expect(page.locator(".headline")).to_contain_text(f"{device} has failed")
        assert (page.locator("script").count(), page.locator("img").count()) == (1, 1)


def test_each_kind_of_doubt_has_a_banner(browser):
    service = service_of(server={"clock": "event", "port": 0})
    with Served(service) as served, tab(browser) as page:
        page.clock.install()
        page.goto(served.url)

        def says(text, is_stale):
            page.evaluate("dispatchEvent(new Event('hashchange'))")  # polls at once
            expect(page.locator("#banners")).to_contain_text(text)
            expect(page.locator("body.is-stale")).to_have_count(int(is_stale))

        says("No events yet", True)
        served.do(feed, weather(0, wind_ms=30), at=0)
        says("No loading data has arrived. No current weather for south.", False)
        expect(page.locator(".notices")).to_contain_text("Rain is not being reported")
        expect(page.locator(".notices")).not_to_contain_text("Wind")  # as the banner says that
        served.do(feed, at=86_400)
        says("The newest weather data is 24 h old", False)
        expect(page.locator("#weather")).to_contain_text(re.compile("north.*Expired"))
        page.clock.fast_forward(61_000)
        says("The event clock is not moving", True)

        served.do(Service.report_not_ready, "cut off from Kafka")
        says("may be out of date: cut off from Kafka", True)
        served.do(Service.suspend, "catching up")
        says("no results yet: catching up", True)
        expect(page.locator("#ranking a")).to_have_count(0)

        served.do(Service.take_up, [1], 4, np.array([False, True]))
        served.do(Service.report_caught_up)
        served.do(feed, *STORM, at=0)
        says("This worker holds 1 of 4 partitions", False)
        expect(page.locator("#feeders a").last).to_have_text("B1Not scored by this worker")

        page.route("**/page/state*", lambda route: None)  # requests now hang
        page.clock.run_for(1500)
        page.clock.fast_forward(7000)
        says("No contact with the server", True)


def test_a_warning_has_a_banner_and_the_page_is_not_live(browser):
    with opened(browser, stormy()) as (served, page):
        wait_drawn(page, "diagram 21")
        served.do(feed, at=125)
        expect(page.locator("#standing")).to_have_text("Live")
        expect(page.locator(".notices summary")).to_contain_text("Lightning is not being reported")
        served.do(Service.ingest, encoded([switching(125, "<img src=x>", "open")]))
        expect(page.locator(".banner.doubt li")).to_have_text(
            re.compile(r"^Since 12:02 UTC A switching event .*<img src=x>.*send the state again\.$")
        )
        expect(page.locator("#standing")).to_have_text("Risk may be wrong")
        assert page.locator("#banners img, .banner.topology").count() == 0


def test_a_dead_anemometer_shows_as_unknown_beside_the_rain(browser):
    service = stormy()
    feed(service, weather(4000, rain_mm_h=20), weather(4000, "south", wind_ms=2), at=4600)
    with opened(browser, service, "device=L11", height=1000) as (_, page):
        expect(page.locator(".banner.doubt")).to_contain_text("13:15 UTC Wind is unknown in north")
        expect(page.locator("#weather .row")).to_have_text(
            [
                "northWind unknownRain 20.0 mm/h · Lightning unknown · 10 min ago",
                "south2 m/sRain unknown · Lightning unknown · 10 min ago",
            ]
        )
        expect(page.locator(".term").nth(0)).to_contain_text("wind unknown, rain 20.0 mm/h")
        expect(page.locator(".term").nth(1)).to_contain_text("Lightningunknown")
        expect(page.locator("#banners")).not_to_contain_text("No current weather")


def test_it_goes_stale_without_the_server_and_redraws_the_next_network(browser):
    port = free_port()
    line = {"id": "NEW", "kind": "cable", "from_node": "bus", "to_node": "a", "length_km": 1}
    other = service_with([line], [{"id": "P", "node": "a", "customers": 1, "average_kw": 1}], port)
    feed(other, at=0)
    with tab(browser) as page:
        with Served(stormy(port)) as served:
            page.goto(served.url)
            wait_drawn(page, "diagram 21")
        expect(page.locator(".banner.stale")).to_contain_text("No contact with the server")
        expect(page).to_have_title(re.compile("^STALE"))
        with Served(other) as served:
            wait_drawn(page, "diagram 1")
            expect(page.locator(".banner.stale")).to_have_count(0)
            served.do(setattr, "monitor", stormy().monitor)
            wait_drawn(page, "diagram 21")


def test_it_works_on_a_phone_behind_a_path_prefix(browser):
    @asynccontextmanager
    async def under_prefix(service):
        app = web.Application()
        app.add_subapp("/grid/", build_app(service))
        runner = web.AppRunner(app, shutdown_timeout=1)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        yield f"http://127.0.0.1:{runner.addresses[0][1]}/grid/"
        await runner.cleanup()

    with Served(stormy(), under_prefix) as served, tab(browser, 360, 740, has_touch=True) as page:
        page.goto(served.url)
        page.locator("#ranking a").first.tap()
        expect(page.locator("#device h2")).to_have_text("L11")
        expect(page.locator("#canvas")).to_be_in_viewport()
        wait_drawn(page, "diagram 21")
        assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.timeout(900)  # the first large network has Numba compile the traversal
@pytest.mark.parametrize("feeders", [250, 1])
def test_a_large_network_opens_one_feeder_at_a_time(browser, feeders):
    size = 100_000 // feeders
    devices = [
        {
            "id": f"F{feeder}-{place}" if place else f"F{feeder}",
            "kind": "overhead" if place else "breaker",
            "from_node": f"{feeder}-{place - 1}" if place else "bus",
            "to_node": f"{feeder}-{place}",
            "length_km": 0.1 if place else None,
        }
        for feeder in range(feeders)
        for place in range(size)
    ]
    loads = [
        {"id": f"P{n}", "node": f"{n}-{size - 1}", "customers": n + 1, "average_kw": n + 1}
        for n in range(feeders)
    ]
    service = service_with(devices, loads)
    feed(service, weather(0, "default", wind_ms=25), at=0)
    with opened(browser, service) as (_, page):
        tiles = page.locator("#overview a")
        expect(tiles).to_have_count(min(feeders, 200))
        expect(tiles.first.locator(".name")).to_have_text(f"F{feeders - 1}")
        tiles.first.click()
        wait_drawn(page, f"diagram {size}")
        search(page, "F0-399")
        page.keyboard.press("Enter")
        expect(page.locator("#device")).to_contain_text("1 customer would lose power")
        expect(page.locator("#crumbs .name")).to_have_text("F0")
        assert page.locator("*").count() < 5000


def test_the_demo_serves_a_live_map(browser, tmp_path):
    api = Api(free_port())
    command = "demo", "--duration", 600, "--port", api.port
    with running_gridrisk(*command, log=tmp_path / "demo.log") as demo, tab(browser) as page:
        demo.wait_for(lambda: api.status("/") == 200)
        page.goto(api.url)
        wait_drawn(page, re.compile("^map"))
        expect(page.locator("#standing")).to_have_text("Live")
        page.get_by_role("link", name="Diagram").click()
        wait_drawn(page, re.compile("^diagram"))
