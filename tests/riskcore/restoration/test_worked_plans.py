"""Plans for two-feeders, worked by hand. Its tie takes 500 kW: P13 draws 270 and P12 430."""

import pytest

from tests.support.fault_cases import advice_of, monitor_after, outage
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
