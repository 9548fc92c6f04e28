"""State that a release has stored opens whole in every later one. Never rewrite the samples."""

import msgspec
import pytest

from riskcore import InputError
from stream.events.batch import Forecast
from stream.kafka import formats
from stream.kafka.outbox import Outbox
from stream.kafka.partition_state import PartitionState
from stream.kafka.topics import WORKER_TOPICS, Topics
from tests.support.monitors import feed, row_of, service_of
from tests.support.processes import ROOT

VERSION_1 = (ROOT / "tests" / "cases" / "state" / "snapshot-1.msgpack").read_bytes()


def test_version_1_opens_whole():
    service, topics = service_of(), Topics("p", dict.fromkeys(WORKER_TOPICS, 1))
    state = PartitionState(service, topics, Outbox(None), [0])
    snapshots = {0: formats.decode(VERSION_1, formats.Snapshot, "sample")}
    assert state.saved_offsets(snapshots)[topics.partition("loading", 0)] == 7
    state.restore(snapshots)
    feed(service, at=30)
    for device, cause in (
        ("T13", "overload"),
        ("T11", "overload"),
        ("L11", "lightning"),
        ("C21", "construction"),
    ):
        assert row_of(service, device)["causes"][cause] > 0
    assert row_of(service, "R22") is None
    assert [
        forecast.wind_ms
        for forecast in [r for r in service.view.reports() if isinstance(r, Forecast)]
    ] == [30]
    [alert] = [
        alert for alert in list(service.view.open_alerts().rows()) if alert["device"] == "L11"
    ]
    assert (alert["id"], alert["level"]) == ("risk:L11:2025-07-15T11:50:15Z", "critical")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (msgspec.msgpack.encode({"version": 3}), "format version 3"),
        (VERSION_1[:-9], "not a worker's"),
    ],
)
def test_later_or_damaged_state_is_refused(data, words):
    with pytest.raises(InputError, match=words):
        formats.decode(data, formats.Snapshot, "sample")
