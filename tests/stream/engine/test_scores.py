"""Levels under the published model, future devices, expected counts and repeated reports."""

import json
import math
import random
import shutil

import msgspec
import pytest
from typer.testing import CliRunner

from riskcore import Settings, Weather, build_network, read_network, score
from riskcore.failure.model import ALL
from riskcore.rows import LEVELS
from riskcore.scoring import Scorer
from riskcore.times import parse_time
from stream.analysis.advice.outlook import look_ahead
from stream.analysis.advice.what_if import Situation, what_if
from stream.cli import app
from stream.engine.monitor import Monitor
from stream.engine.state.switching import REPEATS_SHARED
from stream.events.batch import Batch, Report, Switching
from stream.kafka.fingerprint import fingerprint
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


def raised(rows):
    return {row["device"]: row["level"] for row in rows if row["level"] != "normal"}


@pytest.mark.parametrize("name", ["demo", "rbts-bus2", "rbts-bus5", "rbts-bus6", *range(10)])
def test_published_levels_are_the_hazard_probability_times_the_published_impact(name):
    read = random_network if isinstance(name, int) else read_network
    network, hazard = read(name, PUBLISHED), read(name, Settings())
    impact = {row["device"]: row["impact"] for row in score(network, NOON_S)}
    assert raised(score(network, NOON_S)) == {}

    def risks(time_s, **conditions):
        rows = score(hazard, time_s, **conditions)
        return {row["device"]: row["probability"] * impact[row["device"]] for row in rows}

    fair = max(risks(NOON_S - 43_200).values())
    for report in (Weather(gust_ms=14), Weather(gust_ms=20), Weather(gust_ms=60, lightning=True)):
        assert raised(score(network, NOON_S, weather=report)) == {
            device: "critical" if risk >= 100 * fair else "warning"
            for device, risk in risks(NOON_S, weather=report).items()
            if risk >= 3 * fair > 0
        }


@pytest.mark.parametrize("zone", read_network("demo").devices.weather_zone.names)
def test_a_published_storm_raises_its_own_zone_alone_and_clears(zone):
    service = service_of("demo", model="published")
    view, zones = service.view, service.view.network.devices.weather_zone
    inside = set(view.network.ids_of((zones.codes == zones.names.index(zone)).nonzero()[0]))
    seen = []
    for hour, (gust_ms, strikes) in enumerate([(3, 0), (20, 0), (25, 0), (60, 5), (3, 0)]):
        at = hour * 3600
        feed(service, weather(at, zone, gust_ms=gust_ms, lightning=strikes), at=at)
        service.tick(NOON_S + at + 1200)
        report = {zone: Weather(gust_ms=gust_ms, lightning=bool(strikes))}
        levels = raised(score(view.network, view.now_s, weather=report))
        alerts = view.open_alerts()
        names = [LEVELS[level] for level in alerts.level]
        assert dict(zip(view.network.ids_of(alerts.device), names, strict=True)) == levels
        assert raised(view.ranking()) == levels
        assert set(view.network.ids_of(view.level.nonzero()[0])) == set(levels) <= inside
        assert (Situation.of(view, view.network).monitor().view.level == view.level).all()
        seen.append(set(levels.values()))
    assert [bool(levels) for levels in seen] == [False, True, True, True, False]
    assert "critical" in seen[3]


@pytest.mark.parametrize(("calms", "reason"), [(True, "recovered"), (False, "data_expired")])
def test_a_published_alert_says_why_it_rose_and_cleared(calms, reason):
    service, events = service_of(model="published"), []
    service.monitor.on_alert_events(lambda new: events.extend(new.rows()))
    # Below the storm threshold, so the score itself does not move.
    feed(service, weather(0, gust_ms=17), at=0)
    if calms:
        feed(service, weather(600, gust_ms=3), at=600)
    service.tick(NOON_S + 40_000)
    found = [event for event in events if event["device"] == "L11"]
    assert [event["action"] for event in found] == ["raise", "clear"]
    assert (found[0]["cause"], found[1]["reason"]) == ("storm", reason)


def test_published_thresholds_show_only_where_they_apply_to_the_score():
    unset = service_of(model="published", levels={"warning_risk": None})
    given = service_of(model="published", levels={"warning_factor": 3})
    for service in (unset, given):
        feed(service, weather(0, gust_ms=3), at=0)
    assert describe_service(unset)["thresholds"] == {"warning": None, "critical": None}
    assert describe_service(given)["thresholds"]["warning"] > 0
    assert fingerprint(unset.view.network) != fingerprint(given.view.network)
    assert not unset.view.nears_warning(ALL).any()
    for service in (unset, given):
        feed(service, weather(60, gust_ms=60, lightning=1), at=60)
    assert unset.view.nears_warning(ALL).any()
    assert (unset.view.risk == given.view.risk).all()
    assert raised(given.view.ranking()) == {}
    assert not Situation.of(given.view, given.view.network).monitor().view.level.any()


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        # A line's yearly rate is 0.15 a km.
        ({"warning_factor": 3}, (0.45, 15)),
        ({"warning_factor": 1.02}, (0.153, 15)),
        ({"critical_factor": 4}, (0.45, 0.6)),
        ({"warning_risk": 0.01}, (0.01, 15)),
        ({"critical_risk": 0.02}, (0.02, 0.02)),
    ],
)
def test_any_levels_setting_puts_the_thresholds_on_the_published_score(levels, expected):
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
