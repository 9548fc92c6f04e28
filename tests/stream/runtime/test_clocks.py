"""A wrong clock does not stop alerts or scoring."""

import time

import pytest

from stream.kafka import formats
from stream.kafka.outbox import Outbox
from stream.kafka.partition_state import PartitionState
from stream.kafka.topics import WORKER_TOPICS, Topics
from tests.support.monitors import (
    NOON_S,
    feed,
    loading,
    row_of,
    service_of,
    switching,
    weather,
    work,
)

YEAR_S = 365 * 86_400


@pytest.fixture
def set_wall(monkeypatch):
    return lambda at: monkeypatch.setattr(time, "time", lambda: NOON_S + at)


def alerts_of(service):
    return {alert["device"]: alert["id"] for alert in service.view.open_alerts().rows()}


def restarted(service):
    """A new worker, from the snapshot that this one would save."""
    topics, new = (
        Topics("p", dict.fromkeys(WORKER_TOPICS, 1)),
        service_of(server=service.settings.server),
    )
    old = PartitionState(service, topics, Outbox(None), [0])
    saved = formats.encode(old.snapshots(dict.fromkeys(old.sources(0), 0))[0])
    PartitionState(new, topics, Outbox(None), [0]).restore(
        {0: formats.decode(saved, formats.Snapshot, "")}
    )
    new.hold_clock(float("inf"))
    new.report_caught_up()
    return new


@pytest.mark.parametrize("step_s", [1800, YEAR_S])
@pytest.mark.parametrize("restarts", [False, True])
def test_alerts_open_after_the_wall_clock_steps_ahead_and_back(set_wall, step_s, restarts):
    set_wall(0)
    service = service_of(server={"clock": "wall"})
    feed(service, work(0, "dig", ["C21"], end=900), loading(0, "T13", 1.2))
    set_wall(step_s)
    # This sender shares the wrong clock.
    feed(service, switching(step_s - 2, "R22", "closed"), switching(step_s - 1, "R22", "open"))
    assert row_of(service, "C21")["causes"]["construction"] == 0
    set_wall(10)
    service = restarted(service) if restarts else service
    feed(service, weather(10, gust_ms=30))
    set_wall(25)
    feed(service)
    assert alerts_of(service)["L11"] == "risk:L11:2025-07-15T12:00:25Z"
    assert row_of(service, "C21")["causes"]["construction"] > 0
    assert row_of(service, "T13")["causes"]["overload"] > 0
    assert row_of(service, "R22") is None
    assert "clock_stepped" in [finding.code for finding in service.findings]
    feed(service, switching(25, "R22", "closed"))
    assert row_of(service, "R22")


def test_an_alert_raised_while_the_clock_was_ahead_keeps_its_id_and_can_clear(set_wall):
    set_wall(1800)
    service = service_of(server={"clock": "wall"})
    feed(service, weather(1800, gust_ms=30))
    for at in (1801, 1830):
        set_wall(at)
        feed(service)
    raised = alerts_of(service)
    set_wall(40)
    feed(service)
    assert alerts_of(service) == raised != {}
    feed(service, weather(41, gust_ms=2))
    set_wall(641)
    feed(service)
    assert alerts_of(service) == {}


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("first", [weather(YEAR_S, gust_ms=3), switching(YEAR_S, "TIE", "closed")])
def test_a_first_event_of_the_wrong_year_does_not_stop_scoring(first, restarts):
    service, clean = service_of(), service_of()
    feed(service, first)
    service = restarted(service) if restarts else service
    for event in (weather(0, gust_ms=30), loading(10, "T13", 1.2), loading(40, "T11", 1)):
        feed(service, event)
        feed(clean, event)
    assert service.view.ranking() == clean.view.ranking()
    feed(service, loading(60, "T11", 1))
    assert "L11" in alerts_of(service)
    assert "clock_stepped" in [finding.code for finding in service.findings]


def test_old_events_do_not_set_back_a_clock_that_three_events_agree_on():
    service = service_of()
    feed(service, *(loading(at, "T11", 1) for at in range(3)))
    service = restarted(service)
    feed(service, *(loading(at - YEAR_S, "T12", 1) for at in range(9)))
    assert service.view.now_s == NOON_S + 2
