"""Levels under the published model, future devices, expected counts and repeated reports."""

import json
import math
import random
import shutil

import msgspec
import pytest
from typer.testing import CliRunner

from riskcore import Settings, Weather, build_network, read_network, score
from riskcore.scoring import Scorer
from riskcore.times import parse_time
from stream.analysis.advice.outlook import look_ahead
from stream.analysis.advice.what_if import what_if
from stream.cli import app
from stream.engine.monitor import Monitor
from stream.engine.state.switching import REPEATS_SHARED
from stream.events.batch import Batch, Report, Switching
from stream.runtime.status import describe_service
from tests.support.monitors import NOON_S, TWO_FEEDERS, feed, row_of, service_of, weather
from tests.support.random_networks import random_case

PUBLISHED = Settings(model="published")
CLOSED, OPEN = 0, 1


def random_network(seed, settings=None):
    case, rng = random_case(seed), random.Random(seed)
    dates = None, "1990-01-01", "2017-07-15", "2025-07-14", "2025-07-15", "2025-07-16"
    devices = [device | {"commissioned": rng.choice(dates)} for device in case.devices]
    return build_network(devices=devices, loads=case.loads, sources=case.sources, settings=settings)


@pytest.mark.parametrize("name", ["demo", "rbts-bus2", "rbts-bus5", "rbts-bus6", *range(25)])
def test_published_levels_follow_the_weather(name):
    network = (random_network if isinstance(name, int) else read_network)(name, PUBLISHED)
    for time_s in (NOON_S - 43_200, NOON_S + 17, NOON_S + 43_199):
        fair = score(network, time_s)
        assert {row["level"] for row in fair} <= {"normal"}
        if any(row["impact"] and row["probability"] for row in fair):
            assert score(network, time_s, weather=Weather(gust_ms=20))[0]["level"] != "normal"
            worst = score(network, time_s, weather=Weather(gust_ms=60, lightning=True))
            assert worst[0]["level"] == "critical"


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        # A line's yearly rate is 0.15 a km. Lightning adds 0.002, and a storm 0.004.
        ({}, (0.151, 0.155)),
        ({"warning_factor": 3, "critical_factor": 100}, (0.45, 15)),
        ({"warning_factor": 3}, (0.45, 15)),
        ({"warning_factor": 1.02}, (0.153, 0.155)),
        ({"critical_factor": 4}, (0.151, 0.6)),
        ({"warning_risk": 0.01, "critical_risk": 0.02}, (0.01, 0.02)),
        ({"critical_risk": 0.02}, (0.02, 0.02)),
    ],
)
def test_published_thresholds_by_hand(levels, expected):
    network = build_network(
        devices=[
            {"id": "L", "kind": "overhead", "from_node": "s", "to_node": "a", "length_km": 1},
            {"id": "F", "kind": "fuse", "from_node": "a", "to_node": "b"},
        ],
        loads=[{"id": node, "node": node, "customers": 5, "average_kw": 9} for node in "ab"],
        sources=[{"id": "S", "node": "s"}],
        settings=Settings(model="published", levels=levels),
    )
    assert Scorer(network).thresholds(NOON_S) == pytest.approx(expected)


def test_a_link_with_a_date_does_not_hide_a_storm(tmp_path):
    grid = shutil.copytree(TWO_FEEDERS, tmp_path / "grid")
    with (grid / "devices.csv").open("a") as devices:
        devices.write("J,link,a3,spur,,2001-01-01,,,,,north\n")
    assert score(read_network(grid), NOON_S, weather=Weather(gust_ms=40))[0]["level"] == "critical"


def test_a_published_alert_goes_down_and_clears():
    service, levels = service_of(model="published"), []
    for hour, (gust_ms, strikes) in enumerate([(3, 0), (60, 5), (60, 0), (3, 0)]):
        at = hour * 3600
        feed(service, weather(at, gust_ms=gust_ms, lightning=strikes), at=at)
        service.tick(NOON_S + at + 1800)
        levels.append(service.view.open_alerts().level.tolist())
    assert levels == [[], [2], [1], []]


def test_a_device_is_named_and_in_its_useful_life_until_it_is_commissioned(tmp_path):
    grid = shutil.copytree(TWO_FEEDERS, tmp_path / "grid")
    devices = grid / "devices.csv"
    devices.write_text(devices.read_text().replace("2004-05-20", "2199-01-01"))
    service = service_of(grid)
    feed(service, weather(0, wind_ms=0), at=0)
    assert row_of(service, "L11")["probability"] == pytest.approx(-math.expm1(-0.15 * 2.4 / 8760))
    assert "useful-life rate: L11." in describe_service(service)["warnings"][0]
    assert "rate: L11." in str(look_ahead(service.view, 1).warnings)
    for command in (["check", grid], ["replay", grid, grid / "events.jsonl"]):
        result = CliRunner().invoke(app, list(map(str, command)))
        assert (result.exit_code, result.stderr.count("rate: L11.")) == (0, 1)
    checked = CliRunner().invoke(app, ["check", str(grid), "--format", "json"])
    assert "L11" in json.loads(checked.stdout)["warnings"][0]
    service.monitor.jump(parse_time("2199-01-01T00:00Z", "UTC"))
    assert "not_commissioned" not in [finding.code for finding in service.findings]


def test_every_answer_has_the_same_totals():
    service = service_of()
    feed(service, weather(0, gust_ms=60, lightning=1), at=0)
    rows = service.view.ranking()
    failures = sum(-math.log1p(-row["probability"]) for row in rows)
    assert failures > 1.03 * sum(row["probability"] for row in rows)
    minutes = sum(row["expected_customer_minutes"] for row in rows)
    for totals in (
        describe_service(service),
        look_ahead(service.view, 1)["summary"],
        {row["figure"]: row["before"] for row in what_if(service.monitor, [])["totals"]},
    ):
        found = totals["expected_failures"], totals["expected_customer_minutes"]
        assert found == pytest.approx((failures, minutes))


def monitor_after(network, reports, saved_every=None):
    monitor = Monitor(network)
    monitor.jump(NOON_S)
    for number, report in enumerate(reports, 1):
        monitor.offer(Batch(reports=[report]))
        if saved_every and number % saved_every == 0:
            saved = msgspec.msgpack.encode(monitor.view.reports())
            monitor.reset()
            monitor.offer(Batch(reports=msgspec.msgpack.decode(saved, type=list[Report])))
            monitor.jump(NOON_S)
    monitor.jump(NOON_S)
    return monitor


@pytest.mark.parametrize("seed", range(25))
def test_repeated_closings_change_nothing_in_any_order(seed):
    network, rng = random_network(seed), random.Random(seed)
    ties = network.ids_of(network.devices.normally_open.nonzero()[0])
    changes, repeats = [], []
    for device in dict.fromkeys([*ties, *rng.sample(network.devices.ids, 3)]):
        times_s = sorted(NOON_S - rng.uniform(1, 9000) for _ in range(rng.choice([1, 2, 3, 4])))
        states = [CLOSED, OPEN, CLOSED, OPEN][: len(times_s)][::-1]
        for at_s, until_s, state in zip(times_s, [*times_s[1:], NOON_S], states, strict=True):
            changes.append(Switching(at_s, device, state))
            count = 25 * (state == CLOSED)
            repeats += [Switching(rng.uniform(at_s, until_s), device, state) for _ in range(count)]
    expected = monitor_after(network, sorted(changes)).view.ranking()
    everything = changes + repeats
    for reports in (sorted(everything), rng.sample(everything, len(everything))):
        assert monitor_after(network, reports, saved_every=70).view.ranking() == expected


@pytest.mark.parametrize("order", [1, -1])
def test_endless_repeats_keep_the_closing_in_bounded_memory(order):
    network, start_s = read_network(TWO_FEEDERS), NOON_S - 50_000
    changes = [
        Switching(start_s, "K12", OPEN),
        Switching(start_s + 1, "K12", CLOSED),
        Switching(start_s + 2, "TIE", CLOSED),
    ]
    repeats = [Switching(start_s + 3 + n, "K12", CLOSED) for n in range(10_000)]
    view = monitor_after(network, (changes + repeats)[::order]).view
    assert view.ranking() == monitor_after(network, changes).view.ranking()
    assert len(view.reports()) <= REPEATS_SHARED + 1
