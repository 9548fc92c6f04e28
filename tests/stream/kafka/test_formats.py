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

VERSION_1, VERSION_2 = (
    (ROOT / "tests" / "cases" / "state" / f"snapshot-{version}.msgpack").read_bytes()
    for version in (1, 2)
)


@pytest.mark.parametrize("sample", [VERSION_1, VERSION_2], ids=["1", "2"])
def test_every_version_opens_whole(sample):
    service, topics = service_of(), Topics("p", dict.fromkeys(WORKER_TOPICS, 1))
    state = PartitionState(service, topics, Outbox(None), [0])
    snapshots = {0: formats.decode(sample, formats.Snapshot, "sample")}
    assert state.saved_offsets(snapshots)[topics.partition("loading", 0)] == 7
    outages = topics.partition("outage", 0)
    snapshots[0].offsets.append(("outage", 0, 5))
    assert state.saved_offsets(snapshots)[outages] == 0  # these versions did not keep them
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
    assert [r.wind_ms for r in service.view.reports() if isinstance(r, Forecast)] == [30]
    [alert] = [alert for alert in service.view.open_alerts().rows() if alert["device"] == "L11"]
    assert (alert["id"], alert["level"]) == ("risk:L11:2025-07-15T11:50:15Z", "critical")
    if sample is VERSION_2:
        assert not service.view.known_weather()["rain_mm_h"].any()
        assert "rejected_switching" in [finding.code for finding in service.findings]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (msgspec.msgpack.encode({"version": 99}), "format version 99"),
        (VERSION_1[:-9], "not a worker's"),
    ],
)
def test_later_or_damaged_state_is_refused(data, words):
    with pytest.raises(InputError, match=words):
        formats.decode(data, formats.Snapshot, "sample")
