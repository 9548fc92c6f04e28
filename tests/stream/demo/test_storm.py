import json
from collections import defaultdict

import pytest

from riskcore.network.builder import build_network
from riskcore.network.reader import read_network
from riskcore.times import parse_time
from stream.analysis.advice.restoration import Circumstances, advise
from stream.demo.storm import CYCLE_S, STEP_S, Storm
from stream.events.decoder import Decoder
from stream.settings import ServiceSettings
from tests.support.monitors import TWO_FEEDERS, service_of

NOON_S = parse_time("2025-10-21T12:00:00Z", "UTC")


@pytest.fixture(scope="module")
def town():
    return read_network("demo", ServiceSettings())


def events_of(network, kind, cycles=1):
    events = map(json.loads, Storm(network).events(NOON_S, NOON_S + cycles * CYCLE_S))
    return [event for event in events if event["type"] == kind]


def test_events_depend_on_the_seed_but_not_on_how_the_range_is_cut(town):
    whole = list(Storm(town).events(NOON_S, NOON_S + 33_000))
    cuts = [(25_000, 33_000), (1234.5, 25_000), (0, 1234.5)]
    parts = [list(Storm(town).events(NOON_S + start, NOON_S + end)) for start, end in cuts]
    assert parts[2] + parts[1] + parts[0] == whole
    assert list(Storm(town, seed=1).events(NOON_S, NOON_S + 33_000)) != whole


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


def test_works_a_transfer_and_a_fault_come_in_every_cycle(town):
    moves = [f"{e['device']} {e['state']}" for e in events_of(town, "switching", cycles=2)]
    there, back = ["TIE-NORTH closed", "MKT-SW3 open"], ["MKT-SW3 closed", "TIE-NORTH open"]
    restoration = ["VAL-REC1 open", "VAL-SW1 open", "VALLEY closed", "TIE-RIDGE closed"]
    repaired = ["VAL-SW1 closed", "TIE-RIDGE open", "VAL-REC1 closed"]
    assert sorted(moves) == sorted([*there, "VALLEY open", *restoration, *repaired, *back] * 2)
    assert [event["device"] for event in events_of(town, "outage", cycles=2)] == ["VAL-OH2"] * 4
    assert len(events_of(town, "construction", cycles=2)) == 4


@pytest.mark.parametrize("name", ["demo", TWO_FEEDERS, "rbts-bus6"])
def test_the_fault_is_restored_as_advised_and_the_cycle_ends_as_it_began(name):
    service = service_of(name)
    view, network = service.view, service.view.network
    storm, warned, advised, made, off = Storm(network), defaultdict(int), None, [], []
    for time_s in range(int(NOON_S), int(NOON_S + CYCLE_S), STEP_S):
        messages = list(storm.events(time_s, time_s + STEP_S))
        events = [json.loads(message) for message in messages]
        moves = [(e["device"], e["state"] == "closed") for e in events if e["type"] == "switching"]
        made += moves if view.faulted else []
        service.ingest(messages)
        service.tick(time_s)
        now = view.interruption
        assert not now.protection.inferred, "a fault was energised"
        assert "loop" not in [finding.code for finding in service.findings]
        for finding in service.findings:
            warned[finding.code] += finding.severity == "warning"
        if view.faulted:
            off.append(now.off().customers)
            advised = advised or advise(Circumstances.of(view))
        is_dead = ~now.node_live[[network.devices.from_node, network.devices.to_node]].all(axis=0)
        metered = view.meters()
        assert not metered.load_ratio[is_dead[metered.device]].any()
    assert {code: n for code, n in warned.items() if n} == {"trip_unexplained": 45 / 5}
    assert made == [(step["device"], step["action"] == "close") for step in advised["steps"]]
    assert off[0] > off[-1] == advised["customers_off_after"]
    assert (view.state == network.normal_state).all()
    assert not view.faulted
    assert view.meters().load_ratio.all()
