"""Alerts on two-feeders, where gusts of 30 m/s make L11 critical and 12.5 m/s a warning."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskcore.times import parse_time
from tests.support.monitors import NOON_S, feed, loading, service_of, switching, weather, work


def watched(device=None, **settings):
    service, events = service_of(**settings), []
    service.monitor.on_alert_events(
        lambda new: events.extend(row for row in new.rows() if device in (None, row["device"]))
    )
    feed(service, at=0)
    return service, events


def story(events):
    return [(parse_time(e["time"]) - NOON_S, e["action"], e["level"], e["reason"]) for e in events]


def test_an_alerts_life():
    service, events = watched("L11")
    gusts = {100: 12.5, 200: 30, 300: 12.5, 2000: 0}
    feed(service, *(weather(at, gust_ms=speed) for at, speed in gusts.items()), at=9000)
    assert story(events) == [
        (115, "raise", "warning", None),
        (215, "escalate", "critical", None),
        (900, "downgrade", "warning", "recovered"),
        (2600, "clear", "normal", "recovered"),
    ]
    assert {event["id"] for event in events} == {"risk:L11:2025-07-15T12:01:55Z"}
    # B1 trips: 120 + 3 + 85 customers, of whom 1 + 2 are critical.
    assert [events[0][key] for key in ("cause", "customers", "critical_customers")] == [
        "storm",
        208,
        3,
    ]


def test_a_value_hovering_at_the_threshold_raises_one_alert():
    service, events = watched("T13")
    feed(
        service,
        *(loading(at, "T13", (1.01, 0.97)[at // 5 % 2]) for at in range(0, 3000, 5)),
        at=3000,
    )
    assert story(events) == [(900, "raise", "warning", None)]
    assert (events[0]["type"], events[0]["cause"]) == ("overload", "overload")


def test_a_spike_shorter_than_the_delay_raises_none():
    service, events = watched()
    spikes = (
        weather(10, gust_ms=40),
        weather(24, gust_ms=0),
        loading(0, "T13", 2),
        loading(899, "T13", 0.5),
    )
    feed(service, *spikes, at=5000)
    assert events == []


@pytest.mark.parametrize(
    ("device", "event", "cleared_at"),
    [("L11", weather(0, gust_ms=30), 10_801 + 600), ("T13", loading(0, "T13", 1.2), 3601 + 600)],
)
def test_a_clear_by_expiry_says_so(device, event, cleared_at):
    service, events = watched(device)
    feed(service, event, at=20_000)
    assert story(events)[1:] == [(cleared_at, "clear", "normal", "data_expired")]


def test_a_storm_that_expired_before_the_alert_is_not_its_reason():
    service, events = watched("C21")
    works = [work(0, name, ["C21"], 0, 100) for name in ("gas", "water")]
    feed(service, weather(-20_000, "south", gust_ms=60), *works, at=900)
    assert story(events) == [(15, "raise", "warning", None), (700, "clear", "normal", "recovered")]


def test_a_device_taken_out_clears_as_not_scored():
    service, events = watched("L11")
    feed(service, weather(0, gust_ms=30), switching(50, "L11", "out_of_service"), at=900)
    assert story(events) == [
        (15, "raise", "critical", None),
        (80, "clear", "normal", "not_scored"),
    ]


def test_a_reclosing_breaker_leaves_the_alerts_open():
    service, events = watched()
    feed(service, weather(0, gust_ms=30), loading(0, "T13", 1.4), at=1000)
    events.clear()
    for at in range(1000, 1600, 100):
        feed(
            service, switching(at + 1, "B1", "open"), switching(at + 3, "B1", "closed"), at=at + 99
        )
    feed(service, at=3000)
    assert events == []


def test_absolute_thresholds_replace_the_scaled_ones():
    service, events = watched(levels={"warning_risk": 0.5, "critical_risk": 0.9})
    feed(service, weather(0, gust_ms=30), at=100)
    assert events == []


def test_a_storm_is_one_notification_a_feeder_led_by_its_worst_device():
    service, events = watched()
    feed(service, weather(0, gust_ms=30), weather(0, "south", gust_ms=30), at=100)
    worst = {row["feeder"]: row["device"] for row in reversed(service.view.ranking())}
    assert len(events) > 10
    assert {e["feeder"]: e["device"] for e in events if e["notify"]} == worst
    assert service.counts.notifications == 2
    assert [row["id"] for row in list(service.view.open_alerts().rows())] == [
        e["id"] for e in events
    ]
    assert list(service.view.open_alerts(3).rows()) == list(service.view.open_alerts().rows())[:3]


def plain_levels(loads, seconds, on_delay_s, off_delay_s):
    """An overload alert's level changes, second by second."""
    changes, level, load = [], 0, 0
    high, active, run = [False, False], [False, False], [0, 0]
    for second in range(seconds + 1):
        load = loads.get(second, load)
        for n, limit in enumerate((1.0, 1.3)):
            now_high = load >= (limit * 0.95 if high[n] else limit)
            run[n], high[n] = run[n] + 1 if now_high == high[n] else 0, now_high
            if run[n] >= (on_delay_s if high[n] else off_delay_s):
                active[n] = high[n]
        if sum(active) != level:
            level = sum(active)
            changes.append((second, ("normal", "warning", "critical")[level]))
    return changes


@settings(max_examples=60)
@given(
    loads=st.dictionaries(
        st.integers(1, 90), st.sampled_from([0.5, 0.96, 1.0, 1.25, 1.3, 1.6]), min_size=3
    ),
    delays=st.tuples(st.integers(0, 9), st.integers(0, 9)),
    ticks=st.lists(st.floats(0, 100), max_size=6),
)
def test_alerts_follow_a_plain_loop_whenever_the_service_scores(loads, delays, ticks):
    rules = {"overload_on_delay_s": delays[0], "off_delay_s": delays[1]}
    service, events = watched("T13", alerts=rules)
    for before, at in pairwise([0, *sorted(round(tick, 2) for tick in ticks), 100]):
        feed(service, *(loading(s, "T13", r) for s, r in loads.items() if before < s <= at), at=at)
    found = [(at, level) for at, _, level, _ in story(e for e in events if e["type"] == "overload")]
    assert found == plain_levels(loads, 100, *delays)
