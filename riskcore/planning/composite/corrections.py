"""What transmission and distribution add to each other's indices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats
from riskcore.planning.composite.case import Case
from riskcore.planning.composite.contingencies import Contingencies, PeakScreen
from riskcore.planning.composite.distribution import Attachment
from riskcore.planning.composite.operations import Operation
from riskcore.planning.composite.schemes import Group, Plan, SwitchingOptimiser
from riskcore.planning.composite.system import System

LARGE_LOSS = 0.05  # of a bus's load
_STEPS_WITHOUT_NETWORK = 100


class DistributionLosses(NamedTuple):
    """What distribution faults add to the yearly transmission indices."""

    lolf: float
    lole_h: float
    eens_mwh: float  # with the knock-on shedding
    knock_on_mwh: float
    rechecked: int
    unsolved: int


def bus_costs_per_mwh(case: Case, attached: Sequence[Attachment]) -> Floats:
    """A bus with no network takes the mean of those that have one."""
    buses = [attachment.bus for attachment in attached]
    own = [
        1000 * np.average(a.distribution.cost_per_kwh, weights=a.distribution.kw) for a in attached
    ]
    costs = np.full(len(case.demand_mw), np.average(own, weights=case.demand_mw[buses]))
    costs[buses] = own
    return costs


def shedding_groups(case: Case, attached: Sequence[Attachment]) -> list[Group]:
    """The attachments' groups in order, and then one for each load bus with no network."""
    groups = []
    for attachment in attached:
        for operations in attachment.distribution.switching.groups:
            kw, cost = np.array([operation[:2] for operation in operations]).T
            scale = attachment.mw_per_kw
            groups.append(Group(attachment.bus, kw * scale, cost * 1000 * scale))
    costs, steps = bus_costs_per_mwh(case, attached), np.linspace(0, 1, _STEPS_WITHOUT_NETWORK + 1)
    for bus in sorted(set(np.flatnonzero(case.demand_mw).tolist()) - {a.bus for a in attached}):
        mw = steps * case.demand_mw[bus]
        groups.append(Group(bus, mw, mw * costs[bus]))
    return groups


def operations_of(plan: Plan, attached: Sequence[Attachment]) -> list[list[Operation]]:
    """By attachment."""
    choices = iter(plan.choice.tolist())
    return [[g[next(choices)] for g in a.distribution.switching.groups] for a in attached]


def transmission_into_loads(
    found: Contingencies,
    attached: Sequence[Attachment],
    optimiser: SwitchingOptimiser | None,
    scheme: int,
) -> list[Floats]:
    """By attachment, three rows by load: interruptions, hours, and hours times the load level."""
    if optimiser is None:
        # Continuous shedding falls on each load of a bus with the same chance.
        demand_mw = found.system.case.demand_mw
        by_bus, whole_mw = np.zeros((3, len(demand_mw))), np.where(demand_mw > 0, demand_mw, 1.0)
        for band, times, hours in found.yearly_bands():
            share = band.continuous_mw / (band.level * whole_mw)
            by_bus += np.outer([times, hours, hours * band.level], share)
        return [np.outer(by_bus[:, a.bus], np.ones(len(a.distribution.kw))) for a in attached]

    by_operation = np.zeros((sum(len(group.mw) for group in optimiser.groups), 3))
    for band, times, hours in found.yearly_bands():
        taken = optimiser.first_operation + band.plan(scheme).choice
        by_operation[taken] += times, hours, hours * band.level
    figures, added = iter(by_operation), []
    for attachment in attached:
        switching = attachment.distribution.switching
        added.append(np.zeros((3, len(attachment.distribution.kw))))
        for operation in (operation for group in switching.groups for operation in group):
            if (yearly := next(figures)).any():
                added[-1] += np.outer(yearly, switching.cut_loads(operation))
    return added


def faults_into_transmission(
    system: System, attached: Sequence[Attachment], screen: PeakScreen
) -> DistributionLosses:
    """Each large loss of load is also solved on the intact grid, which it might overload."""
    shedder, curve, demand_mw = screen.shedder, screen.curve, system.case.demand_mw
    grid, highest = system.grid(()), np.full(len(demand_mw), curve.levels[-1])
    usual_mw = shedder.least_mw(grid, highest) or 0.0
    lolf = lole_h = eens_mwh = knock_on_mwh = 0.0
    rechecked = unsolved = 0
    for attachment in attached:
        faults = attachment.distribution.faults
        lolf += float(faults.rate.sum())
        lole_h += float(faults.rate @ faults.longest_h)
        eens_mwh += (
            float(faults.rate @ faults.energy_kwh * curve.hourly.mean()) * attachment.mw_per_kw
        )
        lost = faults.waiting_kw / attachment.distribution.kw.sum()
        for share in np.unique(lost[(lost >= LARGE_LOSS) & (faults.rate > 0)]):
            served = highest.copy()
            served[attachment.bus] *= max(1 - share, 0.0)
            shed_mw = shedder.least_mw(grid, served)
            rechecked, unsolved = rechecked + 1, unsolved + (shed_mw is None)
            more_mw = float(served @ demand_mw) if shed_mw is None else shed_mw - usual_mw
            if more_mw > shedder.tolerance_mw:
                knock_on_mwh += more_mw * float(
                    (faults.rate * faults.waiting_h)[lost == share].sum()
                )
    return DistributionLosses(
        lolf, lole_h, eens_mwh + knock_on_mwh, knock_on_mwh, rechecked, unsolved
    )
