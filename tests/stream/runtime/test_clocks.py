"""A wrong clock does not stop alerts or scoring."""

import shutil
import time

import pytest

from stream.events.batch import Forecast
from stream.kafka import formats
from stream.kafka.outbox import Outbox
from stream.kafka.partition_state import PartitionState
from stream.kafka.topics import WORKER_TOPICS, Topics
from tests.support.monitors import (
    NOON_S,
    TWO_FEEDERS,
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


def restarted(service, folder=TWO_FEEDERS):
    """A new worker, from the snapshot that this one would save."""
    topics, new = (
        Topics("p", dict.fromkeys(WORKER_TOPICS, 1)),
        service_of(folder, server=service.settings.server),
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


def test_a_clock_that_runs_on_does_not_bring_back_the_wrong_dates(set_wall):
    set_wall(100)
    service = service_of(server={"clock": "wall"})
    feed(service, switching(100, "R22", "open"))
    for at in (*range(0, 120, 20), 900):
        set_wall(at)
        feed(service, *([switching(at, "R22", "closed")] if at == 20 else []))
    assert row_of(service, "R22")


def test_no_alert_is_raised_in_hours_that_never_passed(set_wall):
    set_wall(0)
    service, events = service_of(server={"clock": "wall"}), []
    service.monitor.on_alert_events(events.append)
    feed(service, weather(600, gust_ms=30), weather(1200, gust_ms=2))
    set_wall(4 * 3600)
    feed(service)
    assert events == []


@pytest.mark.parametrize(("step_s", "restarts"), [(9000, False), (9000, True), (YEAR_S, False)])
def test_a_forecast_outlasts_a_step_ahead_and_back(set_wall, step_s, restarts):
    set_wall(0)
    service = service_of(server={"clock": "wall"})
    period = {"type": "forecast", "start": NOON_S + 3600, "end": NOON_S + 7200}
    feed(service, weather(0, gust_ms=30) | period)
    set_wall(step_s)
    feed(service)
    set_wall(10)
    feed(service := restarted(service) if restarts else service)
    kept = [report for report in service.view.reports() if isinstance(report, Forecast)]
    assert [forecast.end_s for forecast in kept] == [NOON_S + 7200]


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


def test_a_worker_notices_loads_that_went_while_it_was_stopped(tmp_path):
    feed(service := service_of(), loading(0, "T11", 1))
    folder = shutil.copytree(TWO_FEEDERS, tmp_path / "grid")
    rows = (folder / "loads.csv").read_text().splitlines(keepends=True)
    (folder / "loads.csv").write_text("".join(rows[:2]))
    for files, subjects in ((TWO_FEEDERS, []), (folder, [f"loads={len(rows) - 1}"])):
        findings = restarted(service, files).findings
        assert [each.subject for each in findings if each.code == "network_shrank"] == subjects


def test_old_events_do_not_set_back_a_clock_that_three_events_agree_on():
    service = service_of()
    feed(service, *(loading(at, "T11", 1) for at in range(3)))
    service = restarted(service)
    feed(service, *(loading(at - YEAR_S, "T12", 1) for at in range(9)))
    assert service.view.now_s == NOON_S + 2
