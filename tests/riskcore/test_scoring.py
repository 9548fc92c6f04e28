import csv
import json
from datetime import UTC, datetime

import pytest

import riskcore
from riskcore import Weather
from riskcore.errors import InputError
from riskcore.network.reader import read_network
from riskcore.settings import Settings

TIME = "2025-07-15T14:00:00Z"
# What two-feeders/events.jsonl amounts to from 14:00 to 14:30.
CONDITIONS = {
    "weather": {
        "north": Weather(wind_ms=14, gust_ms=21, rain_mm_h=12, lightning=3),
        "south": Weather(wind_ms=9, gust_ms=13),
    },
    "load_ratios": {"T13": 1.25, "L11": 0.95},
    "works": ["C21"],
}


@pytest.fixture(scope="module")
def network(two_feeders):
    return read_network(two_feeders)


def by_device(rows):
    return {row["device"]: row for row in rows}


@pytest.mark.parametrize("model", ["hazard", "published"])
@pytest.mark.parametrize(
    ("time", "switching"), [(TIME, {}), ("2025-07-15T14:30:00Z", {"TIE": "closed", "K12": "open"})]
)
def test_two_feeders(two_feeders, model, time, switching):
    table = csv.DictReader((two_feeders / "expected/risk.csv").read_text().splitlines())
    expected = by_device(row for row in table if (row["model"], row["time"]) == (model, time))
    network = read_network(two_feeders, Settings(model=model))
    rows = riskcore.score(network, time, switching=switching, **CONDITIONS)
    assert by_device(rows).keys() == expected.keys()
    for row in rows:
        for column in ("probability", "impact", "risk"):
            assert row[column] == pytest.approx(float(expected[row["device"]][column])), row
        assert sum(row["causes"].values()) == pytest.approx(row["probability"])
    risks = [row["risk"] for row in rows]
    assert risks == sorted(risks, reverse=True)


def test_a_row_is_plain_json_and_says_what_is_at_stake(network):
    top = json.loads(json.dumps(riskcore.score(network, TIME, **CONDITIONS)[0], allow_nan=False))
    assert (top["device"], top["kind"], top["feeder"]) == ("L11", "overhead", "B1")
    assert top["time"] == TIME
    assert max(top["causes"], key=top["causes"].get) == "storm"
    assert top["expected_kwh"] == pytest.approx(0.006510211 * 3755)
    assert top["expected_customer_minutes"] == pytest.approx(0.006510211 * 268.5 * 60)


def test_fair_weather_is_normal(network):
    assert {row["level"] for row in riskcore.score(network, TIME)} == {"normal"}


def test_levels_at_absolute_risks(two_feeders):
    settings = Settings(levels={"warning_risk": 5e-4, "critical_risk": 2e-3})
    rows = riskcore.score(read_network(two_feeders, settings), TIME, **CONDITIONS)
    raised = {row["device"]: row["level"] for row in rows if row["level"] != "normal"}
    assert raised == {"L11": "critical", "L12": "warning", "R11": "warning"}


def test_every_form_of_time_gives_the_same_rows(network):
    moment = datetime(2025, 7, 15, 14, tzinfo=UTC)
    for time in (moment, moment.timestamp(), "2025-07-15T22:00:00+08:00"):
        assert riskcore.score(network, time) == riskcore.score(network, TIME)


def test_scoring_leaves_the_network_as_it_was(network):
    before = riskcore.score(network, TIME)
    rows = riskcore.score(network, TIME, switching={"C11": "out_of_service"}, **CONDITIONS)
    assert {row["device"] for row in rows if row["feeder"] == "B1"} == {"B1"}
    assert riskcore.score(network, TIME) == before


def test_a_blackout_leaves_nothing_to_score(network):
    assert riskcore.score(network, TIME, switching={"B1": "open", "B2": "open"}) == []


@pytest.mark.parametrize(
    ("conditions", "named"),
    [
        ({"weather": {"nort": Weather(wind_ms=20)}}, "nort"),
        ({"load_ratios": {"T99": 1.0}}, "T99"),
        ({"load_ratios": {"T13": float("nan")}}, "T13"),
        ({"load_ratios": {"T13": -1}}, "T13"),
        ({"works": ["C99"]}, "C99"),
        ({"switching": {"K99": "open"}}, "K99"),
        ({"switching": {"K12": "ajar"}}, "ajar"),
    ],
)
def test_bad_conditions_are_refused_by_name(network, conditions, named):
    with pytest.raises(InputError, match=named):
        riskcore.score(network, TIME, **conditions)


@pytest.mark.parametrize(
    "arguments",
    [
        {"weather": {"north": {"gust_ms": 25}}},
        {"weather": Weather(gust_ms=900)},
        {"time": [2025, 7, 1]},
        {"load_ratios": [1.2]},
    ],
)
def test_arguments_of_the_wrong_kind_are_input_errors(two_feeders, arguments):
    with pytest.raises(InputError):
        riskcore.score(read_network(two_feeders), **arguments)
