"""A plan as operations, in an order that is safe at every step."""

from typing import Literal, NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.network.connectivity import components
from riskcore.network.kinds import State
from riskcore.restoration.demand import APPARENT_KVA, KW
from riskcore.restoration.plan import Plan

Purpose = Literal["isolate", "close_upstream", "split", "transfer"]
_ISOLATE, _SPLIT_UPSTREAM, _FREE_SOURCE, _CLOSE_UPSTREAM, _SPLIT, _TRANSFER = range(6)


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
    back = np.flatnonzero((is_new & network.normally_energised)[loads.node])
    counts = loads.critical_customers[back], loads.customers[back]
    in_area = [np.bincount(area[loads.node[back]], each, graph.node_count) for each in counts]
    below = [tree.sum_below(tree.at_nodes(loads.node[back], each, np.add, 0)) for each in counts]
    place = plan.final.flows.place_of_device

    def area_of(device: int) -> int:
        return int(area[ends[is_new[ends[:, device]].argmax(), device]])

    # Each node is back with the nearest closing above it, or with its source if there is none.
    marks = np.where(tree.device < 0, np.arange(len(tree.node)), -1.0)
    marks[place[closes]] = place[closes]
    top = np.full(graph.node_count, -1)  # by node: the place of that closing or source
    top[tree.node] = tree.most_above(marks)

    def tops(device: int) -> list[int]:
        return [int(top[node]) for node in ends[:, device] if is_new[node]]

    def is_upstream(closing: int) -> bool:
        return closing < 0 or bool(plan.upstream.node_live[ends[:, closing]].all())

    # What is left joined to a barred zone must stay dead too.
    left = components(graph.node_count, ends[:, is_closed])
    is_barred = np.isin(left, left[interruption.barred[interruption.zones.of_node]])

    def isolates(device: int) -> bool:
        return bool(is_barred[ends[:, device]].any())

    def stage(device: int) -> int:
        if is_closed[device]:
            return _CLOSE_UPSTREAM if is_upstream(device) else _TRANSFER
        feeds = tree.device[tops(device)].tolist()
        # A lost source may come back as soon as it is parted from its fault, so that is done last.
        if min(feeds) < 0 and device in interruption.protection.keeping_sources_off:
            return _FREE_SOURCE
        if isolates(device):
            return _ISOLATE
        return _SPLIT_UPSTREAM if any(is_upstream(d) or was_closed[d] for d in feeds) else _SPLIT

    def turn(device: int) -> tuple[float, ...]:
        own, at = area_of(device), place[device]
        # A closing has at least the customers of those behind it, and an earlier place.
        rank = (*(-each[at] for each in below), at) if is_closed[device] else ()
        return *(-each[own] for each in in_area), own, stage(device), *rank, network.id_rank[device]

    order = sorted([*opens.tolist(), *closes.tolist()], key=turn)
    # A lost source is back with the opening that finishes isolating it.
    feed, roots = tree.device.copy(), np.flatnonzero(tree.device < 0)
    zone = interruption.zones.of_node[tree.node]
    for device in order:
        for at in tops(device):
            if tree.device[at] < 0 and not is_closed[device]:
                feed[roots[zone[roots] == zone[at]]] = device
    back_with = feed[top[loads.node[back]]]

    load_ratio, fullest_above = _fullest(plan)
    found = []
    for device in order:
        its_loads, its_stage = back[back_with == device], stage(device)
        load_kw = float(plan.demand.power[KW, np.unique(loads.node[its_loads])].sum())
        at = int(fullest_above[place[device]]) if its_stage == _TRANSFER else -1
        fullest = (at, float(load_ratio[at])) if at >= 0 else None
        purpose: Purpose = "isolate" if isolates(device) else "split"
        if is_closed[device]:
            purpose = "transfer" if its_stage == _TRANSFER else "close_upstream"
        found.append(
            Operation(device, bool(is_closed[device]), purpose, its_loads, load_kw, fullest)
        )
    return found


def _fullest(plan: Plan) -> tuple[Floats, Ints]:
    """Each device's load ratio, and by place the fullest rated device above it, or -1."""
    demand, flows = plan.demand, plan.final.flows
    load_ratio = demand.loading(flows)[APPARENT_KVA] / demand.limit[APPARENT_KVA]
    rated = np.flatnonzero(plan.gains_load & np.isfinite(load_ratio))
    rated = rated[np.argsort(load_ratio[rated], kind="stable")]
    rank = np.full(len(flows.tree.node), -1.0)
    rank[flows.place_of_device[rated]] = np.arange(len(rated))
    return load_ratio, np.append(rated, -1)[flows.tree.most_above(rank).astype(np.int64)]
