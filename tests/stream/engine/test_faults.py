"""Faults, their alerts and patrol lists on two-feeders.

B1 feeds 120 + 3 + 85 customers, of whom 0 + 1 + 2 are critical. B2 feeds 210 + 40, and 1 + 0.
"""

import math
import random
import shutil
from io import BytesIO

import pytest

from riskcore.times import DAY_S, HOUR_S, parse_time
from stream.analysis.replay.history import History
from stream.analysis.replay.run import Steps, replay_steps, replay_to
from stream.engine.monitor import Monitor
from stream.engine.state import interruptions
from stream.events.batch import Batch, Outage
from stream.views.faults import describe_faults
from tests.support.fault_cases import advice_of
from tests.support.monitors import (
    NOON_S,
    TWO_FEEDERS,
    encoded,
    feed,
    loading,
    outage,
    service_of,
    switching,
    weather,
    work,
)
from tests.support.processes import run_gridrisk

HOLD_S = 72 * HOUR_S
DEVICES = service_of().view.network.devices.ids


def listen(monitor, kind="fault"):
    events = []
    monitor.on_alert_events(lambda new: events.extend(r for r in new.rows() if r["type"] == kind))
    return events


def watched(kind="fault"):
    feed(service := service_of(), at=0)
    return service, listen(service.monitor, kind)


def after_noon(time):
    return parse_time(time) - NOON_S


def story(events, *more):
    keys = "action", "level", "reason", *more
    return [(after_noon(event["time"]), *(event[key] for key in keys)) for event in events]


def faults_of(service, kind="faults"):
    rows = describe_faults(service.view)[kind]
    return [(row["device"], after_noon(row["since"]), row["customers_off"]) for row in rows]


def codes(service):
    return {finding.code for finding in service.view.findings} - {"weather_not_reported"}


def moved_to(service, folder):
    service.offer_reload(service_of(folder).monitor)
    service.tick(service.view.now_s + 1)


@pytest.mark.parametrize(
    ("device", "tripped", "customers", "critical"),
    [("L11", "B1", 208, 3), ("T13", "R13", 85, 2), ("C21", "B2", 250, 1), ("TIE", None, 0, 0)],
)
def test_a_fault_opens_and_alerts_at_once(device, tripped, customers, critical):
    service, events = watched()
    feed(service, outage(10, device, cause="storm"), at=10)
    [fault] = describe_faults(service.view)["faults"]
    assert (fault["tripped"], fault["trip_inferred"]) == (tripped, bool(tripped))
    assert (fault["customers_off"], fault["critical_customers_off"]) == (customers, critical)
    level = "critical" if customers else "warning"
    assert story(events, "customers", "critical_customers", "cause", "notify") == [
        (10, "raise", level, None, customers, critical, "storm", True)
    ]
    assert events[0]["id"] == f"fault:{device}:2025-07-15T12:00:10Z"
    assert codes(service) == {"fault"}


@pytest.mark.parametrize(
    ("reports", "end_s", "reason"),
    [
        ([outage(10, "L11"), outage(500, "L11", restored=True)], 500, "recovered"),
        ([outage(10, "L11", end=500)], 500, "recovered"),
        ([outage(10, "L11", end=500, restored=True)], 500, "recovered"),
        ([outage(10, "L11"), outage(10, "L11", end=500)], 500, "recovered"),
        ([outage(10, "L11", end=500), outage(400, "L11", end=900)], 900, "recovered"),
        ([outage(10, "L11", end=900), outage(500, "L11", restored=True)], 500, "recovered"),
        ([outage(10, "L11", end=9 * DAY_S)], 9 * DAY_S, "recovered"),
        ([outage(10, "L11")], 10 + HOLD_S, "data_expired"),
        ([outage(10, "L11"), outage(10, "L11", restored=True)], 10 + HOLD_S, "data_expired"),
        ([outage(10, "L11"), outage(DAY_S, "L11")], DAY_S + HOLD_S, "data_expired"),
        (
            [
                outage(10, "L11"),
                outage(499.2, "L11", restored=True),
                outage(499.6, "L11", planned=True),
            ],
            500,
            "recovered",
        ),
    ],
)
def test_how_a_fault_ends(reports, end_s, reason):
    service, events = watched()
    feed(service, *reports, at=end_s - 1)
    assert faults_of(service) == [("L11", 10, 208)]
    feed(service, at=end_s)
    assert faults_of(service) == []
    assert story(events) == [(10, "raise", "critical", None), (end_s, "clear", "normal", reason)]
    assert codes(service) == ({"fault_lapsed"} if reason == "data_expired" else set())


@pytest.mark.parametrize("answer", [[], [outage(HOLD_S + 60, "L11", restored=True)]])
def test_a_lapse_is_a_finding_for_a_day_or_until_answered(answer):
    service, _ = watched()
    feed(service, outage(0, "L11"), *answer, at=HOLD_S + DAY_S - 1)
    assert codes(service) == (set() if answer else {"fault_lapsed"})
    feed(service, at=HOLD_S + DAY_S)
    assert codes(service) == set()


@pytest.mark.parametrize(("answer", "opened"), [([], "K11"), ([HOLD_S + 2 * DAY_S], "K12")])
def test_no_step_energises_a_fault_that_has_only_lapsed(answer, opened):
    service, _ = watched()
    events = [outage(0, "L11"), switching(1, "B1", "open"), outage(HOLD_S - 60, "L12")]
    events += [outage(at, "L11", restored=True) for at in answer]
    feed(service, *events, at=HOLD_S + 2 * DAY_S)
    advice = advice_of(service.monitor)
    assert [step["device"] for step in advice["steps"]] == [opened, "B1"]
    assert any("L11 lapsed" in warning for warning in advice["warnings"]) == (not answer)


def test_a_fault_that_is_repeated_for_weeks_keeps_its_start_and_cause():
    service, events = watched()
    feed(service, outage(10, "L11", planned=True), outage(20, "L11", planned=True), at=20)
    feed(service, outage(30, "L11", cause="storm"), at=30)
    for at in range(1, 500):
        feed(service, outage(at * HOUR_S, "L11", planned=True), at=at * HOUR_S)
    for _ in range(2):
        assert faults_of(service) == [("L11", 10, 208)]
        assert describe_faults(service.view)["faults"][0]["cause"] == "storm"
        assert len(service.view.reports()) < 64
        moved_to(service, TWO_FEEDERS)
    assert story(events) == [(30, "raise", "critical", None)]


def test_a_fault_alert_follows_the_customers_and_notifies_by_feeder():
    service, events = watched()
    feed(service, switching(1, "K12", "open"), switching(1, "TIE", "closed"), outage(1000, "TIE"))
    steps = [("B2", "open"), ("TIE", "open"), ("B2", "closed")]
    feed(service, *(switching(1010 + at, *step) for at, step in enumerate(steps)), at=1050)
    # B2 took its own 250 customers and P13's 85. Now only P13 is off.
    [alert] = service.view.open_alerts().rows()
    assert (alert["customers"], alert["critical_customers"]) == (85, 2)
    feed(service, switching(1100, "K12", "closed"), outage(1200, "TIE", restored=True), at=1300)
    feed(service, outage(2000, "T11"), outage(2001, "T12"), at=2001)
    assert story(events, "customers", "notify") == [
        (1000, "raise", "critical", None, 335, True),
        (1100, "downgrade", "warning", "recovered", 0, True),
        (1200, "clear", "normal", "recovered", 0, True),
        (2000, "raise", "critical", None, 120, True),
        (2001, "raise", "critical", None, 3, False),
    ]


def test_a_dead_devices_risk_alert_leaves_the_list_at_once_and_clears_after_30_s():
    service, events = watched("risk")
    feed(service, weather(0, gust_ms=30), at=100)
    assert "L11" in [alert["device"] for alert in service.view.open_alerts().rows()]
    del events[:]
    feed(service, switching(101, "B1", "open"), outage(101, "L11"), at=101)
    listed = [(alert["type"], alert["device"]) for alert in service.view.open_alerts().rows()]
    assert listed == [("fault", "L11")]
    assert service.view.alert_counts().tolist() == [[0, 0], [0, 0], [0, 1]]
    feed(service, at=200)
    assert set(story(events)) == {(131, "clear", "normal", "not_scored")}


@pytest.mark.parametrize(
    "plan",
    [
        [outage(0, "L11", planned=True, end=9000), switching(60, "B1", "open")],
        [outage(0, "B1", planned=True, end=9000), switching(60, "B1", "open")],
        [switching(60, "B1", "open"), outage(90, "L11", planned=True, end=9000)],
        [switching(60, "B1", "out_of_service")],
        [switching(60, "K11", "open")],
    ],
)
def test_planned_switching_gives_no_alert_and_no_patrol(plan):
    service, events = watched()
    feed(service, *plan, at=100)
    assert (faults_of(service), faults_of(service, "trips"), events) == ([], [], [])
    assert codes(service) == {"unsupplied", "de_energised"}
    planned = [(e["device"], e["time"] - NOON_S, 208) for e in plan if e["type"] == "outage"]
    assert faults_of(service, "planned_outages") == planned


def test_a_planned_outage_trips_nothing():
    service, _ = watched()
    feed(service, outage(0, "L11", planned=True, end=500), at=100)
    assert faults_of(service, "planned_outages") == [("L11", 0, 0)]
    feed(service, at=500)
    assert faults_of(service, "planned_outages") == []


@pytest.mark.parametrize(
    ("cause", "trips"), [(switching(60, "B1", "open"), [("B1", 60, 208)]), (outage(60, "C11"), [])]
)
def test_work_on_a_branch_neither_hides_a_feeders_trip_nor_takes_its_customers(cause, trips):
    service, _ = watched()
    feed(service, outage(0, "T13", planned=True), cause, at=100)
    assert faults_of(service, "planned_outages") == [("T13", 0, 85)]
    assert faults_of(service, "trips") == trips


def test_the_fault_finding_counts_only_those_whom_the_faults_cut_off():
    service, _ = watched()
    feed(service, switching(1, "K21", "open"), outage(2, "T13"), outage(3, "L11"), at=100)
    [finding] = [each for each in service.view.findings if each.code == "fault"]
    assert "208 customers (3 critical) are without supply as a result" in finding.message


def patrol_of(service):
    [trip] = describe_faults(service.view)["trips"]
    return {suspect["device"]: suspect["likelihood"] for suspect in trip["patrol"]}


def tripped_in_a_storm():
    """Also gives each suspect's hazard, from its probability just before the trip."""
    service, _ = watched()
    feed(service, weather(0, gust_ms=30), at=99)
    suspects = {"B1", "C11", "R11", "K11", "L11", "R12", "K12", "L12", "R13"}
    rows = (row for row in service.view.ranking() if row["device"] in suspects)
    hazards = {row["device"]: -math.log1p(-row["probability"]) for row in rows}
    feed(service, switching(100, "B1", "open"), at=100)
    feed(service, weather(200, gust_ms=0), work(200, "dig", ["C11"]), at=300)
    return service, hazards


def shares(hazards, *names):
    names = names or hazards
    total = sum(hazards[name] for name in names)
    return pytest.approx({name: hazards[name] / total for name in names}, rel=1e-4)


def test_a_patrol_goes_by_the_hazards_at_the_trip():
    service, hazards = tripped_in_a_storm()
    assert faults_of(service, "trips") == [("B1", 100, 208)]
    assert "trip_unexplained" in codes(service)
    assert list(patrol_of(service))[:2] == ["L11", "L12"]  # 2.4 and 1.5 km
    assert patrol_of(service) == shares(hazards)
    moved_to(service, TWO_FEEDERS)
    assert patrol_of(service) == shares(hazards)
    feed(service, switching(400, "K11", "open"), switching(410, "B1", "closed"), at=420)
    assert patrol_of(service) == shares(hazards, "K11", "L11", "R12", "K12", "L12", "R13")
    feed(service, outage(2000, "L12"), at=2000)
    assert (faults_of(service), faults_of(service, "trips")) == ([("L12", 2000, 88)], [])


def test_a_second_trip_has_its_own_patrol():
    service, _ = tripped_in_a_storm()
    feed(service, switching(400, "B1", "closed"), switching(5000, "B1", "open"), at=5000)
    assert next(iter(patrol_of(service))) == "C11"


def test_a_patrol_whose_devices_are_all_cleared_is_made_again(monkeypatch):
    monkeypatch.setattr(interruptions, "MOST_PATROLLED", 1)
    service, _ = tripped_in_a_storm()
    assert list(patrol_of(service)) == ["L11"]
    feed(service, weather(350, gust_ms=30), switching(400, "K12", "open"), at=400)
    feed(service, switching(410, "B1", "closed"), at=420)
    assert list(patrol_of(service)) == ["L12"]


def test_a_clock_that_steps_back_keeps_faults_alerts_and_patrols():
    service, hazards = tripped_in_a_storm()
    events = listen(service.monitor)
    feed(service, outage(310, "T21"), outage(320, "T21", restored=True), outage(330, "T22"), at=400)
    del events[:]
    service.monitor.rewind(NOON_S - HOUR_S, redate=True)
    feed(service, at=-HOUR_S + 60)
    assert [(device, off) for device, _, off in faults_of(service)] == [("T22", 40)]
    assert patrol_of(service) == shares(hazards)
    feed(service, outage(-HOUR_S + 70, "T22", restored=True), at=-HOUR_S + 70)
    assert story(events, "since") == [
        (-HOUR_S + 70, "clear", "normal", "recovered", "2025-07-15T12:05:30Z")
    ]


def test_a_reload_that_loses_the_device_says_so_and_keeps_its_fault(tmp_path):
    devices = shutil.copytree(TWO_FEEDERS, tmp_path / "grid") / "devices.csv"
    devices.write_text(devices.read_text().replace("L11,", "L11-new,"))
    service, _ = watched()
    feed(service, outage(10, "L11"), outage(10, "T22"), at=20)
    moved_to(service, devices.parent)
    assert faults_of(service) == [("T22", 10, 40)]
    [lost] = [each for each in service.view.findings if each.code == "state_orphaned"]
    assert "outage of L11 " in lost.message
    ids = [alert["id"] for alert in service.view.open_alerts().rows()]
    assert ids == ["fault:T22:2025-07-15T12:00:10Z"]
    moved_to(service, TWO_FEEDERS)
    assert faults_of(service) == [("L11", 10, 208), ("T22", 10, 40)]


def random_history(chance, devices, step_s, switches=("B1", "B2", "K11", "K12", "TIE", "R13")):
    def at():
        return chance.randrange(1, 12) * step_s

    def report(start):
        ending = {"end": start + chance.randrange(4) * step_s}
        kinds = {}, {}, {"cause": "storm"}, {"restored": True}, {"planned": True}, ending
        return outage(start, chance.choice(devices), **chance.choice(kinds))

    states = "open", "closed", "closed"
    return [report(at()) for _ in range(14)] + [
        switching(at(), chance.choice(switches), chance.choice(states))
        for _ in range(chance.randrange(6))
    ]


def known(view):
    """Without the patrol lists, which depend on when a trip was first seen."""
    faults = describe_faults(view)
    faults["trips"] = [(trip["device"], trip["since"]) for trip in faults["trips"]]
    return faults, sorted(map(str, view.findings))


@pytest.mark.parametrize("seed", range(12))
def test_order_and_repeats_change_nothing_and_outages_change_no_risk(seed):
    chance = random.Random(seed)
    step_s = chance.choice([200, 8 * HOUR_S, 30 * HOUR_S])
    history = random_history(chance, chance.sample(DEVICES, 3), step_s)
    history += [weather(11 * step_s, gust_ms=20), loading(11 * step_s, "T22", 1.2)]
    orderly, jumbled, without = service_of(), service_of(), service_of()
    feed(orderly, *history, at=12 * step_s)
    feed(without, *(event for event in history if event["type"] != "outage"), at=12 * step_s)
    assert orderly.view.ranking() == without.view.ranking()

    left = history + chance.choices(history, k=10)
    chance.shuffle(left)
    batches = [jumbled.decode(encoded([event])) for event in left]
    replay_to(replay := Monitor(jumbled.view.network), batches, orderly.view.now_s)
    assert known(replay.view) == known(orderly.view)
    # Live, an event may be as late as the hold.
    arrivals = [(event["time"] - NOON_S + chance.uniform(0, HOLD_S), event) for event in left]
    for at, event in sorted(arrivals, key=lambda arrival: arrival[0]):
        feed(jumbled, event, at=min(at, 12 * step_s))
    feed(jumbled, at=12 * step_s)
    assert known(jumbled.view) == known(orderly.view)


@pytest.mark.parametrize("seed", range(8))
def test_a_replay_has_the_live_alerts_and_each_count_equals_a_whole_one(seed, tmp_path):
    devices = shutil.copytree(TWO_FEEDERS, tmp_path / "grid") / "devices.csv"
    if seed % 2:  # a fault of the unprotected line takes the source
        devices.write_text(devices.read_text().replace("B2,breaker", "B2,switch"))
    history = random_history(random.Random(seed), DEVICES, 1000)
    for number, event in enumerate(history):
        event["time"] += number
    feed(live := service_of(devices.parent), at=0)
    events = listen(live.monitor)
    for event in sorted(history, key=lambda event: event["time"]):
        feed(live, event, at=event["time"] - NOON_S)
        rows = live.view.open_alerts().rows()
        alerted = {row["device"]: row["customers"] for row in rows if row["type"] == "fault"}
        assert alerted == {device: off for device, _, off in faults_of(live)}
    feed(live, at=5 * DAY_S)

    replay, recorded = Monitor(live.view.network), History(BytesIO())
    recorded.add(live.decode(encoded(history)))
    replayed = listen(replay)
    list(replay_steps(replay, recorded.blocks(), Steps(NOON_S, NOON_S + 5 * DAY_S, DAY_S)))
    assert replayed == events != []


def test_years_of_outages_leave_only_the_recent_ones():
    monitor, chance = service_of().monitor, random.Random(1)
    for day in range(0, 3 * 365, 2):
        at_s = NOON_S + day * DAY_S
        # L11 is never quiet for long enough to be forgotten, and the others' ids never return.
        reports = [Outage(at_s, "L11", restored=chance.random() < 0.5), Outage(at_s, f"gone-{day}")]
        monitor.offer(Batch(reports=reports))
        monitor.jump(at_s)
        assert len(monitor.view.reports()) < 64 + 4


def test_a_replay_warns_of_faults_once(tmp_path):
    events = [outage(day * DAY_S, device) for day, device in enumerate(DEVICES)]
    (tmp_path / "outages.jsonl").write_bytes(b"\n".join(encoded(events)))
    done = run_gridrisk("replay", TWO_FEEDERS, tmp_path / "outages.jsonl", "--step=86400")
    assert (done.stderr.count("Failed:"), done.stderr.count("Nobody ended")) == (1, 1)
