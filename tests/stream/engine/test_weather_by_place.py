"""Stations, strikes and forecasts at points."""

import math
import random

import numpy as np
import pytest

from riskcore import Weather, build_network, score
from riskcore.network import sites
from stream.analysis.advice.outlook import look_ahead
from stream.analysis.advice.what_if import Situation, what_if
from stream.analysis.learning.exposure import ExposureCounter
from stream.engine.monitor import Monitor
from stream.engine.state import stations, strikes
from stream.events.decoder import Decoder
from stream.metrics.risk import clock_metrics
from stream.runtime.service import Service
from stream.runtime.status import describe_service
from stream.views.device import describe_device
from tests.support.monitors import NOON_S, encoded, feed, weather
from tests.support.places import at_point, chain, forecast, strike

DEGREES = "lon", "lat"
# The middles of L1, L2 and L3 are at 10, 70 and 130 km.
LINE = [(0, 0), (20_000, 0), (120_000, 0), (140_000, 0)]
WEST, EAST = (0, 0), (110_000, 0)


def weather_of(view, device):
    return describe_device(view, view.network.device_index[device])["conditions"]["weather"]


def struck_by(view, cause):
    return sorted(row["device"] for row in view.ranking() if row["causes"][cause] > 0)


def warned(service):
    return {(f.code, f.subject): f.message for f in service.findings if f.severity == "warning"}


def haversine_m(one, other):
    (lon1, lat1), (lon2, lat2) = np.radians(one), np.radians(other)
    across = np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6_371_008.8 * np.arcsin(np.sqrt(np.sin((lat2 - lat1) / 2) ** 2 + across))


def in_force(reports, field, now_s):
    """One place's value by the rule: it holds for 3 h, or 1.25 h once a later report lacks it."""
    given = [(report["time"], report[field]) for report in reports if field in report]
    if not given:
        return None
    time_s, value = max(given)
    held_s = 4500 if any(report["time"] > time_s for report in reports) else 10_800
    return value if now_s <= time_s + held_s else None


def by_brute_force(events, ends, zone, now_s):
    events = [event for event in events if event["time"] <= now_s]
    one, other = (complex(*end) for end in ends)
    sources = [(0, "", [event for event in events if event.get("zone") == zone])]
    for name in {event["station"] for event in events if "station" in event}:
        own = [event for event in events if event.get("station") == name]
        _, x, y = max((event["time"], event["x"], event["y"]) for event in own)
        sources.append((round(abs(complex(x, y) - (one + other) / 2), 6), name, own))
    found = {}
    for field in ("wind_ms", "rain_mm_h", "lightning"):
        values = (in_force(own, field, now_s) for m, _, own in sorted(sources) if m <= 30_000)
        found[field] = next((value for value in values if value is not None), None)
    for event in events:
        if not event.keys() & {"zone", "station"} and now_s <= event["time"] + 1800:
            point = (complex(event["x"], event["y"]) - one) / (other - one)
            if abs(point - min(max(point.real, 0), 1)) * abs(other - one) <= 10_000.001:
                found["lightning"] = True
    return found


def random_event(rng):
    at, point = rng.randrange(0, 18_000, 900), (rng.randrange(9) * 1e4, rng.randrange(9) * 1e4)
    values = {"wind_ms": rng.randrange(30), "rain_mm_h": rng.randrange(20)}
    values["lightning"] = rng.random() < 0.3
    fields = dict(rng.sample(sorted(values.items()), rng.randint(1, 3)))
    if (kind := rng.random()) < 0.1:
        return weather(at, rng.choice("ab"), **fields)
    return strike(at, point) if kind < 0.5 else at_point(at, point, rng.choice("PQRSTU"), **fields)


@pytest.mark.parametrize("seed", range(12))
def test_any_order_gives_each_device_the_weather_of_the_rule(seed, monkeypatch):
    monkeypatch.setattr(sites, "_TILE", 4)
    monkeypatch.setattr(strikes, "_NEWEST_KEPT", 2)
    rng = random.Random(seed)
    # On a grid, many stations are equally near, and many are exactly at the range.
    points = sorted(rng.sample([(x * 1e4, y * 1e4) for x in range(9) for y in range(9)], 31))
    zones = ["a", "b", *rng.choices("ab", k=28)]
    service = chain(points, zones, events={"station_range_km": 30})
    events, sent, network = [random_event(rng) for _ in range(50)], [], service.view.network
    unsent = rng.sample(events * 2, 100)
    for at in [*range(0, 20_000, 1800), 26_000, 30_000]:
        sent += (batch := [unsent.pop() for _ in range(min(rng.randrange(25), len(unsent)))])
        feed(service, *batch, at=at)
        reloaded = Monitor(network)
        reloaded.take_over(service.view)
        reloaded.jump(NOON_S + at)
        for n, zone in enumerate(zones):
            expected = by_brute_force(sent, points[n : n + 2], zone, NOON_S + at)
            for view in (service.view, reloaded.view):
                found = weather_of(view, f"L{n + 1}") or {"unknown": [*expected]}
                assert {
                    k: None if k in found["unknown"] else found[k] for k in expected
                } == expected
        # These scores were updated only where the weather changed, and those all at once.
        assert service.view.risk.tolist() == reloaded.view.risk.tolist()
        assert service.view.findings == reloaded.view.findings


@pytest.mark.parametrize(("lon", "lat"), [(8, 48), (180, -17), (0, 89.7)])
def test_distances_are_those_of_great_circles(lon, lat, monkeypatch):
    monkeypatch.setattr(sites, "_TILE", 8)
    rng = np.random.default_rng(1)
    spread = rng.uniform(-1, 1, (130, 2)) * (1 if lat < 80 else 180, 0.3) + (lon, lat)
    points = [((x + 180) % 360 - 180, y) for x, y in spread.tolist()]
    # Every other node has no coordinates, which makes each line a point.
    network = chain([each for at in points[:100] for each in (at, None)], axes=DEGREES).view.network
    apart_m = np.array([haversine_m(np.transpose(points[100:]), at) for at in points[:100]])
    expected = np.where(apart_m.min(axis=1) <= 10_000, apart_m.argmin(axis=1), -1)
    found = sites.Sites(network)
    assert 10 < (expected >= 0).sum() < 100
    assert found.nearest(points[100:], 10_000)[::2].tolist() == expected.tolist()
    assert [found.gap_m(at) for at in points[100:]] == pytest.approx(apart_m.min(axis=0))


@pytest.mark.parametrize(("lat", "hit"), [(0.0895, ["L1"]), (0.0904, [])])
def test_a_strike_beside_a_long_line_counts_whatever_the_zone_says(lat, hit):
    # 10 km is 0.08993 degrees of latitude. The line crosses the antimeridian.
    service = chain([(179, 0), (-179, 0), (-178, 0)], axes=DEGREES)
    feed(service, weather(0, "all", lightning=0), strike(0, (179.7, lat), DEGREES), at=1800)
    assert struck_by(service.view, "lightning") == hit
    feed(service, at=1801)
    assert struck_by(service.view, "lightning") == []


def test_a_device_has_the_risk_of_its_own_station_and_says_which():
    service = chain(LINE)
    feed(service, at_point(0, WEST, "W", gust_ms=30), at_point(0, EAST, "E", wind_ms=2), at=0)
    network, rows = service.view.network, {row["device"]: row for row in service.view.ranking()}
    for device, assumed in (("L1", Weather(gust_ms=30)), ("L2", Weather(wind_ms=2))):
        assert rows[device] in score(network, time=NOON_S, weather=assumed)
    [source] = weather_of(service.view, "L2")["stations"]
    assert (source["station"], source["distance_km"]) == ("E", 40)
    status = describe_service(service)
    assert [(z["state"], z["wind_ms"]) for z in status["weather"]] == [("fresh", 30)]
    assert [(s["station"], s["devices"]) for s in status["stations"]] == [("W", 1), ("E", 2)]
    assert (status["warnings"], status["feeds"]["weather"]["stale"]) == ([], False)


def test_a_device_without_coordinates_takes_its_neighbours_place_or_is_unknown():
    service = chain([(1, 0), None, None, None, None, None, (100_000, 0)])
    feed(service, at_point(0, WEST, "W", gust_ms=30), at_point(0, EAST, "E", wind_ms=2), at=0)
    assert struck_by(service.view, "storm") == ["L1", "L2", "L3"]

    lines = [
        {
            "id": f"L{n}",
            "kind": "overhead",
            "from_node": f"a{n}",
            "to_node": f"b{n}",
            "length_km": 1,
        }
        for n in (1, 2)
    ]
    loads = [{"id": f"P{n}", "node": f"b{n}", "customers": 1, "average_kw": 1} for n in (1, 2)]
    sources, nodes = [{"id": n, "node": n} for n in ("a1", "a2")], [{"id": "a1", "x": 0, "y": 0}]
    apart = Service(build_network(lines, loads, sources, nodes, service.settings))
    feed(apart, at_point(0, WEST, "W", wind_ms=2), at=0)
    assert weather_of(apart.view, "L2") is None
    assert "unknown: L2." in warned(apart)["weather_out_of_range", "devices"]


def test_gaps_in_the_cover_are_findings_and_never_calm():
    service = chain(LINE)
    far = at_point(0, (10_000, 80_000), "FAR", gust_ms=40)
    feed(service, at_point(0, WEST, "W", wind_ms=2), far, at=0)
    found = warned(service)
    assert "FAR (80.0 km away)" in found.pop(("weather_out_of_range", "stations"))
    assert "unknown: L2, L3." in found.pop(("weather_out_of_range", "devices"))
    assert found == {}
    [zone] = describe_service(service)["weather"]
    assert (zone["state"], zone["wind_ms"], zone["partly_unknown"]) == ("expired", 2, ["wind_ms"])
    samples = {m.name: [s.value for s in m.samples] for m in clock_metrics(service.view)}
    assert samples["gridrisk_weather_severity"] == []
    assert samples["gridrisk_weather_stations"] == [1, 0, 1]

    feed(service, at_point(10_000, EAST, "E", wind_ms=2), at=10_801)
    message = "Wind is unknown in part of all, so risk may be too low. It is missing from W."
    assert warned(service) == {("weather_unknown", "wind_ms"): message}


def test_a_far_station_is_a_finding_only_while_a_device_lacks_its_wind():
    service = chain(LINE[:2])
    feed(service, at_point(0, (10_000, 80_000), "FAR", gust_ms=40), at=0)
    assert [*warned(service)] == [("weather_out_of_range", "stations")]
    feed(service, at_point(1, WEST, "W", wind_ms=2), at=1)
    assert warned(service) == {}


def test_a_split_zone_is_not_said_to_lack_the_weather_that_a_station_gives():
    before, after = chain(LINE), chain(LINE, ["all", "all", "east"])
    feed(before, weather(0, "all", gust_ms=30), at_point(0, EAST, "E", wind_ms=2), at=0)
    before.offer_reload(after.monitor)
    assert weather_of(before.view, "L3")["wind_ms"] == 2
    [message] = warned(before).values()
    assert message.endswith("they are now in east, for which none has been sent.")


@pytest.mark.parametrize("fields", [{"station": "W", "gust_ms": 30}, {"lightning": 1}])
def test_weather_by_place_sets_back_a_clock_that_a_lone_event_put_ahead(fields):
    service = chain(LINE[:2])
    feed(service, weather(365 * 86_400, "all", rain_mm_h=0))
    for at in (0, 60, 120):
        feed(service, at_point(at, WEST, **fields))
    assert service.view.now_s == NOON_S + 120
    assert struck_by(service.view, "storm" if "station" in fields else "lightning") == ["L1"]


def test_the_sender_is_told_of_points_that_reach_nothing_and_of_old_events():
    service = chain(LINE)
    feed(service, weather(3600, "all", wind_ms=1), at=3600)
    decode, far = Decoder(service.view.network).decode, (0, 900_000)
    for point, count in ((far, 3), (WEST, 0)):
        events = at_point(0, point, wind_ms=1), forecast((1, 2), point, wind_ms=1), strike(0, point)
        batch = decode(encoded(events))
        assert len(service.view.warnings_about(batch)) == count
        assert service.view.count_expired(batch) == 1


def test_a_station_is_doubted_as_a_zone_is():
    service = chain(LINE[:2])
    feed(service, at_point(0, WEST, "W", wind_ms=90), at_point(0, (0, 9e5), "F", wind_ms=90), at=0)
    [doubt] = (f.message for f in service.findings if f.code == "weather_suspect")
    assert doubt.endswith("very rare, at W.")


@pytest.mark.parametrize(
    ("first", "then", "reason"),
    [
        (at_point(0, WEST, "W", gust_ms=40), at_point(600, WEST, "W", gust_ms=3), "recovered"),
        (
            at_point(0, WEST, "W", gust_ms=40),
            at_point(9000, (0, 9), "V", gust_ms=3),
            "data_expired",
        ),
        (at_point(0, WEST, "W", gust_ms=40), weather(600, "all", gust_ms=3), "recovered"),
        (at_point(0, (0, 9), "W", gust_ms=40), at_point(600, WEST, "V", gust_ms=3), "recovered"),
        (weather(0, "all", gust_ms=40), at_point(9000, WEST, "W", gust_ms=3), "data_expired"),
        (strike(0, WEST), weather(600, "all", lightning=0), "recovered"),
        (strike(0, WEST), weather(600, "all", wind_ms=1), "data_expired"),
    ],
)
def test_an_alert_says_whether_the_weather_passed_or_its_data_ran_out(first, then, reason):
    service, events = chain(LINE[:2]), []
    service.monitor.on_alert_events(lambda sent: events.extend(sent.rows()))
    feed(service, first, at=0)
    feed(service, then, at=13_000)
    assert (events[-1]["action"], events[-1]["reason"]) == ("clear", reason)


def test_the_outlook_takes_the_zones_forecast_and_else_the_nearest_point():
    service = chain(LINE, ["a", "a", "b"])
    feed(
        service,
        at_point(0, WEST, "W", wind_ms=1),
        forecast((0, 5), WEST, gust_ms=30),
        forecast((0, 5), EAST, wind_ms=1),
        forecast((2, 3), (120_000, 0), gust_ms=30),
        forecast((3, 4), "a", wind_ms=1),
        forecast((5, 6), EAST, gust_ms=30),
        forecast((5, 6), (0, 900_000), gust_ms=30),
        at=0,
    )
    study = look_ahead(service.view, 7, 0)
    stormy = [[] for _ in range(7)]
    for row in sorted(study["device_hours"], key=lambda row: row["device"]):
        if row["probability"] > 1e-3:
            stormy[int(row["time"][11:13]) - 12].append(row["device"])
    assert stormy == [[], ["L1"], ["L1", "L3"], [], ["L1"], ["L2", "L3"], []]
    assert [hour["unforecast_zones"] for hour in study["hours"]] == [0, 0, 0, 0, 0, 1, 2]
    assert [*warned(service)].count(("weather_out_of_range", "forecasts")) == 1
    assert not any(code == "state_orphaned" for code, _ in warned(service))
    assert "count for nothing" in study.warnings[-1]


@pytest.mark.parametrize(
    ("change", "storm", "lightning"),
    [
        ({}, [], []),
        ({"gust_ms": 30}, ["L1", "L2", "L3"], ["L1"]),
        ({"x": 130_000, "y": 0, "gust_ms": 30}, ["L1", "L3"], ["L1"]),
        ({"x": 139_000, "y": 0, "lightning": 1}, ["L1"], ["L1", "L3"]),
    ],
)
def test_assumed_weather_overrides_stations_and_strikes(change, storm, lightning):
    service = chain(LINE)
    feed(service, at_point(0, WEST, "W", gust_ms=30), strike(0, WEST), at=0)
    monitor = Situation.of(service.view, service.view.network).monitor()
    what_if(monitor, [{"type": "weather", **change}])
    assert [struck_by(monitor.view, cause) for cause in ("storm", "lightning")] == [
        storm,
        lightning,
    ]


def test_exposure_counts_only_the_devices_that_had_the_weather():
    network = chain(LINE).view.network
    events = [
        weather(0, "all", lightning=1),  # 3 km for 3 h
        at_point(3600, WEST, "W", wind_ms=17.2),  # 1 km for 3 h at a severity of 1
        at_point(7200, EAST, "E", wind_ms=17.2),  # 2 km for 3 h
        strike(30_000, WEST),  # 1 km for half an hour
    ]
    blocks = iter([(NOON_S, Decoder(network).decode(encoded(events)))])
    exposure = ExposureCounter(Monitor(network), NOON_S, NOON_S + 36_000).run(blocks, print)
    assert exposure.hazard_hours.sum(axis=0)[:2] == pytest.approx([9, 9.5])
    assert exposure.hazard_events.sum(axis=0)[:2].tolist() == [3, 4]
    assert exposure.weather_cover == pytest.approx(0.3)


def test_setting_the_clock_back_keeps_stations_and_strikes():
    service = chain(LINE)
    feed(service, at_point(0, WEST, "W", gust_ms=30), strike(0, WEST), at=40_000)
    service.monitor.rewind(NOON_S + 60, redate=False)
    assert struck_by(service.view, "storm") == struck_by(service.view, "lightning") == ["L1"]


def test_the_stations_and_strikes_held_are_limited(monkeypatch):
    monkeypatch.setattr(stations, "MOST_STATIONS", 10)
    monkeypatch.setattr(strikes, "MOST_STRIKES", 2)
    monkeypatch.setattr(strikes, "_NEWEST_KEPT", 1)
    service = chain(LINE)
    far = (at_point(n, (0, 1e6 + n), wind_ms=1) for n in range(40))
    again = (strike(n, WEST) for n in range(40))
    feed(service, at_point(0, WEST, "W", gust_ms=30), *far, *again, at=40)
    assert len(service.view.reports()) <= 11
    assert struck_by(service.view, "storm") == ["L1"]
    assert "rejected_reports" not in {code for code, _ in warned(service)}

    near = (at_point(50, (n, 1), wind_ms=1) for n in range(40))
    feed(service, *near, strike(41, (70_000, 0)), strike(42, (139_000, 0)), at=50)
    assert {("rejected_reports", "stations"), ("rejected_reports", "strikes")} <= {*warned(service)}
    assert struck_by(service.view, "lightning") == ["L1", "L2", "L3"]
    assert math.isfinite(service.view.feeds()["weather"][0])
