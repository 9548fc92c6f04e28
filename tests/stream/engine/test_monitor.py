"""State by event time: what holds, for how long, and which of two events wins."""

import math

import numpy as np
import pytest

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


def overload_factor(service, device):
    causes = row_of(service, device)["causes"]
    return causes["overload"] / causes["ageing"]


def test_a_reading_holds_for_exactly_an_hour():
    service = service_of()
    feed(service, loading(0, "T13", 1.3), at=3600)
    assert overload_factor(service, "T13") == pytest.approx(math.exp(0.5) - 1)
    feed(service, at=3601)
    assert overload_factor(service, "T13") == 0


def test_a_report_holds_for_exactly_three_hours_and_replaces_the_last_whole():
    service = service_of()
    feed(service, weather(0, wind_ms=30, lightning=2), weather(60, wind_ms=30), at=10_860)
    causes = row_of(service, "L11")["causes"]
    assert (causes["storm"] > 0, causes["lightning"]) == (True, 0)
    feed(service, at=10_861)
    assert row_of(service, "L11")["causes"]["storm"] == 0


def test_the_latest_event_wins_and_a_draw_goes_to_the_more_cautious():
    service = service_of()
    feed(service, loading(10, "T13", 1.0), loading(10, "T13", 1.2), loading(5, "T13", 2), at=20)
    feed(service, loading(10, "T13", 1.1), at=20)
    assert overload_factor(service, "T13") == pytest.approx(math.exp(0.4) - 1)
    feed(service, switching(15, "K12", "open"), switching(15, "K12", "closed"), at=20)
    assert row_of(service, "K12") is None


def test_an_event_dated_ahead_waits_and_leaves_the_present_one_in_force():
    service = service_of()
    feed(service, loading(0, "T13", 1.3), loading(100, "T13", 0.2), at=99)
    assert overload_factor(service, "T13") > 0
    feed(service, at=100)
    assert overload_factor(service, "T13") == 0


def test_works_start_add_up_end_and_stay_cancelled():
    service = service_of()

    def active(at, *events):
        feed(service, *events, at=at)
        return service.view.stress.works[service.monitor.network.device_index["C21"]]

    assert active(9, work(0, "a", ["C21"], 10, 50), work(0, "b", ["C21", "C21"], 20)) == 0
    assert [active(10), active(20), active(49), active(50)] == [1, 2, 2, 1]
    assert active(60, work(60, "b", [], cancelled=True)) == 0
    assert active(61, work(30, "b", ["C21"])) == 0


def test_the_board_follows_the_exact_rows_but_for_a_minutes_ageing():
    service = service_of()
    feed(service, at=0)
    feed(service, loading(1, "T13", 1.5), weather(2, "south", gust_ms=25), at=30)
    feed(service, switching(31, "TIE", "closed"), switching(32, "K12", "open"), at=59)
    view = service.view
    rows = view.rows(np.flatnonzero(view.scored))
    assert view.risk[view.scored] == pytest.approx([row["risk"] for row in rows], rel=1e-5)
    assert view.ranking(3) == sorted(rows, key=lambda row: -row["risk"])[:3]


def test_the_event_clock_leaps_only_when_others_bear_it_out():
    service, week_s = service_of(), 7 * 86_400
    feed(service, loading(0, "T11", 1), loading(0, "T12", 1))
    feed(service, *(loading(week_s + n, "T11", 1) for n in range(5)))
    assert service.monitor.now_s == NOON_S
    feed(service, loading(week_s + 9, "T12", 1))
    assert service.monitor.now_s == NOON_S + week_s + 9


def test_one_frame_is_one_witness():
    service = service_of()
    feed(service, loading(0, "T11", 1), loading(0, "T12", 1))
    frame = {"devices": ["T11", "T12", "T13"], "load_ratios": [1, 1, 1]}
    feed(service, {"type": "loading", "time": NOON_S + 9e5} | frame)
    assert service.monitor.now_s == NOON_S
    assert service.counts.flagged["ahead_of_clock"] == 3


def test_repeating_a_switchs_state_changes_nothing():
    service = service_of()
    feed(service, switching(0, "K21", "open"), switching(1, "K21", "closed"), at=1)
    feed(service, switching(2, "TIE", "closed"), at=30)
    before = service.view.ranking()
    feed(service, switching(9, "B1", "closed"), switching(9, "K21", "closed"), at=30)
    assert service.view.ranking() == before
    assert service.findings[0].message.startswith("TIE closes a loop")


def test_events_that_arrive_expired_draw_a_warning():
    service = service_of()
    feed(service, loading(86_400 * 365, "T11", 1))
    feed(service, loading(0, "T12", 1), weather(0, gust_ms=30))
    assert service.counts.flagged["expired"] == 2
    assert "already expired" in " ".join(map(str, service.findings))
