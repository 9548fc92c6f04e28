"""The four outage indicators of each device (Zhao et al.)."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.compiled import kernel
from riskcore.impact.restoration import AFTER, BEFORE, FAULT, REPAIR, UNAFFECTED, ZONE
from riskcore.impact.traversal import Traversal, outcome_hours
from riskcore.network.topology import CLASS1, CLASS2, CUSTOMERS, LOAD, UNITS_PER_KW
from riskcore.settings import Settings


class ExpectedLoss(NamedTuple):
    """The energy and the customer time that failures are expected to cost, by device."""

    kwh: Floats
    customer_minutes: Floats


class Indicators(NamedTuple):
    """What each device's failure would cost: arrays by device, zero where `scored` is false."""

    lost_load_kw: Floats
    lost_energy_kwh: Floats
    customer_hours: Floats
    weighted_customers: Floats
    customers_interrupted: Floats
    critical_customers_interrupted: Floats  # classes 1 and 2
    scored: Flags

    @property
    def criteria(self) -> tuple[Floats, ...]:
        """The four that TOPSIS weighs, in the judgement matrix's order."""
        return self[:4]

    def expected_loss(self, failures: Floats, which: Ints | slice = slice(None)) -> ExpectedLoss:
        """What these devices cost, given each one's probability or expected number of failures."""
        kwh = failures * self.lost_energy_kwh[which]
        return ExpectedLoss(kwh, failures * self.customer_hours[which] * 60)


def indicators_of(traversal: Traversal, device_repair_h: Floats, settings: Settings) -> Indicators:
    size = traversal.topology.graph.whole_size
    hours = outcome_hours(settings.restoration)
    if settings.model == "published":
        hours[:REPAIR] = 0.0
    totals = total_by_outcome.sized(size)(
        traversal.steps, traversal.demand_below, len(traversal.faults.dead)
    )
    weights = settings.impact.class1_weight, settings.impact.class2_weight
    columns = _per_device.sized(size)(
        totals, traversal.device_fault, device_repair_h, hours, *weights
    )
    return Indicators._make([*columns, traversal.device_fault >= 0])


@kernel
def total_by_outcome(steps: Ints, demand_below: Ints, fault_count: int) -> Ints:
    """By fault, outcome and demand column. UNAFFECTED holds minus all that is interrupted."""
    totals = np.zeros((fault_count, REPAIR + 1, 4), dtype=np.int64)
    for step in range(len(steps)):
        fault, zone = steps[step, FAULT], steps[step, ZONE]
        for column in range(4):
            totals[fault, steps[step, BEFORE], column] -= demand_below[zone, column]
            totals[fault, steps[step, AFTER], column] += demand_below[zone, column]
    return totals


@kernel
def _per_device(
    totals: Ints,
    device_fault: Ints,
    device_repair_h: Floats,
    hours: Floats,
    class1_weight: float,
    class2_weight: float,
) -> Floats:
    columns = np.zeros((6, len(device_fault)))
    for device in range(len(device_fault)):
        fault = device_fault[device]
        if fault < 0:
            continue
        energy = customer_hours = 0.0
        for outcome in range(UNAFFECTED + 1, REPAIR + 1):
            out_h = min(hours[outcome], device_repair_h[device])
            energy += out_h * totals[fault, outcome, LOAD]
            customer_hours += out_h * totals[fault, outcome, CUSTOMERS]
        columns[0, device] = totals[fault, REPAIR, LOAD] / UNITS_PER_KW
        columns[1, device] = energy / UNITS_PER_KW
        columns[2, device] = customer_hours
        columns[3, device] = (
            totals[fault, REPAIR, CUSTOMERS]
            + (class1_weight - 1) * totals[fault, REPAIR, CLASS1]
            + (class2_weight - 1) * totals[fault, REPAIR, CLASS2]
        )
        columns[4, device] = -totals[fault, UNAFFECTED, CUSTOMERS]
        columns[5, device] = -totals[fault, UNAFFECTED, CLASS1] - totals[fault, UNAFFECTED, CLASS2]
    return columns
