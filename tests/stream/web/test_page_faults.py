"""Faults and restoration on the page. The customers are sums from the networks' loads.csv."""

import base64
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from stream.web.page import marks
from stream.web.page.network_cache import NetworkCache
from stream.web.page.snapshot import snapshot
from tests.support.browser import CHROMIUM, Served, chromium, tab
from tests.support.monitors import NOON_S, feed, outage, service_of, switching, weather
from tests.support.requirements import needs
from tests.support.workers import Api


@pytest.fixture(scope="module")
def browser():
    needs(CHROMIUM, "Chromium is not on PATH")
    with chromium() as launched:
        yield launched


def stormy(folder=(), zone="north", **server):
    service = service_of(*folder, server={"clock": "event", "port": 0, **server})
    feed(service, weather(0, zone, wind_ms=30), at=0)
    feed(service, at=120)
    return service


def send(served, page, *events, at):
    served.do(feed, *events, at=at)
    page.evaluate("dispatchEvent(new Event('hashchange'))")  # polls at once


def test_a_fault_on_the_demo_is_shown_and_never_fed(browser):
    with Served(stormy(["demo"], "moor")) as served, tab(browser) as page:
        page.goto(served.url)
        expect(page.locator("#ranking")).to_contain_text("MOR-OH1")
        expect(page.locator("#faults-panel")).to_be_hidden()

        send(served, page, outage(130, "MOR-OH1"), at=130)
        expect(page.locator(".headline")).to_contain_text(
            re.compile("MOR-OH1 has failed.*556 customers off, ★ 2 critical. MOOR is taken as trip")
        )
        expect(page.locator(".tile").last).to_have_text("556Customers without supply")
        expect(page.locator("#alerts .row").first).to_have_text(
            "MOR-OH1MOORCriticalFault · since 12:02556 customers off ★ 2"
        )
        expect(page.locator("#legend .event:visible")).to_have_text(
            ["Fault", "Trip inferred", "Without supply", "Taken as off"]
        )
        expect(page.locator("#ranking > a", has_text="MOR-")).to_have_count(0)
        page.get_by_text("Not ranked").click()
        page.locator("#ranking a", has_text="MOR-OH5").click()
        expect(page.locator("#device")).to_contain_text("It is taken as off")
        page.locator("#ranking a", has_text="Failed").click()
        expect(page.locator("#device")).to_contain_text("It failed at 12:02")
        expect(page.locator("#device")).not_to_contain_text("chance")

        send(served, page, switching(140, "MOOR", "open"), at=140)
        expect(page.locator(".headline")).to_contain_text("MOOR has tripped")
        expect(page.locator("#feeders a").first).to_have_text(re.compile("^MOOR.*556 without"))
        expect(page.locator("#feeders a .mark").first).to_have_attribute("aria-label", "off")

        page.route("**/what-if", lambda route: route.abort())  # spares a process
        page.click("#what-if-open")
        answer = page.locator("#what-if-answer")
        expect(answer).to_contain_text("nothing has been checked")
        for device, state in ("IND-FU3", "failed"), ("TIE-RIDGE", "closed"):
            page.fill("#what-if-switch input", device)
            page.select_option("#what-if-switch select", state)
            with page.expect_request(
                lambda sent, name=device: name in (sent.post_data or "")
            ) as ask:
                page.get_by_role("button", name="Add switching").click()
        assert ask.value.post_data_json["changes"][0] == {"type": "outage", "device": "IND-FU3"}
        page.unroute("**/what-if")
        expect(page.locator("#what-if-dangers")).to_contain_text(re.compile("TIE-RIDGE.*MOR-OH1"))
        expect(page.locator("#what-if")).not_to_contain_text("Close MOOR")

        with page.expect_request("**/what-if"):
            page.route("**/what-if", lambda route: route.abort())
            send(served, page, outage(150, "VAL-OH5"), at=150)
        expect(answer).to_contain_text("Out of date: do not use")
        expect(answer.locator(".void[inert]")).to_be_visible()


def test_a_trip_gets_a_patrol_and_then_a_plan_that_never_looks_current_when_it_is_not(browser):
    with Served(stormy()) as served, tab(browser) as page:
        page.clock.install()
        page.goto(served.url)
        panel, void = page.locator("#faults"), page.locator("#faults .void .steps")
        send(served, page, switching(130, "B1", "open"), at=130)
        expect(page.locator(".headline")).to_contain_text(re.compile("B1 has opened.*planned"))
        panel.locator(".patrol a").first.click()  # the longer overhead line in the storm
        expect(page.locator("#device")).to_contain_text(re.compile("L11.*Number 1 to patrol"))

        send(served, page, outage(140, "L11"), at=140)
        expect(panel.locator(".steps li")).to_have_text(
            [
                re.compile("^Open K11By hand"),
                re.compile("^Open K12By hand"),
                re.compile("^Close B1.*120 customers backP11$"),
                re.compile("^Close TIE.*85 customers back, ★ 2 criticalP13$"),
            ]
        )
        expect(panel).to_contain_text(re.compile("Advice only.*3 customers left off"))
        expect(panel).to_contain_text("Power flow: not checked")

        held = []
        page.route("**/api/v1/faults", lambda route: held.append(route), times=1)
        send(served, page, switching(150, "K11", "open"), at=150)
        expect(panel).to_contain_text("Out of date: do not use. The faults or the switch state")
        expect(void).to_be_visible()
        expect(panel.locator("button")).to_have_count(0)
        held[0].fulfill(status=503, json={"error": "<b>busy</b>"})
        expect(panel).to_contain_text("It could not be fetched (<b>busy</b>)")
        page.clock.fast_forward(2000)
        expect(panel.locator(".steps li")).to_have_count(3)
        expect(void).to_have_count(0)

        page.route("**/page/state*", lambda route: route.abort())
        page.clock.fast_forward(2000)
        expect(panel).to_contain_text("The live state is stale")
        expect(void).to_be_visible()


def test_a_device_has_steps_to_play_and_reliefs_before_it_fails(browser):
    service = stormy(token="s3cret")
    with Served(service) as served, tab(browser) as page:
        asked, polls = [], []
        page.on("request", lambda request: "page/state" in request.url and polls.append(request))
        page.on("request", lambda request: "page/failure" in request.url and asked.append(request))
        page.goto(f"{served.url}/#device=L11")
        relief = page.locator("[data-advice=relief]")
        relief.get_by_role("button", name="Work it out").click()
        expect(relief).to_contain_text("this needs the token")
        page.get_by_role("button", name="Play in What if").click()
        progress = page.locator(".progress")
        expect(progress).to_have_text("L11 fails0 customers back so far")
        for key in ["Enter", "ArrowRight", "ArrowRight", "ArrowRight", "ArrowRight"]:
            page.keyboard.press(key)
        expect(progress).to_contain_text("Step 4 of 4: Close TIE205 customers back so far, ★ 2")
        page.keyboard.press("ArrowLeft")
        expect(progress).to_contain_text(
            "Close B1120 customers back so farBack with this step: P11"
        )
        expect(page.locator("#crumbs")).to_contain_text("supply after 3 steps")
        page.get_by_label("Token").fill("s3cret")
        page.get_by_role("button", name="Try again").click()
        expect(page.locator("#what-if-answer tbody tr").first).to_contain_text("Customers off088")
        expect(page.locator("#what-if .danger")).to_have_count(0)
        expect(relief).to_contain_text("Close TIE, then open K12.")
        assert 1 <= len(asked) < len(polls)

        page.route("**/what-if", lambda route: route.abort())  # spares a process
        page.keyboard.press("Escape")
        relief.get_by_role("button", name="Try").click()
        expect(page.locator("#what-if-changes li")).to_contain_text(["TIE closed", "K12 opened"])
        page.keyboard.press("Escape")

        page.route("**/page/relief*", lambda route: route.abort())
        page.get_by_role("button", name="Play in What if").click()
        send(served, page, switching(130, "TIE", "out_of_service"), at=130)
        expect(page.locator("#what-if .danger")).to_contain_text("The plan has changed")
        page.keyboard.press("Escape")
        expect(page.locator("#crumbs")).to_have_text("Whole network")

        page.get_by_role("link", name="Customer-minutes").click()
        rows = sorted(
            served.do(lambda s: s.view.ranking()), key=lambda r: -r["expected_customer_minutes"]
        )
        expect(page.locator("#sorts [aria-current]")).to_have_text("Customer-minutes")
        assert page.locator("#ranking .name").all_inner_texts()[:8] == [
            r["device"] for r in rows[:8]
        ]


def test_the_marks_follow_inferred_trips_and_played_steps():
    service = stormy()
    feed(service, outage(130, "L11"), outage(130, "T22", planned=True), at=130)
    with Served(service) as served:
        api = Api(int(served.url.rpartition(":")[2]))
        drawing = api.get("/page/drawing")

        def read(scene, *devices):
            by_device = dict(
                zip(drawing["devices"]["id"], base64.b64decode(scene["devices"]), strict=True)
            )
            nodes = base64.b64decode(scene["nodes"])
            return [by_device[d] for d in devices], [nodes[at] for at in drawing["loads"]["node"]]

        def play(**body):
            return api.request("/page/played", json.dumps(body).encode())

        off, back = marks.UNSUPPLIED, marks.RESTORED
        assert drawing["loads"]["id"] == ["P11", "P12", "P13", "P21", "P22"]
        assert read(api.get("/page/state")["scene"], "L11", "B1", "L12", "T22", "TIE") == (
            [marks.FAILED, marks.TRIP_INFERRED, marks.TAKEN_AS_OFF, marks.PLANNED, marks.OPEN],
            [off, off, off, 0, 0],
        )
        steps = [["open", "K11"], ["open", "K12"], ["close", "B1"], ["close", "TIE"]]
        for done, loads in (2, [off, off, off]), (3, [back, off, off]), (4, [back, off, back]):
            scene = json.loads(play(steps=steps[:done])[2])
            assert read(scene, "K12") == ([marks.OPEN], [*loads, 0, 0])
        assert play(steps=[["open", "none"]])[0] == play(steps=[], feeder="none")[0] == 404
        assert play(steps=[["melt", "K11"]])[0] == 400
        assert play(steps=[["open", "K11"]] * 100_000)[0] == 413
        assert api.status("/page/failure?device=none") == 404


def test_a_feeder_with_customers_off_comes_before_a_critical_one():
    service = stormy()
    feed(service, outage(130, "T22"), at=130)
    shown = snapshot(service, NetworkCache(service.view.network), None, None)
    assert [(row["feeder"], row["level"], row["customers_off"]) for row in shown["feeders"]] == [
        ("B2", "off", 40),
        ("B1", "critical", 0),
    ]


def test_a_worker_shows_who_is_off_on_the_feeders_of_others():
    service = stormy()
    service.monitor.reset(np.array([name == "B2" for name in service.view.network.feeders.names]))
    feed(service, outage(130, "L11"), at=130)
    shown = snapshot(service, NetworkCache(service.view.network), None, None)
    assert [fault["device"] for fault in shown["faults"]["faults"]] == ["L11"]
    assert shown["status"]["customers_off"] == 208


def test_only_a_change_voids_advice():
    service = stormy()
    cache = NetworkCache(service.view.network)

    def version_after(*events):
        feed(service, *events, at=events[-1]["time"] - NOON_S)
        return snapshot(service, cache, None, None)["supply_version"]

    first = version_after(outage(130, "L11"), switching(131, "B1", "closed"))
    repeats = switching(132, "B1", "closed"), switching(132, "TIE", "open"), outage(133, "L11")
    assert [version_after(event) for event in repeats] == [first] * 3
    # Advice that was made while K12 was open must not pass for that of the state before.
    assert version_after(switching(140, "K12", "open"), switching(141, "K12", "closed")) != first
