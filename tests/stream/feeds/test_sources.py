"""What is asked of each service, and what is delivered of its replies."""

import logging
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskcore.times import parse_time
from stream.feeds.area import Area
from tests.support.weather_services import Answer, metar, network_at

KNOT_MS = 1852 / 3600
WIDE = [(-85, 30), (-84, 30), (-83, 30)]  # 96 km apart


def stations(events):
    return {event["station"] for event in events}


def places(events):
    return {(round(event["lon"], 2), round(event["lat"], 2)) for event in events}


def haversine_km(one, other):
    (lon1, lat1), (lon2, lat2) = (map(math.radians, point) for point in (one, other))
    half = math.sin((lat2 - lat1) / 2) ** 2
    half += math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6371.0088 * math.asin(math.sqrt(min(half, 1)))


def test_nothing_is_polled_unless_asked_for(rig):
    rig.start()
    assert (rig.poll(), rig.pollers.findings(), list(rig.pollers.collect())) == ([], [], [])


def test_metar_delivers_the_stations_that_reach_the_network(rig, services):
    # 50 km is 0.45 degrees of latitude, and 0.68 of longitude here.
    services.metars = [
        metar("NEAR", 7.83, 48.37, wspd=35, wgst=55),
        metar("EAST", 8.45, 48.4),
        metar("CRNR", 8.4, 48.8),
        metar("AFAR", 9.2, 48.7),
    ]
    rig.start("metar", contact="control@utility.test")
    events = rig.poll()
    assert stations(events) == {"NEAR", "EAST"}
    assert max(e.get("gust_ms", 0) for e in events) == pytest.approx(55 * KNOT_MS, abs=0.01)
    [request] = services.requests
    box = [float(degrees) for degrees in request.query["bbox"].split(",")]
    assert box == pytest.approx([47.95, 7.12, 48.85, 8.48], abs=0.01)
    assert request.headers["User-Agent"].startswith("gridrisk/")
    assert request.headers["User-Agent"].endswith("(control@utility.test)")
    assert rig.pollers.findings() == []


@pytest.mark.parametrize("at", [[(179.9, -16.8)], [(-179.9, -16.8), (179.9, -16.8)]])
def test_metar_looks_across_the_antimeridian(rig, services, at):
    services.metars = [metar("WEST", 179.7, -16.8), metar("EAST", -179.8, -16.7)]
    rig.start("metar", at=at)
    assert stations(rig.poll()) == {"WEST", "EAST"}
    boxes = [request.query["bbox"].split(",") for request in services.requests]
    assert sum(float(box[3]) - float(box[1]) for box in boxes) < 2


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.floats(-180, 180), st.floats(-90, 90)), min_size=1, max_size=3),
    st.floats(-30, 30),
    st.floats(-6, 6),
)
def test_every_point_in_range_is_in_a_box(at, east, north):
    at = [place if any(place) else (1, 1) for place in at]  # 0, 0 stands for "unknown"
    point = (at[0][0] + east + 180) % 360 - 180, min(max(at[0][1] + north, -90), 90)
    distance_km = min(haversine_km(point, place) for place in at)
    network = network_at(at)
    area = Area(network, distance_km + 0.1)
    assert area.reaches(point)
    assert not Area(network, distance_km - 0.1).reaches(point)
    holding = [
        box
        for box in area.boxes()
        if box.south <= point[1] <= box.north and box.west <= point[0] <= box.east
    ]
    assert any(map(area.touches, holding))


def test_a_full_reply_is_split_until_no_station_is_left_out(rig, services):
    services.metars = [
        metar(f"S{n:03}", 7.5 + n / 100, 48.4, rig.now_s - 60 - 600 * age)
        for n in range(60)
        for age in range(8)
    ]
    rig.start("metar")
    assert len(stations(rig.poll())) == 60
    assert (len(services.requests), rig.down) == (3, "")
    rig.poll(120)
    assert len(services.requests) == 5


def test_replies_that_stay_full_keep_to_the_request_limit_and_are_a_finding(rig, services):
    services.answer("/api", Answer(200, [metar("NEAR", 7.8, 48.4)] + [{}] * 399))
    rig.start("metar")
    assert stations(rig.poll()) == {"NEAR"}
    assert len(services.requests) < 100
    assert "too many stations" in rig.down


def test_a_named_station_that_is_silent_is_a_finding(rig, services):
    services.metars = [metar("NEAR", 7.83, 48.37), metar("ALSO", 7.8, 48.3)]
    services.metars.append(metar("AGED", 7.8, 48.5, rig.now_s - 4 * 3600))
    rig.start("metar", stations=["near", "TYPO", "AGED"])
    assert stations(rig.poll()) == {"NEAR"}
    assert "no recent report of AGED, TYPO" in rig.down


def test_stations_that_give_no_wind_are_a_finding(rig, services):
    services.metars = [metar("NEAR", 7.8, 48.4, wspd=None, wxString="TS")]
    rig.start("metar")
    assert stations(rig.poll()) == {"NEAR"}
    assert "reports wind" in rig.down


def test_expired_and_future_observations_are_left_out(rig, services):
    ages_s = {"GOOD": 7000, "AGED": 11_000, "SOON": -3600}
    services.metars = [metar(name, 7.8, 48.4, rig.now_s - s) for name, s in ages_s.items()]
    rig.start("metar")
    assert stations(rig.poll()) == {"GOOD"}


def test_the_recorded_metar(rig, services, shared_data):
    services.give_recorded(shared_data / "feeds")
    rig.now_s = parse_time("2026-07-29T14:00Z", "UTC")
    rig.start("metar", at=[(-73.9, 40.7)])
    [event] = rig.poll()
    assert (event["station"], event["wind_ms"]) == ("KJFK", pytest.approx(7 * KNOT_MS, abs=0.01))
    assert rig.down == ""
    for _ in range(3):
        assert rig.poll(4 * 3600) == []
    assert "newest report is of 2026-07-29T13:51" in rig.down


def test_an_event_clock_takes_old_observations(rig, services):
    services.metars = [metar("NEAR", 7.8, 48.4, rig.now_s - 30 * 86_400)]
    rig.start("metar", settings={"server": {"clock": "event"}})
    assert stations(rig.poll()) == {"NEAR"}
    assert rig.poll(120) == []


def test_the_recorded_nws_forecast_is_fetched_from_the_configured_host(rig, services, shared_data):
    services.give_recorded(shared_data / "feeds")
    # The host is changed only so that a fault here could not reach the real one.
    points = services.answers["/points/"].body.replace(b"api.weather.gov", b"nws.invalid")
    services.answer("/points/", Answer(200, points))
    rig.now_s = parse_time("2022-02-04T04:00Z", "UTC")
    rig.start("nws", at=[(-85.000012, 30.123456)])
    events = rig.poll()
    assert {event["type"] for event in events} == {"forecast"}
    assert min(parse_time(event["end"], "UTC") for event in events) > rig.now_s
    assert (rig.poll(1800), rig.down) == ([], "")
    paths = [request.path for request in services.requests]
    assert paths == ["/points/30.1235,-85", *["/gridpoints/TAE/58,65"] * 2]
    for _ in range(3):
        rig.poll(86_400)
    assert "out of date" in rig.down


def test_the_recorded_open_meteo_forecast(rig, services, shared_data):
    services.give_recorded(shared_data / "feeds")
    rig.now_s = parse_time("2026-03-06T02:00Z", "UTC")
    rig.start("open-meteo", at=[(-79.4, 43.7)])
    events = rig.poll()
    assert {(e["type"], parse_time(e["time"], "UTC")) for e in events} == {("forecast", rig.now_s)}
    assert rig.pollers.findings() == []


@pytest.mark.parametrize("name", ["nws", "open-meteo"])
def test_a_few_forecast_points_cover_the_network(rig, name):
    at = [(-85 + east / 10, 30 + north / 10) for east in range(12) for north in range(8)]
    rig.start(name, at=at)
    points = places(rig.poll())
    assert 4 <= len(points) <= 25
    assert max(min(haversine_km(place, point) for point in points) for place in at) < 26


@pytest.mark.parametrize("name", ["nws", "open-meteo"])
def test_a_forecast_is_delivered_whenever_it_changes(rig, services, name):
    rig.start(name)
    issues_s = []
    for gust_ms in (10, 30, 10):
        services.gust_ms, services.issued_s = gust_ms, services.issued_s + 1
        events = rig.poll(1800)
        assert [e["gust_ms"] for e in events] == pytest.approx([gust_ms] * len(events))
        issues_s.append(parse_time(events[0]["time"], "UTC"))
        assert rig.poll(1800) == []
    assert issues_s[0] < issues_s[1] < issues_s[2]


@pytest.mark.parametrize("answer", [Answer(404), Answer(200, {"properties": {}}), Answer(204)])
def test_one_failing_point_does_not_stop_the_rest(rig, services, answer):
    services.answer("/points/30,-84", answer)
    rig.start("nws", at=WIDE)
    assert places(rig.poll()) == {(-85, 30), (-83, 30)}
    assert "lat 30.0, lon -84.0" in rig.down


def test_a_grid_cell_that_has_gone_is_looked_up_again(rig, services):
    services.answer("/gridpoints", Answer(404))
    rig.start("nws")
    rig.poll()
    services.answers.clear()
    assert rig.poll(1800)
    assert len(services.asked("/points")) == 2


def test_a_node_at_zero_zero_is_not_a_place(rig):
    rig.start("open-meteo", at=[(7.8, 48.4), (0, 0)])
    assert places(rig.poll()) == {(7.8, 48.4)}


def test_a_reload_keeps_the_forecast_points(rig):
    rig.start("open-meteo", at=[(7.8, 48.4)])
    rig.poll()
    rig.pollers.adopt(rig.network("open-meteo", at=[(7.8, 48.4), (7.9, 48.4), (8.0, 48.4)]))
    assert places(rig.poll()) == {(7.8, 48.4)}


def test_the_key_goes_to_the_service_and_nowhere_else(rig, services, caplog):
    caplog.set_level(logging.DEBUG)
    rig.start("open-meteo", api_key="s3cret", url=f"{services.url}/v1/forecast")
    for answer in Answer(401, b"bad key s3cret"), Answer(200, b"", {"Content-Length": "x"}):
        services.answer("/", answer)
        rig.poll(3600)
        assert rig.down
        assert "s3cret" not in rig.down + caplog.text
    assert {(r.path, r.query["apikey"]) for r in services.requests} == {("/v1/forecast", "s3cret")}
    assert "CC BY 4.0" in caplog.text
