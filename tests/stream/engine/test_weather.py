"""Weather from several feeds, and from sensors that fail."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.runtime.status import describe_service
from tests.stream.engine.test_alerts import story, watched
from tests.support.monitors import NOON_S, encoded, feed, row_of, service_of, weather


def north(service):
    return next(zone for zone in describe_service(service)["weather"] if zone["zone"] == "north")


def warned(service):
    return {f.code: f for f in service.findings if f.severity == "warning"}


def test_a_lightning_report_does_not_end_a_gale():
    separate, together = service_of(), service_of()
    feed(separate, weather(0, gust_ms=30), weather(60, lightning=1), at=60)
    feed(together, weather(60, gust_ms=30, lightning=1), at=60)
    assert row_of(separate, "L11") == row_of(together, "L11")
    assert row_of(separate, "L11")["causes"]["storm"] > 0


def test_separate_feeds_keep_one_alert_open_through_a_steady_gale():
    service, events = watched("L11")
    for hour_s in range(0, 4 * 3600, 3600):
        feed(service, weather(hour_s, gust_ms=30), weather(hour_s + 60, lightning=0))
    feed(service, at=4 * 3600)
    assert story(events) == [(15, "raise", "critical", None)]


def test_a_dead_anemometer_is_unknown_and_not_a_recovery():
    service, events = watched("L11")
    rain = (weather(at, rain_mm_h=0) for at in range(600, 7200, 600))
    feed(service, weather(0, gust_ms=30, rain_mm_h=0), *rain, at=7200)
    # The wind is carried for 1.25 h, and then the off delay takes 600 s.
    assert story(events)[-1] == (4501 + 600, "clear", "normal", "data_expired")
    zone = north(service)
    assert (zone["state"], zone["unknown"]) == ("expired", ["wind_ms", "lightning"])
    finding = warned(service)["weather_unknown"]
    assert (finding.since_s, "Wind is unknown in north" in finding.message) == (NOON_S + 4500, True)
    feed(service, weather(7201, wind_ms=3), at=7201)
    assert (warned(service), north(service)["state"]) == ({}, "fresh")


@pytest.mark.parametrize(("wind_ms", "reason"), [(12, "data_expired"), (4, "recovered")])
def test_a_lost_gust_is_a_recovery_only_if_the_wind_has_dropped(wind_ms, reason):
    service, events = watched("L11")
    feed(service, weather(0, wind_ms=12, gust_ms=30), weather(60, wind_ms=wind_ms), at=1800)
    assert story(events)[-1] == (601 + 600, "clear", "normal", reason)


def test_a_zone_that_reports_no_wind_is_not_fresh():
    service = service_of()
    feed(service, weather(0, lightning=0))
    assert north(service)["state"] == "expired"
    assert "Wind is unknown in north," in warned(service)["weather_unknown"].message


def test_a_rain_gauge_that_has_stopped_is_a_warning_for_one_day():
    service = service_of()
    feed(service, weather(0, rain_mm_h=2))
    for hour in range(26):
        feed(service, weather(3600 * hour, wind_ms=hour % 5))
    assert list(warned(service)) == ["weather_unknown"]
    feed(service, weather(4501 + 86_400, wind_ms=3))
    assert (warned(service), north(service)["state"]) == ({}, "fresh")
    assert "rain_mm_h" in north(service)["unknown"]


@pytest.mark.parametrize(("at", "wind_ms"), [(600, 30), (601, 12)])
def test_a_gust_outlasts_a_later_wind_report_by_ten_minutes(at, wind_ms):
    service = service_of()
    feed(service, weather(0, wind_ms=20, gust_ms=30), weather(60, wind_ms=12), at=at)
    assert north(service)["wind_ms"] == wind_ms


def test_with_no_carry_a_report_replaces_the_last_one_whole():
    service = service_of(events={"weather_carry_h": 0})
    feed(service, weather(0, gust_ms=30, rain_mm_h=20), weather(1, wind_ms=4), at=1)
    assert (north(service)["wind_ms"], north(service)["rain_mm_h"]) == (4, 0)


@pytest.mark.parametrize(
    "bad",
    [
        *({"rain_mm_h": value} for value in (-9999, "T", "0.19s", 999.9, 9999, math.nan, [])),
        *({"lightning": value} for value in (65535, -1, "yes")),
        {"wind_ms": 99.9, "rain_mm_h": -1},
    ],
    ids=str,
)
def test_a_bad_value_costs_only_its_own_measurement(bad):
    service = service_of()
    [rejection] = service.ingest(encoded([weather(0, gust_ms=30, **bad)])).rejections
    service.tick()
    assert (north(service)["wind_ms"], north(service)["unknown"]) == (
        30,
        ["rain_mm_h", "lightning"],
    )
    assert all(name in rejection.reason for name in bad)
    assert rejection.reason in warned(service)["rejected_reports"].message


@pytest.mark.parametrize(
    ("reports", "words"),
    [
        ([weather(0, wind_ms=3, gust_ms=45)], "out of line"),
        ([weather(0, wind_ms=30, gust_ms=3)], "out of line"),
        ([weather(0, wind_ms=3, rain_mm_h=500)], "very rare"),
        ([weather(at, wind_ms=4.2) for at in range(0, 7201, 600)], "frozen"),
        ([weather(at, wind_ms=0) for at in range(0, 43_201, 3600)], "frozen"),
        (
            [
                weather(at + n, **{field: 5 + n})
                for at in range(0, 7201, 600)
                for n, field in enumerate(("wind_ms", "gust_ms"))
            ],
            "frozen",
        ),
        ([weather(0, wind_ms=12, gust_ms=33)], None),
        ([weather(0, wind_ms=12, gust_ms=0)], None),
        ([weather(at, wind_ms=0) for at in range(0, 14_400, 600)], None),
        (
            [weather(at, wind_ms=at % 7, gust_ms=0, rain_mm_h=0) for at in range(0, 86_400, 600)],
            None,
        ),
    ],
)
def test_a_doubtful_sensor_is_a_finding(reports, words):
    service = service_of()
    feed(service, *reports)
    assert list(warned(service)) == ["weather_suspect"] * bool(words)
    assert all(words in finding.message for finding in warned(service).values())


def test_no_sensor_is_doubted_in_a_real_year(shared_data):
    service = service_of()
    for line in (shared_data / "weather/jfk_2019-11_2020-12.csv").read_text().splitlines()[1:]:
        time, *speeds = line.split(",")[:3]
        given = {k: float(v) for k, v in zip(("wind_ms", "gust_ms"), speeds, strict=True) if v}
        batch = service.decode(encoded([weather(0, **given) | {"time": time}]))
        service.monitor.skip_to(batch.reports[0].time_s)
        service.monitor.offer(batch)
        assert "weather_suspect" not in {finding.code for finding in service.view.findings}, time


def by_the_rule(reports, names, at):
    """The manual's rule for one measurement, from the whole history."""
    past = [r for r in reports if r["time"] <= at]
    having = [r for r in past if r.keys() & names]
    if not having:
        return None
    time = max(r["time"] for r in having)
    if at > time + (4500 if any(r["time"] > time for r in past) else 10_800):
        return None
    values = [r.get(name, 0) for r in having if r["time"] == time for name in names]
    gusts = [(r["time"], r["gust_ms"]) for r in having if "gust_ms" in r and "gust_ms" in names]
    return max(values + [gust for made, gust in sorted(gusts)[-1:] if at <= made + 600])


@settings(max_examples=200)
@given(
    st.lists(
        st.builds(
            lambda at, fields: weather(at, **fields),
            st.sampled_from([-10_801, -10_800, -4501, -4500, -601, -600, -60, 0]),
            st.dictionaries(
                st.sampled_from(["wind_ms", "gust_ms", "rain_mm_h"]), st.integers(0, 30)
            ),
        ),
        max_size=8,
    )
)
def test_reports_in_any_order_follow_the_rule_and_survive_a_reload(reports):
    service = service_of()
    feed(service, at=0)
    for report in reports:
        feed(service, report, at=0)
    service.offer_reload(service_of().monitor)
    zone = north(service)
    for name, fields in (("wind_ms", {"wind_ms", "gust_ms"}), ("rain_mm_h", {"rain_mm_h"})):
        found = None if name in zone["unknown"] else zone[name]
        assert found == by_the_rule(reports, fields, NOON_S)
