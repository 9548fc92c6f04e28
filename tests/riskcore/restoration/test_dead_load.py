"""What load that has lost supply is taken to draw, on the demo network.

MOOR feeds 891 kW on average. After a fault of MOR-OH1, TIE-RIDGE can take 450 kW. Up to MOR-SW2
that is 149 kW and 124 customers, and up to MOR-REC1 it is 277 kW and 201 customers.
"""

import json
import math
from itertools import permutations

import pytest

from riskcore.planning.voltage.electrical import DEFAULT_POWER_FACTOR
from stream.engine.monitor import Monitor
from tests.support.fault_cases import advice_of, monitor_after, tell
from tests.support.monitors import encoded, loading, outage, service_of, switching
from tests.support.processes import run_gridrisk

TOWN = service_of("demo").view.network
AT_PEAK = (124, pytest.approx(2 * 149))
FAULT = [outage(0, "MOR-OH1"), switching(0, "MOOR", "open")]


def moor(at, kw, **more):
    return loading(at, "MOOR", kw / DEFAULT_POWER_FACTOR / (math.sqrt(3) * 11 * 630)) | more


def transfer(advice):
    step = advice["steps"][-1]
    assert step["device"] == "TIE-RIDGE"
    return step["customers_restored"], step["load_kw"]


@pytest.mark.parametrize(
    "readings",
    [
        [moor(-60, 2 * 891)],
        [moor(-60, 2 * 891), moor(1, 0)],
        [moor(-60, 2 * 891), moor(-1, 0)],
        [moor(-60, 2 * 891), moor(1, 20), moor(7190, 0)],  # noise
        [moor(2, 2 * 891), moor(4, 0)],  # the meter's clock is ahead
        [moor(-60, 2 * 891, phase="A"), moor(1, 0, phase="A", on_change=False)],
        [moor(-60, 2 * 891, on_change=True), moor(1, 0, on_change=True)],
    ],
)
@pytest.mark.parametrize("at", [10, 7200])
def test_it_draws_what_it_did_before_in_any_order_and_after_a_restart(readings, at):
    for order in permutations(readings):
        monitor = monitor_after(TOWN, FAULT, at)
        for reading in order:
            tell(monitor, [reading], at)
        assert transfer(advice_of(monitor)) == AT_PEAK
    (restarted := Monitor(TOWN)).take_over(monitor.view)
    restarted.jump(monitor.now_s)
    assert transfer(advice_of(restarted)) == AT_PEAK


def test_restore_finds_the_reading_before_the_zero(tmp_path):
    events = [moor(-60, 2 * 891), moor(-1, 0), *FAULT, moor(500, 0)]
    (path := tmp_path / "events.jsonl").write_bytes(b"\n".join(encoded(events)))
    done = run_gridrisk("restore", "demo", path, "--at=2025-07-15T12:10Z", "--format=json")
    assert transfer(json.loads(done.stdout)) == AT_PEAK


def test_behind_a_recloser_it_is_as_heavy_as_the_rest_of_its_feeder():
    events = [moor(-60, 2 * 891), outage(0, "MOR-OH6"), moor(5, 2 * (891 - 277))]
    assert transfer(advice_of(monitor_after(TOWN, events, 10))) == AT_PEAK


@pytest.mark.parametrize(("valley", "warns"), [(0.05, False), (0.25, True)])
def test_with_no_reading_it_is_average_and_heavy_neighbours_give_a_warning(valley, warns):
    advice = advice_of(monitor_after(TOWN, [*FAULT, moor(1, 0), loading(1, "VALLEY", valley)], 10))
    assert transfer(advice) == (201, pytest.approx(277))
    assert any("taken at its average" in warning for warning in advice["warnings"]) == warns


@pytest.mark.parametrize(("b1", "devices"), [(0.208, ["K12", "TIE"]), (0.416, [])])
def test_with_no_voltage_its_current_is_compared_with_its_neighbours(b1, devices):
    """On two-feeders, 0.142 of B2 is 710 kW. So 0.416 of B1 puts P13 at 540 kW, above the tie's."""
    events = [loading(-60, "B1", b1), outage(0, "C11"), loading(1, "B1", 0)]
    network = service_of().view.network
    advice = advice_of(monitor_after(network, [*events, loading(1, "B2", 0.142)], 10))
    assert [step["device"] for step in advice["steps"]] == devices
