"""Readings in parts and weather by place are stored whole. Never rewrite the samples."""

import shutil

import pytest

from stream.events.files.intake import Intake
from stream.kafka import formats
from stream.kafka.outbox import Outbox
from stream.kafka.partition_state import PartitionState
from stream.kafka.topics import WORKER_TOPICS, Topics
from tests.support.monitors import NOON_S, feed, row_of, service_of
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
