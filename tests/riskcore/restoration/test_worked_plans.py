"""Plans for two-feeders, worked by hand. Its tie takes 500 kW: P13 draws 270 and P12 430."""

import pytest

from riskcore import build_network
from riskcore.network.kinds import State
from stream.analysis.advice.restoration import Circumstances, advise
from stream.analysis.advice.safety import Rehearsal
from stream.engine.monitor import Monitor
from stream.events.batch import Switching
from stream.settings import ServiceSettings
from tests.support.fault_cases import advice_of, monitor_after, outage, tell
from tests.support.monitors import loading, service_of, switching

SPLIT_AND_TIE = [("open", "K12", 0), ("close", "TIE", 85)]


def advice_after(*events):
    return advice_of(monitor_after(service_of().view.network, events, 600))


def steps_of(advice):
    return [(s["action"], s["device"], s["customers_restored"]) for s in advice["steps"]]


@pytest.mark.parametrize(
    ("device", "steps", "left"),
    [
        (
            "L11",
            [("open", "K11", 0), ("open", "K12", 0), ("close", "B1", 120), SPLIT_AND_TIE[1]],
            3,
        ),
        ("L12", [("open", "K12", 0), ("close", "B1", 123)], 85),
        ("C11", SPLIT_AND_TIE, 123),
        ("K11", SPLIT_AND_TIE, 123),
        ("B1", SPLIT_AND_TIE, 123),
        ("T11", [], 120),
        ("C21", [("open", "K21", 0), ("close", "TIE", 40)], 210),
        ("L21", [("open", "K21", 0), ("close", "B2", 210)], 40),
    ],
)
def test_one_fault(device, steps, left):
    advice = advice_after(outage(0, device))
    assert (steps_of(advice), advice["customers_off_after"]) == (steps, left)


@pytest.mark.parametrize(
    "obstacle",
    [
        outage(1, "L12"),
        outage(-400, "L12", planned=True),
        switching(-400, "L12", "out_of_service"),
        switching(-400, "TIE", "out_of_service"),
        switching(-400, "K12", "open"),
        loading(-10, "C21", 0.75),  # 710 kW is 0.75 of its rating, so 980 kW is 1.035
    ],
)
def test_no_transfer_is_advised_past_an_obstacle(obstacle):
    assert steps_of(advice_after(outage(0, "C11"), obstacle)) == []


def test_the_only_opening_between_a_tie_and_a_fault_isolates():
    """K12 is two zones from C11, but K11 stays closed."""
    steps = advice_after(outage(0, "C11"))["steps"]
    assert [step["purpose"] for step in steps] == ["isolate", "transfer"]


def test_a_transfer_gives_the_load_ratio_that_it_leads_to():
    step = advice_after(outage(0, "C11"), loading(-10, "C21", 0.71))["steps"][-1]
    assert (step["fullest_device"], step["fullest_load_ratio"]) == ("C21", pytest.approx(0.98))


def test_after_a_repair_the_plan_lasts_until_everyone_is_back():
    opened = [switching(at, name, "open") for at, name in enumerate(["B1", "K11", "K12"], 1)]
    closed = [switching(10, "B1", "closed"), switching(510, "K11", "closed")]
    advice = advice_after(outage(0, "L11"), *opened, outage(500, "L11", restored=True), *closed)
    assert steps_of(advice) == [("close", "K12", 85)]


def test_a_switch_that_opens_after_its_supply_is_back_stays_open():
    events = [switching(1, "B1", "open"), switching(2, "K12", "open"), switching(3, "B1", "closed")]
    advice = advice_after(outage(0, "L12"), *events, switching(400, "K11", "open"))
    assert (steps_of(advice), advice["customers_off_after"]) == ([], 88)


@pytest.mark.parametrize("trip_reports_s", [[], [1], [1, 450], [400, 1, 550, 450]])
@pytest.mark.parametrize("repair", [[], [outage(590, "L12", restored=True)]])
def test_what_was_split_off_before_a_breaker_closed_gets_its_step(trip_reports_s, repair):
    events = [switching(at, "B1", "open") for at in trip_reports_s]
    events += [switching(320, "K12", "open"), switching(330, "K11", "open")]
    events += [switching(560, "B1", "closed"), switching(580, "B1", "closed")]
    monitor = monitor_after(service_of().view.network, [outage(0, "L12"), *repair], 600)
    for event in events:
        tell(monitor, [event], 600)
    (restarted := Monitor(monitor.network)).take_over(monitor.view)
    restarted.jump(monitor.now_s)
    wanted = [("close", "K11", 3)] + [("close", "K12", 85)] * len(repair)
    assert steps_of(advice_of(monitor)) == steps_of(advice_of(restarted)) == wanted


def test_a_breaker_that_only_repeats_that_it_is_closed_frees_nothing():
    events = [switching(2, "K12", "open"), switching(3, "B1", "closed")]
    events += [switching(400, "K11", "open"), switching(500, "B1", "closed")]
    assert steps_of(advice_after(outage(0, "L12"), *events)) == []


def test_a_breaker_that_splits_a_dead_spare_line_has_not_tripped():
    ends = {"TIE": "bus spare", "SPLIT": "spare end", "B": "bus town"}
    devices = [
        {"id": name, "kind": "breaker", "from_node": nodes.split()[0], "to_node": nodes.split()[1]}
        for name, nodes in ends.items()
    ]
    devices[0]["normally_open"] = True
    network = build_network(
        devices=devices,
        loads=[{"id": "town", "node": "town", "customers": 1, "average_kw": 1}],
        sources=[{"id": "S", "node": "bus"}],
        settings=ServiceSettings(),
    )
    for opened_s, trips in (1, 0), (3, 1):
        events = [switching(opened_s, "SPLIT", "open"), switching(2, "TIE", "closed")]
        assert len(monitor_after(network, events, 9).view.interruption.trips) == trips


def test_closing_onto_a_trip_is_a_danger_after_another_feeder_has_reclosed():
    events = [switching(1, "B1", "open"), switching(2, "B1", "closed"), switching(99, "B2", "open")]
    view = monitor_after(service_of().view.network, events, 200).view
    rehearsal = Rehearsal(view.interruption)
    rehearsal.apply(1, Switching(view.now_s, "B2", State.CLOSED))
    [danger] = rehearsal.dangers
    assert "energise the area behind B2" in danger


def test_a_failure_that_has_not_happened_says_what_it_would_open():
    view = monitor_after(service_of().view.network, [outage(0, "T22")], 0).view
    assert advise(Circumstances.of(view, view.network.device_index["L12"]))["warnings"] == [
        "This failure would open B1.",
        "No trip is known, so these are taken as open: R22.",
    ]


def test_a_transformer_that_is_out_of_service_is_isolated_before_supply_comes_back():
    advice = advice_after(switching(-400, "T12", "out_of_service"), outage(0, "L12"))
    assert steps_of(advice) == [("open", "K12", 0), ("open", "R12", 0), ("close", "B1", 120)]


@pytest.mark.parametrize("search_limit_s", [0.0, 2.0])
def test_with_room_for_one_branch_a_critical_customer_goes_first(monkeypatch, search_limit_s):
    monkeypatch.setattr("riskcore.restoration.plan.SEARCH_LIMIT_S", search_limit_s)
    ends = {"B": "bus a", "K": "a hub", "TO-TOWN": "hub town", "TO-WARD": "hub ward"}
    devices = [
        {"id": name, "kind": "breaker", "from_node": nodes.split()[0], "to_node": nodes.split()[1]}
        for name, nodes in (ends | {"TIE": "bus hub"}).items()
    ]
    devices[-1] |= {"normally_open": True, "transfer_kw": 150}
    loads = [
        {"id": "town", "node": "town", "customers": 900, "average_kw": 100},
        {"id": "ward", "node": "ward", "customers": 1, "average_kw": 100, "class2_customers": 1},
    ]
    network = build_network(
        devices=devices,
        loads=loads,
        sources=[{"id": "S", "node": "bus"}],
        settings=ServiceSettings(),
    )
    advice = advice_of(monitor_after(network, [outage(0, "B")], 0))
    assert steps_of(advice) == [("open", "K", 0), ("open", "TO-TOWN", 0), ("close", "TIE", 1)]
