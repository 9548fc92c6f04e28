"""A plan as operations, in an order that is safe at every step."""

from typing import Literal, NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.network.kinds import State
from riskcore.restoration.demand import APPARENT_KVA, KW
from riskcore.restoration.plan import Plan
from riskcore.restoration.switchgear import components

Purpose = Literal["isolate", "close_upstream", "split", "transfer"]
_ISOLATE, _SPLIT_UPSTREAM, _CLOSE_UPSTREAM, _SPLIT, _TRANSFER = range(5)
_PURPOSES: tuple[Purpose, ...] = "isolate", "split", "close_upstream", "split", "transfer"


class Operation(NamedTuple):
    """Opening or closing one device, and the loads that get supply back by it."""

    device: int
    closes: bool
    purpose: Purpose
    loads: Ints
    load_kw: float
    # For a transfer: the fullest rated device on its way to the source, after the whole plan.
    fullest: tuple[int, float] | None


def operations(plan: Plan) -> list[Operation]:
    """Each area in turn, the one with most critical customers first. In each, openings come first.

    An inferred trip may not have happened, so the plan opens that device too if it relies on it.
    """
    interruption, network, tree = (
        plan.interruption,
        plan.interruption.network,
        plan.final.flows.tree,
    )
    graph, loads = network.graph, network.loads
    ends = np.stack([graph.from_node, graph.to_node])
    is_new = plan.final.node_live & ~plan.now.node_live
    was_closed = interruption.zones.state == State.CLOSED.value
    is_closed = plan.final.state == State.CLOSED.value
    opens = np.flatnonzero(was_closed & ~is_closed & is_new[ends].any(axis=0))
    closes = np.flatnonzero(is_closed & (plan.now.state != State.CLOSED.value))

    is_dead = ~plan.now.node_live
    area = components(
        graph.node_count, ends[:, (was_closed | is_closed) & is_dead[ends].all(axis=0)]
    )
    back = np.flatnonzero(is_new[loads.node])
    counts = loads.critical_customers[back], loads.customers[back]
    in_area = [np.bincount(area[loads.node[back]], each, graph.node_count) for each in counts]
    below = [tree.sum_below(tree.at_nodes(loads.node[back], each, np.add, 0)) for each in counts]
    place = plan.final.flows.place_of_device

    def area_of(device: int) -> int:
        return int(area[ends[is_new[ends[:, device]].argmax(), device]])

    # Each node is back with the nearest closing above it, or with its source if there is none.
    marks = np.full(len(tree.node), -1.0)
    marks[place[closes]] = place[closes]
    nearest = np.full(graph.node_count, -1)
    nearest[tree.node] = np.append(tree.device, -1)[tree.most_above(marks).astype(np.int64)]

    def is_upstream(closing: int) -> bool:
        return closing < 0 or bool(plan.upstream.node_live[ends[:, closing]].all())

    def stage(device: int) -> int:
        if is_closed[device]:
            return _CLOSE_UPSTREAM if is_upstream(device) else _TRANSFER
        if interruption.barred[interruption.zones.ends[:, device]].any():
            return _ISOLATE
        feeds = [int(nearest[node]) for node in ends[:, device] if is_new[node]]
        return _SPLIT_UPSTREAM if any(is_upstream(d) or was_closed[d] for d in feeds) else _SPLIT

    def turn(device: int) -> tuple[float, ...]:
        own, at = area_of(device), place[device]
        # A closing has at least the customers of those behind it, and an earlier place.
        rank = (*(-each[at] for each in below), at) if is_closed[device] else ()
        return *(-each[own] for each in in_area), own, stage(device), *rank, network.id_rank[device]

    order = sorted([*opens.tolist(), *closes.tolist()], key=turn)
    # A lost source is back with the opening that finishes isolating it.
    last_opening = {area_of(device): device for device in order if stage(device) < _CLOSE_UPSTREAM}
    back_with = nearest[loads.node[back]]
    back_with[back_with < 0] = [
        last_opening.get(at, -1) for at in area[loads.node[back[back_with < 0]]]
    ]

    load_ratio = (
        plan.demand.loading(plan.final.flows)[APPARENT_KVA] / plan.demand.limit[APPARENT_KVA]
    )
    found = []
    for device in order:
        its_loads, its_stage = back[back_with == device], stage(device)
        load_kw = float(plan.demand.power[KW, np.unique(loads.node[its_loads])].sum())
        fullest = _fullest(plan, device, load_ratio) if its_stage == _TRANSFER else None
        purpose = _PURPOSES[its_stage]
        found.append(
            Operation(device, bool(is_closed[device]), purpose, its_loads, load_kw, fullest)
        )
    return found


def _fullest(plan: Plan, tie: int, load_ratio: Floats) -> tuple[int, float] | None:
    tree, place = plan.final.flows.tree, plan.final.flows.place_of_device[tie]
    places = np.arange(tree.end[place])
    devices = tree.device[places[(tree.end[places] > place) & (tree.device[places] >= 0)]]
    devices = devices[plan.gains_load[devices] & np.isfinite(load_ratio[devices])]
    if not len(devices):
        return None
    device = int(devices[load_ratio[devices].argmax()])
    return device, float(load_ratio[device])
