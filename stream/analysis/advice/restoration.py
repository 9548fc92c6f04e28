"""A restoration plan in words: its steps, the checks that it passed, and what it leaves undone."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypedDict

import numpy as np

from riskcore.network.kinds import IS_LINE_OR_TRANSFORMER, KIND_NAMES
from riskcore.restoration.demand import APPARENT_KVA, KW
from riskcore.restoration.interruption import Interruption
from riskcore.restoration.meters import Meters
from riskcore.restoration.plan import Plan, plan_restoration
from riskcore.restoration.protection import Fault
from riskcore.restoration.steps import Operation, Purpose, operations
from riskcore.wording import listed
from stream.engine.view import View
from stream.views.faults import Faults

MOST_LOADS_NAMED = 50
_WELL_ABOVE_AVERAGE = 1.2


class Step(TypedDict):
    """One operation, and who is back after it. `loads` names the first, critical ones first.

    A transfer also gives the fullest rated device on its way to the source, and the lowest voltage
    on its feeder, once the whole plan is done. Null is unknown.
    """

    action: Literal["open", "close"]
    device: str
    kind: str
    feeder: str
    purpose: Purpose
    remote: bool
    customers_restored: int
    critical_customers_restored: int
    load_kw: float
    loads: list[str]
    fullest_device: str | None
    fullest_load_ratio: float | None
    lowest_voltage_pu: float | None


class Check(TypedDict):
    """How far the data allowed one check of the transfers. No step fails a check that was made."""

    check: Literal["transfer_kw", "ratings", "power_flow"]
    made: Literal["yes", "partly", "no"]
    detail: str


class Steps(TypedDict):
    """A plan. It only advises."""

    steps: list[Step]
    customers_off_after: int
    critical_customers_off_after: int
    checks: list[Check]
    warnings: list[str]


class Restoration(Faults, Steps):
    """Why customers are off, and how to restore their supply."""


class Circumstances(NamedTuple):
    """All that a plan needs of a monitor. It does not change, so another thread may use it."""

    interruption: Interruption
    meters: Meters
    has_all_readings: bool
    failing: int | None = None

    @classmethod
    def of(cls, view: View, failing: int | None = None) -> "Circumstances":
        """With `failing`, as if that device failed now as well."""
        interruption = view.interruption
        if failing is not None:
            interruption = interruption.with_fault(Fault(failing, view.now_s + 1e-3))
        return cls(interruption, view.meters(), bool(view.owned.all()), failing)

    def is_like(self, other: "Circumstances") -> bool:
        same_readings = all(map(np.array_equal, self.meters, other.meters))
        return self.interruption is other.interruption and same_readings


def advise(circumstances: Circumstances) -> Steps:
    now = circumstances.interruption
    if now.live.all() or not len(now.loads_off):
        return Steps(
            steps=[], customers_off_after=0, critical_customers_off_after=0, checks=[], warnings=[]
        )
    plan = plan_restoration(now, circumstances.meters)
    steps, loads = operations(plan), now.network.loads
    left = now.loads_off[~plan.final.node_live[loads.node[now.loads_off]]]
    ties = [step.device for step in steps if step.purpose == "transfer"]
    warnings = list(_warnings(plan, circumstances.failing))
    if ties and not circumstances.has_all_readings:
        warnings.append(
            "Only this worker's own readings are known. Other feeders are taken at average load, "
            "so check their present load before a transfer."
        )
    return {
        "steps": [_step(plan, step) for step in steps],
        "customers_off_after": int(loads.customers[left].sum()),
        "critical_customers_off_after": int(loads.critical_customers[left].sum()),
        "checks": [_capacity(plan), _ratings(plan), _power_flow(plan)] if ties else [],
        "warnings": warnings,
    }


def _step(plan: Plan, step: Operation) -> Step:
    network = plan.interruption.network
    devices, loads, device = network.devices, network.loads, step.device
    first = np.lexsort((-loads.customers[step.loads], -loads.critical_customers[step.loads]))
    flow = next((each for each in plan.power_flows if device in each.ties), None)
    return {
        "action": "close" if step.closes else "open",
        "device": devices.ids[device],
        "kind": KIND_NAMES[devices.kind[device]],
        "feeder": network.feeders[device],
        "purpose": step.purpose,
        "remote": bool(devices.automated[device]),
        "customers_restored": int(loads.customers[step.loads].sum()),
        "critical_customers_restored": int(loads.critical_customers[step.loads].sum()),
        "load_kw": step.load_kw,
        "loads": [loads.ids[load] for load in step.loads[first[:MOST_LOADS_NAMED]].tolist()],
        "fullest_device": devices.ids[step.fullest[0]] if step.fullest else None,
        "fullest_load_ratio": step.fullest[1] if step.fullest else None,
        "lowest_voltage_pu": flow.lowest_voltage_pu if flow else None,
    }


def _made(done: int, left: int) -> Literal["yes", "partly", "no"]:
    return "no" if not done else "partly" if left else "yes"


def _capacity(plan: Plan) -> Check:
    devices = plan.interruption.network.devices
    has_limit = np.isfinite(plan.demand.limit[KW])
    limited = np.flatnonzero(plan.gains_load & has_limit).tolist()
    unlimited = np.flatnonzero(plan.gains_load & ~has_limit & devices.normally_open).tolist()
    detail = f"The load fits the transfer_kw of {listed(devices.ids, limited)}. " * bool(limited)
    if unlimited or not limited:
        detail += (
            f"No transfer_kw is given for {listed(devices.ids, unlimited) or 'these switches'}."
        )
    return {
        "check": "transfer_kw",
        "made": _made(len(limited), len(unlimited)),
        "detail": detail.strip(),
    }


def _ratings(plan: Plan) -> Check:
    network, demand = plan.interruption.network, plan.demand
    devices, is_rated = network.devices, np.isfinite(demand.limit[APPARENT_KVA])
    is_limiting = IS_LINE_OR_TRANSFORMER[devices.kind]
    rated = int((plan.gains_load & is_rated).sum())
    unrated = np.flatnonzero(
        plan.gains_load & ~is_rated & (is_limiting | np.isfinite(devices.rating_a))
    )
    basis = "present" if demand.is_measured[plan.gains_load].any() else "average"
    detail = f"The load fits {rated:,} ratings on its way to the source, at {basis} load. " * bool(
        rated
    )
    if len(unrated) or not rated:
        detail += (
            f"Not checked: {listed(devices.ids, unrated.tolist()) or 'any rating'}. "
            "Give rating_kva, or rating_a and voltage_kv."
        )
    return {"check": "ratings", "made": _made(rated, len(unrated)), "detail": detail.strip()}


def _power_flow(plan: Plan) -> Check:
    network = plan.interruption.network
    solved = [pu for flow in plan.power_flows if (pu := flow.lowest_voltage_pu) is not None]
    unsolved = [
        tie for flow in plan.power_flows if flow.lowest_voltage_pu is None for tie in flow.ties
    ]
    detail = ""
    if solved:
        detail = (
            f"A balanced power flow gives {min(solved):.3f} pu or more, against a limit of "
            f"{network.settings.planning.lowest_voltage_pu:g} pu, and currents within the ratings. "
        )
    if unsolved or not solved:
        detail += (
            f"No power flow was run for {listed(network.devices.ids, unsolved) or 'these steps'}. "
            "It needs r_ohm_km, x_ohm_km and voltage_kv for every line of the feeder."
        )
    return {
        "check": "power_flow",
        "made": _made(len(solved), len(unsolved)),
        "detail": detail.strip(),
    }


def _warnings(plan: Plan, failing: int | None) -> Iterator[str]:
    now, network = plan.interruption, plan.interruption.network
    ids, loads = network.devices.ids, network.loads
    would_trip = None if failing is None else now.protection.inferred_by.get(failing)
    if would_trip is not None:
        yield f"This failure would open {ids[would_trip]}."
    if inferred := [device for device in now.protection.inferred if device != would_trip]:
        yield f"No trip is known, so these are taken as open: {listed(ids, inferred)}."
    if now.protection.lost_sources:
        yield (
            "A fault has no protective device above it, so its source is taken as lost. "
            "Its supplier must restore it once the fault is isolated."
        )
    if lapsed := [d for d in now.lapsed if now.barred[now.zones.zones_of(d)].any()]:
        yield (
            f"The outage of {listed(ids, lapsed)} lapsed and may not be over, so no step gives it "
            'supply. If it is over, send an outage event with "restored": true.'
        )
    node = loads.node[now.loads_off]
    zone, customers = now.zones.of_node[node], loads.customers[now.loads_off]
    if held := int(customers[now.held[zone]].sum()):
        yield (
            f"No step is given for {held:,} customers, whom no known fault cut off. They may be "
            "behind planned work, or a fault that has not been found. If a reported fault is the "
            "cause, send its outage event again with the time of the trip."
        )
    if limited := int(customers[plan.is_within_reach[node] & ~plan.final.node_live[node]].sum()):
        yield f"{limited:,} more customers are within reach, but their load would pass a limit."
    is_moved = plan.final.node_live & ~plan.upstream.node_live
    ratio = plan.demand.metered_over_average
    if ratio > _WELL_ABOVE_AVERAGE and (is_moved & plan.demand.is_taken_at_average).any():
        yield (
            f"Metered load is {ratio:.1f} times its average, but some of the load to be "
            "transferred has no reading and is taken at its average. Check it before a transfer."
        )
    if refused := plan.refused_by_power_flow:
        yield f"The power flow refused a larger transfer by {listed(ids, refused)}."
    if not plan.final.is_best:
        yield "The search was cut short. The plan is safe, but a better one may exist."
    before, after = (
        plan.demand.loading(stage.flows)[APPARENT_KVA] for stage in (plan.now, plan.final)
    )
    over = np.flatnonzero(
        (after > before + 1e-6) & (after > plan.demand.limit[APPARENT_KVA] + 1e-3)
    )
    if len(over):
        yield f"Their usual load will overload these devices: {listed(ids, over.tolist())}."
