import logging
import time

import pytest

from stream.runtime.status import describe_service
from tests.stream.runtime.test_clocks import restarted
from tests.support.monitors import NOON_S, encoded, feed, loading, service_of, switching, weather


def found(service, code):
    return [row for row in describe_service(service)["findings"] if row["code"] == code]


@pytest.mark.parametrize(
    "line",
    [
        *encoded([switching(0, "NOPE", "open"), switching(0, "B1", "tripped")]),
        b'{"type": "switching", "time": 17',
    ],
)
def test_one_rejected_switching_event_is_a_finding_that_survives_a_restart(line):
    service = service_of()
    feed(service, *(loading(0, "T11", 1) for _ in range(500)))
    service.ingest([line])
    [before] = found(service, "rejected_switching")
    assert (before["severity"], before["since"]) == ("warning", "2025-07-15T12:00:00Z")
    assert describe_service(service)["warnings"] == [f"{before['message']} {before['mend']}"]
    assert found(restarted(service), "rejected_switching") == [before]


def test_a_finding_keeps_its_time_is_logged_once_and_ends(caplog, monkeypatch):
    service = service_of()
    with caplog.at_level(logging.WARNING):
        for at in (0, 60):
            service.ingest(encoded([switching(at, f"NOPE{at}", "open")]))
            feed(service, at=at)
    [finding] = found(service, "rejected_switching")
    assert (finding["since"], "NOPE60" in finding["message"]) == ("2025-07-15T12:00:00Z", True)
    assert caplog.text.count("switching event was rejected") == 1
    a_day_later_s = time.monotonic() + 86_401
    monkeypatch.setattr(time, "monotonic", lambda: a_day_later_s)
    assert found(service, "rejected_switching") == []


def test_an_opening_dated_in_another_time_zone_does_not_wait_in_silence(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: NOON_S)
    service = service_of(server={"clock": "wall"})
    feed(service, weather(60, gust_ms=3))
    assert found(service, "future_events") == []
    feed(service, switching(8 * 3600, "B1", "open"))
    assert "2025-07-15T20:00:00Z" in found(service, "future_events")[0]["message"]


def test_a_fault_dated_ahead_is_a_finding_but_planned_work_is_not():
    service = service_of(server={"clock": "wall"})
    ahead = {"type": "outage", "time": time.time() + 8 * 3600, "device": "L11"}
    feed(service, ahead | {"planned": True})
    assert found(service, "future_events") == []
    feed(service, ahead)
    assert len(found(service, "future_events")) == 1


def test_a_rejected_reading_is_not_taken_for_switching():
    service = service_of()
    service.ingest(encoded([loading(0, "NOPE", 1) | {"state": "good"}]))
    assert (found(service, "rejected_switching"), len(found(service, "rejected_events"))) == ([], 1)
