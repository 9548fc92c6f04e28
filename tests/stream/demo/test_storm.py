import json
from collections import defaultdict

import pytest

from riskcore.network.builder import build_network
from riskcore.network.reader import read_network
from riskcore.times import parse_time
from stream.demo.storm import CYCLE_S, STEP_S, Storm
from stream.events.decoder import Decoder
from stream.runtime.service import Service
from stream.settings import ServiceSettings

NOON_S = parse_time("2025-10-21T12:00:00Z", "UTC")


@pytest.fixture(scope="module")
def town():
    return read_network("demo", ServiceSettings())


def events_of(network, kind, cycles=1):
    events = map(json.loads, Storm(network).events(NOON_S, NOON_S + cycles * CYCLE_S))
    return [event for event in events if event["type"] == kind]


def test_events_depend_on_the_seed_but_not_on_how_the_range_is_cut(town):
    whole = list(Storm(town).events(NOON_S, NOON_S + 9000))
    cuts = [(4500, 9000), (1234.5, 4500), (0, 1234.5)]
    parts = [list(Storm(town).events(NOON_S + start, NOON_S + end)) for start, end in cuts]
    assert parts[2] + parts[1] + parts[0] == whole
    assert list(Storm(town, seed=1).events(NOON_S, NOON_S + 9000)) != whole


@pytest.mark.parametrize("name", ["town", "two-feeders", "one breaker"])
def test_the_service_accepts_every_event_on_any_network(name, town, two_feeders):
    networks = {
        "town": lambda: town,
        "two-feeders": lambda: read_network(two_feeders, ServiceSettings()),
        "one breaker": lambda: build_network(
            devices=[{"id": "B", "kind": "breaker", "from_node": "a", "to_node": "b"}],
            loads=[{"id": "P", "node": "b", "customers": 1, "average_kw": 1}],
            sources=[{"id": "S", "node": "a"}],
            settings=ServiceSettings(),
        ),
    }
    network = networks[name]()
    events = list(Storm(network).events(NOON_S, NOON_S + CYCLE_S))
    assert events
    assert not Decoder(network).decode(events).rejections


def test_the_front_crosses_from_west_to_east_between_calms(town):
    by_zone = defaultdict(list)
    for report in events_of(town, "weather"):
        by_zone[report["zone"]].append(report)
    peaks = {zone: max(rows, key=lambda row: row["gust_ms"]) for zone, rows in by_zone.items()}
    assert peaks["moor"]["time"] < peaks["town"]["time"] < peaks["valley"]["time"]
    for zone, rows in by_zone.items():
        assert max(rows[0]["gust_ms"], rows[-1]["gust_ms"]) < 10.8
        assert peaks[zone]["gust_ms"] > 17.2
        assert any(row["lightning"] for row in rows)
        assert any(row["rain_mm_h"] > 16 for row in rows)


def test_a_few_devices_are_overloaded_for_hours(town):
    minutes_over = defaultdict(int)
    for frame in events_of(town, "loading"):
        for device, ratio in zip(frame["devices"], frame["load_ratios"], strict=True):
            if ratio > 1:
                minutes_over[device] += 5
    assert len(minutes_over) == 3
    assert min(minutes_over.values()) > 120


def test_works_and_the_transfer_and_its_return_come_in_every_cycle(town):
    moves = [(event["device"], event["state"]) for event in events_of(town, "switching", cycles=2)]
    there = [("TIE-NORTH", "closed"), ("MKT-SW3", "open")]
    back = [("MKT-SW3", "closed"), ("TIE-NORTH", "open")]
    assert moves == (there + back) * 2
    assert len(events_of(town, "construction", cycles=2)) == 4


def test_a_whole_cycle_gives_no_warning():
    service = Service(read_network("demo", ServiceSettings(server={"clock": "event"})))
    storm = Storm(service.view.network)
    for time_s in range(int(NOON_S), int(NOON_S + CYCLE_S), STEP_S):
        service.ingest(list(storm.events(time_s, time_s + STEP_S)))
        service.tick(time_s)
        assert [finding for finding in service.findings if finding.severity == "warning"] == []
