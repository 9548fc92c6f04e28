"""The outlook equals the later replay, and a what-if equals really applying its events."""

import json
import random

import jsonschema
import pytest

from riskcore import InputError
from riskcore.times import format_time
from stream.analysis.advice.outlook import look_ahead
from stream.analysis.advice.what_if import Situation, what_if
from stream.demo.storm import Storm
from stream.engine.state import forecasts
from stream.events.batch import Forecast
from tests.support.monitors import (
    NOON_S,
    TWO_FEEDERS,
    encoded,
    feed,
    loading,
    service_of,
    switching,
    weather,
    work,
)
from tests.support.processes import run_gridrisk, wait_until
from tests.support.workers import LONG_SESSION, Cluster


def as_forecast(event, issued=0, hours=1):
    period = {"start": event["time"], "end": event["time"] + hours * 3600}
    return event | period | {"type": "forecast", "time": NOON_S + issued}


def test_a_perfect_forecast_gives_the_later_risk():
    rng, later = random.Random(2), []
    for at in range(3600, 72 * 3600, 3600):
        later += [
            weather(at, zone, gust_ms=rng.uniform(0, 30), lightning=rng.random() < 0.2)
            for zone in ("north", "south")
        ]
        later.append(
            {
                "type": "loading",
                "time": NOON_S + at,
                "devices": ["T11", "T13"],
                "load_ratios": [rng.uniform(0, 2), 1.1],
            }
        )
    known = [
        weather(-60, gust_ms=20),
        switching(-9, "R22", "open"),
        work(-5, "dig", ["C21"], 9000, 90_000),
    ]
    ahead, actual = service_of(), service_of()
    outdated = as_forecast(weather(0, gust_ms=50), issued=-99, hours=72)
    feed(ahead, *known, outdated, *map(as_forecast, later), at=0)
    feed(actual, *known, *later, at=0)
    study = look_ahead(ahead.view, top=0)
    assert len(study["hours"]) == 72
    for hour, totals in enumerate(study["hours"]):
        feed(actual, at=hour * 3600)
        rows = actual.view.ranking()
        found = {
            r["device"]: r["risk"] for r in study["device_hours"] if r["time"] == totals["time"]
        }
        assert found == pytest.approx({row["device"]: row["risk"] for row in rows}, rel=1e-12)
        assert totals["risk"] == pytest.approx(sum(row["risk"] for row in rows))
        minutes = sum(row["expected_customer_minutes"] for row in rows)
        assert totals["expected_customer_minutes"] == pytest.approx(minutes, rel=0.01)
    assert study["hours"][0]["unforecast_zones"] == 1
    assert "In 1 of 72 hours" in study.warnings[0]


def test_the_first_hour_counts_only_what_is_left_of_it():
    service = service_of(horizon_h=2)
    feed(service, at=2700)
    first, second = look_ahead(service.view, hours=2)["hours"]
    assert second["time"] == "2025-07-15T13:00:00Z"
    assert first["expected_failures"] == pytest.approx(second["expected_failures"] / 4, rel=1e-4)
    in_two_hours = sum(row["probability"] for row in service.view.ranking())
    assert second["expected_failures"] == pytest.approx(in_two_hours / 2, rel=1e-3)


def test_forecasts_are_checked_and_bounded(monkeypatch):
    service = service_of()
    good = as_forecast(loading(60, "T11", 1))
    bad = [
        good | {"end": NOON_S},
        good | {"zone": "north"},
        good | {"load_ratio": 120},
        as_forecast(weather(0, wind=9)),
    ]
    codes = [rejection.code for rejection in service.ingest(encoded(bad)).rejections]
    assert codes == ["bad_field", "bad_field", "implausible_load", "unknown_field"]
    monkeypatch.setattr(forecasts, "MOST_VALUES", 2000)
    feed(service, *(as_forecast(weather(at, gust_ms=9)) for at in range(999)), at=0)
    assert len([r for r in service.view.reports() if isinstance(r, Forecast)]) <= 210
    assert service.findings[0].code == "forecasts_dropped"


def asked(service, *changes, **options):
    copy = Situation.of(service.view, service.monitor.network).monitor()
    return what_if(copy, changes, **options)


def figures(study, side):
    return {row["figure"]: row[side] for row in study["totals"]}


def in_the_demo_storm():
    service = service_of("demo")
    service.ingest(list(Storm(service.monitor.network).events(NOON_S + 16_000, NOON_S + 18_001)))
    service.tick()
    return service


@pytest.mark.parametrize("seed", range(8))
def test_a_what_if_equals_applying_its_events(seed):
    service, rng = in_the_demo_storm(), random.Random(seed)
    table = service.monitor.network.devices
    ties = [name for name, is_open in zip(table.ids, table.normally_open, strict=True) if is_open]
    changes = [switching(0, tie, "closed") for tie in rng.sample(ties, 2)]
    changes += [
        switching(0, name, rng.choice(["open", "out_of_service"]))
        for name in rng.sample(table.ids, 2)
    ]
    changes += [weather(0, rng.choice(table.weather_zone.names), gust_ms=rng.uniform(0, 30))]
    before = service.view.ranking()
    study = asked(service, *changes, top=0, feeders=0)
    assert service.view.ranking() == before

    feed(
        service, *(c | {"time": service.monitor.now_s + n / 100} for n, c in enumerate(changes, 1))
    )
    risks = {row["device"]: row["risk"] for row in before} | {
        r["device"]: r["risk_after"] for r in study["devices"]
    }
    really = service.view.ranking()
    assert {k: v for k, v in risks.items() if v} == pytest.approx(
        {r["device"]: r["risk"] for r in really if r["risk"]}
    )
    assert figures(study, "after")["expected_kwh"] == pytest.approx(
        sum(r["expected_kwh"] for r in really)
    )


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            [("L11", "out_of_service")],
            [
                "88 customers (3 critical) would be left without supply",
                "40 customers (0 critical) would have no back-up",
            ],
        ),
        (
            [("TIE", "out_of_service")],
            ["125 customers (2 critical) would have no back-up supply: P13, P22"],
        ),
        (
            [("TIE", "closed"), ("K11", "open")],
            ["TIE would carry 700 kW, past its capacity of 500 kW"],
        ),
        ([("TIE", "closed"), ("K12", "open")], []),
        ([("TIE", "closed")], ["TIE closes a loop"]),
    ],
)
def test_warnings(changes, expected):
    service = service_of()
    feed(service, at=0)
    warnings = asked(service, *(switching(0, *change) for change in changes)).warnings
    assert len(warnings) == len(expected), warnings
    assert all(warning.startswith(words) for warning, words in zip(warnings, expected, strict=True))


def test_each_move_saves_what_it_says_and_harms_nobody():
    service = in_the_demo_storm()
    moves = asked(service, feeders=6)["moves"]
    assert moves
    for move in moves:
        made = asked(
            service,
            switching(0, move["close"], "closed"),
            switching(0, move["open"], "open"),
            feeders=0,
        )
        change = figures(made, "change")
        assert -change["expected_customer_minutes"] == pytest.approx(move["customer_minutes_saved"])
        assert change["unsupplied_customers"] == 0
        assert not [text for text in made.warnings if "back-up" not in text]


def test_the_best_move_within_the_ties_capacity_is_found():
    service = service_of()
    feed(service, weather(0, gust_ms=30), at=0)
    savings = {}
    for switch in ("K11", "K12", "K21"):
        made = asked(
            service, switching(0, "TIE", "closed"), switching(0, switch, "open"), feeders=0
        )
        if not any("capacity" in text for text in made.warnings):
            savings[switch] = -figures(made, "change")["expected_customer_minutes"]
    [move] = asked(service)["moves"]
    assert (move["close"], move["open"], move["optimistic"]) == (
        "TIE",
        max(savings, key=savings.get),
        True,
    )
    with pytest.raises(InputError, match="changes, row 2: unknown device 'X'"):
        asked(service, weather(0, gust_ms=1), switching(0, "X", "open"))


@pytest.mark.timeout(900)  # two what-ifs, each at the lowest priority
def test_the_routes_and_the_commands_agree_after_a_restart(broker, tmp_path):
    events, now = tmp_path / "events.jsonl", format_time(NOON_S)
    events.write_bytes(
        b"\n".join(encoded([weather(0, gust_ms=15), as_forecast(weather(7200, gust_ms=30))]))
    )

    def command(name, *flags):
        return json.loads(run_gridrisk(name, TWO_FEEDERS, events, "--format=json", *flags).stdout)

    with Cluster(broker, TWO_FEEDERS, tmp_path, "--clock=event", env=LONG_SESSION) as cluster:
        cluster.publish(events)
        assert cluster.start().wait_ready().process.stop() == 0
        worker = cluster.start().wait_ready()
        outlook, before = worker.get("/api/v1/outlook?hours=4"), worker.rows()
        assert outlook | command("outlook", "--hours=4") == outlook
        assert (outlook["summary"]["time"], outlook["summary"]["peak_time"]) == (
            now,
            "2025-07-15T14:00:00Z",
        )
        peak = b'peak_in_seconds{feeder="B1"} 7200.0'
        wait_until(lambda: peak in worker.request("/metrics")[2], 120, "the outlook's metrics")

        changes = [{"type": "switching", "device": "TIE", "state": "out_of_service"}]
        answer = json.loads(
            worker.request("/api/v1/what-if", json.dumps({"changes": changes}).encode())[2]
        )
        assert answer | command("what-if", "--out-of-service", "TIE") == answer
        assert worker.rows() == before
        schemas = worker.get("/api/v1/openapi.json")["components"]["schemas"]
        jsonschema.validate(outlook, schemas["Outlook"])
        jsonschema.validate(answer, schemas["WhatIf"])
        assert worker.request("/api/v1/what-if", b'{"changes": [{"type": "x"}]}')[0] == 422


def test_a_what_if_expires_nothing_and_refuses_a_nan():
    service = service_of()
    feed(service, weather(-10_800, gust_ms=30), loading(-3600, "T13", 2), at=0)
    assert asked(service, switching(0, "B2", "closed"), feeders=0)["devices"] == []
    with pytest.raises(InputError, match="gust_ms"):
        asked(service, weather(0, gust_ms=float("nan")))


def test_a_period_between_two_hours_is_warned_of():
    service = service_of()
    short, whole = as_forecast(weather(4000, gust_ms=35), hours=0.5), as_forecast(weather(3600))
    feed(service, short, whole, work(0, "dig", ["C21"], 100, 200), at=0)
    assert look_ahead(service.view, hours=3).warnings[1].startswith("2 forecasts or works")


def test_assumed_weather_replaces_only_what_it_gives():
    service = service_of()
    feed(service, weather(0, wind_ms=20, gust_ms=30), at=0)

    def change(**given):
        totals = asked(service, {"type": "weather", **given})["totals"]
        return next(row["change"] for row in totals if row["figure"] == "total_risk")

    assert change(lightning=True) > 0
    assert change(wind_ms=5) == change() < 0
