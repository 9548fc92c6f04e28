"""Pollers when a service, or delivery, fails or asks them to wait."""

import asyncio
import gzip
import time
from email.utils import formatdate

import pytest

from stream.feeds.sources import Metar
from tests.support.processes import free_port
from tests.support.weather_services import Answer, metar, weather_services

FAULTS = {
    "answered 500": Answer(500),
    "give it a contact": Answer(403),
    "not whole JSON": Answer(200, b"<html>Sign in</html>", {"Content-Type": "text/html"}),
    "whole JSON": Answer(200, b'[{"icaoId": "NE'),
    "JSON": Answer(200, b"[" * 100_000),
    "cut short": Answer(200, b"[", {"Content-Length": 99}),
    "over 8 MiB": Answer(200, gzip.compress(b" " * (9 << 20)), {"Content-Encoding": "gzip"}),
    "no station within 50 km": Answer(204),
    "raise events.station_range_km": Answer(200, []),
    "holds no weather": Answer(200, {"error": "busy"}),
    "again and again": Answer(302, b"", {"Location": "/api/data/metar"}),
}


@pytest.fixture(autouse=True)
def _a_station(services):
    services.metars = [metar("NEAR", 7.83, 48.37)]


@pytest.mark.parametrize("said", FAULTS)
def test_a_fault_that_lasts_is_a_finding_until_it_ends(rig, services, said):
    rig.start("metar")
    rig.poll()
    succeeded_s = rig.now_s
    services.answer("/api", FAULTS[said])
    for _ in range(3):
        assert rig.down == ""
        assert rig.poll(800) == []
    assert said in rig.down
    assert rig.metric("gridrisk_poll_last_success_timestamp_seconds") == succeeded_s
    services.answers.clear()
    rig.poll(800)
    assert rig.down == ""
    counted = ("polls", "poll_errors", "polled_events")
    assert [rig.metric(f"gridrisk_{name}_total") for name in counted] == [5, 3, 1]


@pytest.mark.parametrize("name", ["nws", "open-meteo"])
@pytest.mark.parametrize("body", [[], {}, None, "text", [[]], {"hourly": 1, "properties": []}])
def test_a_reply_without_a_forecast_is_a_finding(rig, services, name, body):
    for path in "/gridpoints", "/v1":
        services.answer(path, Answer(200, body))
    rig.start(name)
    assert rig.poll() == []
    assert "missing" in rig.down
    assert "crashed" not in rig.down


def test_a_feed_that_has_never_worked_is_a_finding_at_once(rig):
    rig.start("metar", url=f"http://127.0.0.1:{free_port()}")
    rig.poll()
    assert "cannot be reached" in rig.down


@pytest.mark.parametrize("time_s", ["noon", None, 1e11, 1e15])
def test_a_bad_row_is_a_finding_and_costs_no_other_station(rig, services, time_s):
    services.metars.append(metar("WILD", 7.9, 48.4, obsTime=time_s))
    rig.start("metar")
    assert "NEAR" in {event["station"] for event in rig.poll()}
    assert [finding.code for finding in rig.pollers.findings()] == ["rejected_reports"]


def test_errors_back_off_with_jitter_and_success_ends_that(rig, services):
    services.answer("/api", Answer(500))
    rig.start("metar")
    rig.poll()
    waits_s = [rig.wait_for_request_s(5) for _ in range(9)]
    for wait_s, least_s in zip(waits_s, [240, 480] + [600] * 7, strict=True):
        assert least_s <= wait_s <= 1.2 * least_s + 5
    assert len(set(waits_s[2:])) > 1
    services.answers.clear()
    rig.wait_for_request_s(5)
    assert rig.wait_for_request_s() == 120


@pytest.mark.parametrize("form", ["seconds", "date", "none"])
def test_a_request_to_wait_stops_the_poll_and_outlasts_a_reload(rig, services, form):
    stated = {"seconds": 5000, "date": formatdate(time.time() + 5000, usegmt=True), "none": "?"}
    services.answer("/", Answer(429, b"", {"Retry-After": stated[form]}))
    at = [(-85, 30), (-84, 30)]
    rig.start("nws", at=at)
    rig.poll()
    assert len(services.requests) == 1
    rig.pollers.adopt(rig.network())
    rig.pollers.adopt(rig.network("nws", at=at))
    assert rig.wait_for_request_s(50) == pytest.approx(600 if form == "none" else 5000, abs=100)


def test_a_reload_cannot_undercut_a_public_hosts_interval(rig, monkeypatch):
    monkeypatch.setattr(Metar, "domain", "127.0.0.1")
    rig.start("metar")
    rig.poll()
    rig.pollers.adopt(rig.network("metar"))
    assert rig.wait_for_request_s() == 60


def test_a_reply_is_kept_for_as_long_as_the_service_says(rig, services):
    services.headers = {"Cache-Control": "public, max-age=700, s-maxage=60", "Age": 150}
    rig.start("metar", interval_s=100)
    rig.poll()
    assert rig.wait_for_request_s(100) == 600


def test_redirects_are_followed_only_on_the_same_host(rig, services):
    services.answer("/old", Answer(301, b"", {"Location": "/api/data/metar?ids=NEAR"}))
    rig.start("metar", url=f"{services.url}/old")
    assert len(rig.poll()) == 1
    with weather_services() as other:
        services.answer("/old", Answer(301, b"", {"Location": f"{other.url}/api/data/metar"}))
        for _ in range(3):
            rig.poll(800)
    assert other.requests == []
    assert "another host" in rig.down


def test_a_proxy_is_used_unless_the_host_is_exempt(rig, services, monkeypatch):
    with weather_services() as proxy:
        proxy.metars = [metar("PRXY", 7.8, 48.4)]
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        rig.start("metar")
        assert [event["station"] for event in rig.poll()] == ["PRXY"]
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        assert [event["station"] for event in rig.poll(120)] == ["NEAR"]


def test_https_goes_through_its_proxy(rig, services, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", services.url.replace("//", "//me:s3cret@"))
    address = f"127.0.0.1:{free_port()}"
    rig.start("metar", url=f"https://{address}")
    rig.poll()
    assert [request.path for request in services.requests] == [address]
    assert "HTTPS_PROXY" in rig.down
    assert "s3cret" not in rig.down


def test_a_report_is_delivered_once_and_its_correction_too(rig, services):
    rig.start("metar")
    assert len(rig.poll()) == 1
    assert rig.poll(120) == []
    services.metars[0]["wgst"] = 50
    assert len(rig.poll(120)) == 1


def test_a_report_outlasts_failed_deliveries_even_if_the_service_drops_it(rig, services):
    rig.start("metar")
    rig.can_deliver = False
    rig.poll()
    assert "cannot be delivered" in rig.down
    services.metars = [metar("NEXT", 7.8, 48.4)]
    rig.poll(120)
    rig.can_deliver = True
    assert [event["station"] for event in rig.poll(5)] == ["NEAR", "NEXT"]
    assert (len(services.requests), rig.down) == (2, "")


def test_a_crash_is_a_finding_and_spares_the_other_pollers(rig, monkeypatch):
    rig.start("metar", "nws")
    with monkeypatch.context() as planted:
        planted.setattr(Metar, "replies", None)
        assert {event["type"] for event in rig.poll()} == {"forecast"}
    assert "crashed" in rig.down
    assert (len(rig.poll(300)), rig.down) == (1, "")


def test_a_silent_service_times_out(rig, services, monkeypatch):
    monkeypatch.setattr("stream.feeds.client.TIMEOUT_S", 0.1)
    services.answer("/api", lambda _: services.closing.wait() and Answer(500))
    rig.start("metar")
    rig.poll()
    assert "did not answer" in rig.down


def test_a_slow_service_does_not_hold_up_another(rig, services, monkeypatch):
    monkeypatch.setattr("stream.feeds.polling._LONGEST_WAIT_S", 0.01)
    monkeypatch.setattr("stream.feeds.client.TIMEOUT_S", 1000)
    services.answer("/points", lambda _: services.closing.wait() and Answer(500))
    rig.start("nws", "metar")
    while len(services.asked("/api")) < 3 or not services.asked("/points"):
        rig.poll(120)
        rig.run(asyncio.sleep(0.01))
    assert len(services.asked("/points")) == 1
