"""Readings in parts and weather by place are stored whole. Never rewrite the samples."""

import shutil
from contextlib import ExitStack

import pytest

from stream.events.batch import Outage
from stream.events.files.intake import Intake
from stream.kafka import formats
from stream.kafka.outbox import Outbox
from stream.kafka.partition_state import PartitionState
from stream.kafka.topics import WORKER_TOPICS, Topics
from stream.views.faults import describe_faults
from tests.support.monitors import (
    NOON_S,
    feed,
    outage,
    row_of,
    service_of,
    switching,
    weather,
    work,
)
from tests.support.processes import ROOT
from tests.support.workers import Cluster, assert_same_rows, eventually

DEMO = ROOT / "riskcore" / "examples" / "demo"
SAMPLES = ROOT / "tests" / "cases" / "state"
PLACE = {"lon": -2.63, "lat": 54.39}
# snapshot-3.msgpack and embedded-2.db hold these.
EVENTS = [
    {"time": NOON_S, **fields}
    for fields in (
        {"type": "loading", "device": "MKT-TX1", "active_kw": -400, "on_change": True},
        {"type": "loading", "device": "MKT-TX1", "reactive_kvar": 300},
        {"type": "loading", "device": "MKT-TX2", "power_factor": 0.8, "active_kw": 400},
        {"type": "loading", "device": "MKT-UG1", "current_a": 480, "phase": "B"},
        {"type": "weather", "station": "fell", **PLACE, "gust_ms": 24},
        {"type": "weather", **PLACE, "lightning": 1},
        {"type": "forecast", **PLACE, "start": NOON_S, "end": NOON_S + 9000, "gust_ms": 30},
    )
]


# snapshot-3-faults.msgpack and embedded-2-faults.db hold these on two-feeders, at 60 s.
FAULTS = [
    weather(0, gust_ms=30),
    switching(10, "B1", "open"),
    outage(10, "T22", cause="lightning", end=9000),
    outage(10, "T21"),
    outage(20, "T21", restored=True),
    outage(30, "L21", planned=True),
    weather(50, gust_ms=0),
    work(60, "dig", ["C11"]),
]


def known(view):
    readings = view.all_readings()
    columns = readings.device, readings.part, readings.time_s, readings.load_ratio.round(12)
    return sorted(zip(*columns, strict=True)), set(view.reports()), view.stress.load_ratio.tolist()


@pytest.fixture(scope="module")
def expected():
    feed(service := service_of(DEMO), *EVENTS, at=0)
    assert service.view.stress.load_ratio[service.view.network.device_index["MKT-TX1"]] == 1.25
    return known(service.view)


def test_worker_state_version_3_opens_whole(expected):
    service, topics = service_of(DEMO), Topics("p", dict.fromkeys(WORKER_TOPICS, 1))
    sample = formats.decode((SAMPLES / "snapshot-3.msgpack").read_bytes(), formats.Snapshot, "")
    PartitionState(service, topics, Outbox(None), [0]).restore({0: sample})
    feed(service, at=0)
    assert known(service.view) == expected


def test_state_file_version_2_opens_and_replays_whole(expected, tmp_path):
    path = shutil.copy(SAMPLES / "embedded-2.db", tmp_path / "state.db")
    replay = service_of(DEMO)
    for _, batch in Intake(replay.view.network).files([path]):
        replay.offer(batch)
    feed(replay, at=0)
    assert known(replay.view) == expected
    with (service := service_of(DEMO, state={"retention_h": 1e9})).keeping_state(path):
        assert known(service.view) == expected


@pytest.mark.parametrize("sample", ["snapshot-3-faults.msgpack", "embedded-2-faults.db"])
def test_faults_their_alerts_and_patrols_open_whole(sample, tmp_path):
    service, events = service_of(state={"retention_h": 1e9}), []
    with ExitStack() as stack:
        if sample.endswith(".db"):
            path = shutil.copy(SAMPLES / sample, tmp_path / "state.db")
            stack.enter_context(service.keeping_state(path))
        else:
            saved = formats.decode((SAMPLES / sample).read_bytes(), formats.Snapshot, "")
            topics = Topics("p", dict.fromkeys(WORKER_TOPICS, 1))
            state = PartitionState(service, topics, Outbox(None), [0])
            assert state.saved_offsets({0: saved})[topics.partition("outage", 0)] == 7
            state.restore({0: saved})
        service.monitor.on_alert_events(lambda new: events.extend(new.rows()))
        feed(service, at=70)
    feed(expected := service_of(), *FAULTS, at=70)
    assert set(service.view.reports()) >= {
        report for report in expected.view.reports() if isinstance(report, Outage)
    }
    faults = describe_faults(service.view)
    [fault], [planned], [trip] = faults["faults"], faults["planned_outages"], faults["trips"]
    assert (fault["device"], fault["end"]) == ("T22", "2025-07-15T14:30:00Z")
    assert (planned["device"], trip["patrol"][0]["device"]) == ("L21", "L11")
    ids = [alert["id"] for alert in service.view.open_alerts().rows()]
    assert (ids, events) == (["fault:T22:2025-07-15T12:00:10Z"], [])


def test_a_section_is_estimated_from_another_workers_meter(broker, tmp_path):
    service = service_of(DEMO, loading={"allocate": True})
    events = [{"device": f"TIE-{tie}", "state": "closed"} for tie in ("NORTH", "SOUTH", "RIDGE")]
    events += [{"device": head, "state": "open"} for head in ("MARKET", "RIVERSIDE", "MOOR")]
    events = [{"type": "switching", "time": NOON_S, **event} for event in events]
    events += [
        {"type": "loading", "time": NOON_S + 5, "device": head, "current_a": 600, "phase": "A"}
        for head in ("NORTHSIDE", "MILL", "VALLEY")
    ]
    feed(service, *events)
    assert row_of(service, "MKT-TX1")["causes"]["overload"] > 0
    with Cluster(broker, DEMO, tmp_path, "--clock", "event") as cluster:
        workers = cluster.start(), cluster.start()
        cluster.wait_shared(workers)
        cluster.send(*events)
        rows = service.view.ranking()
        eventually(lambda: assert_same_rows([r for w in workers for r in w.rows()], rows), 30)
