"""Each load's expected interruptions, and each device's share of them, from the one traversal."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.compiled import kernel
from riskcore.errors import InputError, Problem
from riskcore.failure.model import FailureModel
from riskcore.failure.parameters import repair_h
from riskcore.impact.indicators import total_by_outcome
from riskcore.impact.restoration import AFTER, BEFORE, FAULT, REPAIR, UNAFFECTED, ZONE
from riskcore.impact.traversal import Traversal, outcome_hours, traverse
from riskcore.network.model import Network
from riskcore.network.topology import CUSTOMERS, LOAD, UNITS_PER_KW, Topology
from riskcore.planning.costs import LoadCosts, duration_weights
from riskcore.settings import Settings
from riskcore.times import parse_time

# An interruption of five minutes or less is momentary (IEEE 1366).
MOMENTARY_H = 5 / 60 + 1e-9

Day = str | date | None
Chance = Floats | float  # by device, or the same for all


class LoadIndices(NamedTuple):
    """Each load's yearly figures. A momentary interruption counts only in its rate and the cost."""

    rate: Floats
    outage_h: Floats
    momentary_rate: Floats
    ens_kwh: Floats
    cost: Floats


class DeviceShares(NamedTuple):
    """What each device's faults cause in a year, in sustained interruptions."""

    customer_interruptions: Floats
    customer_hours: Floats
    ens_kwh: Floats


def study_day(network: Network, day: Day) -> datetime:
    """Midnight of a day in the network's time zone, or the time given; today by default."""
    zone = ZoneInfo(network.settings.timezone)
    text = (day or datetime.now(zone).date()).isoformat() if not isinstance(day, str) else day
    try:
        return datetime.fromtimestamp(parse_time(text, zone.key), zone)
    except ValueError as error:
        problem = Problem(str(error).partition(";")[0], "Write it like 2030-01-01", field="date")
        raise InputError(problem) from None


def yearly_rates(network: Network, day: Day) -> Floats:
    return FailureModel(network).yearly_rate(study_day(network, day).timestamp())


def protection_cases(topology: Topology, settings: Settings) -> Iterator[tuple[Traversal, Chance]]:
    """The traversal when fuses clear and, if they can fail to, when they do not.

    Each comes with its probability for each device's fault.
    """
    cleared, chance = traverse(topology), settings.planning.fuse_clearing_probability
    if chance == 1:
        yield cleared, 1.0
        return
    # When a head fuse itself fails, only its own feeder is interrupted.
    head = np.append(topology.zone_head, -1)[np.append(cleared.faults.tripped, -1)]
    by_device = np.where(head[cleared.device_fault] == np.arange(topology.graph.size), 1.0, chance)
    yield cleared, by_device
    yield traverse(topology, fuses_clear=False), 1 - by_device


def demand_by_outcome(traversal: Traversal) -> Ints:
    """The interrupted customers and load, by fault and outcome."""
    total = total_by_outcome.sized(traversal.topology.graph.whole_size)
    return total(traversal.steps, traversal.demand_below, len(traversal.faults.dead))


def interruption_hours(settings: Settings, repairs_h: Floats) -> Floats:
    """By repair time and outcome. Nobody waits for switching once the repair is finished."""
    return np.minimum(outcome_hours(settings.restoration), repairs_h[:, None])


def evaluate(network: Network, rates: Floats, costs: LoadCosts) -> tuple[LoadIndices, DeviceShares]:
    size, loads, topology = network.size, network.loads, network.topology
    repairs_h = repair_h(network)
    distinct_h = np.unique(repairs_h)
    repair_class = np.searchsorted(distinct_h, repairs_h)
    hours = interruption_hours(network.settings, distinct_h)
    sustained = hours > MOMENTARY_H
    # By repair time, outcome and column: what one fault adds to a load.
    effect = np.dstack([sustained, hours * sustained, ~sustained, duration_weights(hours)])
    effect[:, UNAFFECTED] = 0.0

    by_load, by_device = np.zeros((len(loads.ids), effect.shape[2])), np.zeros((3, size))
    for traversal, chance in protection_cases(topology, network.settings):
        totals = demand_by_outcome(traversal)
        by_zone = _spread.sized(size)(
            *(traversal.steps, traversal.device_fault, topology.zone_parent, totals),
            *(rates * chance, repair_class, effect, by_device),
        )
        by_load += by_zone[topology.node_zone[loads.node]]
    # Steps are added and subtracted, which can leave a rounding error in place of zero.
    by_load[np.abs(by_load) < 1e-13 * rates.max(initial=0.0)] = 0.0
    rate, outage_h, momentary = by_load[:, :3].T
    cost = (by_load[:, 3:] * costs.per_kw[costs.sector]).sum(axis=1) * costs.peak_kw
    found = LoadIndices(rate, outage_h, momentary, outage_h * loads.average_kw, cost)
    return found, DeviceShares._make(by_device)


@kernel
def _spread(
    steps: Ints,
    device_fault: Ints,
    parent: Ints,
    totals: Ints,
    rates: Floats,
    repair_class: Ints,
    effect: Floats,
    by_device: Floats,
) -> Floats:
    """Sums `effect` for each zone over all faults, and adds each device's share to `by_device`."""
    columns = effect.shape[2]
    first_step = np.searchsorted(steps[:, FAULT], np.arange(len(totals) + 1))
    last_device, earlier = np.full(len(totals), -1), np.empty(len(rates), dtype=np.int64)
    for device in range(len(rates)):
        if device_fault[device] >= 0:
            earlier[device] = last_device[device_fault[device]]
            last_device[device_fault[device]] = device

    by_zone, of_fault = np.zeros((len(parent), columns)), np.zeros((REPAIR + 1, columns))
    for fault in range(len(totals)):
        of_fault[:] = 0.0
        device = last_device[fault]
        while device >= 0:
            rate, repair = rates[device], repair_class[device]
            for outcome in range(UNAFFECTED + 1, REPAIR + 1):
                for column in range(columns):
                    of_fault[outcome, column] += rate * effect[repair, outcome, column]
                customers, hours = totals[fault, outcome, CUSTOMERS], effect[repair, outcome, 1]
                by_device[0, device] += rate * effect[repair, outcome, 0] * customers
                by_device[1, device] += rate * hours * customers
                by_device[2, device] += rate * hours * totals[fault, outcome, LOAD] / UNITS_PER_KW
            device = earlier[device]
        for step in range(first_step[fault], first_step[fault + 1]):
            zone, before, after = steps[step, ZONE], steps[step, BEFORE], steps[step, AFTER]
            for column in range(columns):
                by_zone[zone, column] += of_fault[after, column] - of_fault[before, column]
    for zone in range(len(parent)):
        if parent[zone] >= 0:
            for column in range(columns):
                by_zone[zone, column] += by_zone[parent[zone], column]
    return by_zone
