"""Look-up tables over a topology's zones, which keep each fault's transfer search local."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.compiled import kernel
from riskcore.network.kinds import Kind
from riskcore.network.topology import LOAD, NO_LIMIT, Topology, head_is, nearest_marked


class Zones(NamedTuple):
    """Arrays by zone. A section is a set of zones joined by closed fuses, named by its top zone."""

    parent: Ints
    end: Ints
    root: Ints
    energised: int
    head_automated: Flags
    head_rank: Ints
    load_below: Ints
    section: Ints
    section_load_below: Ints  # the part of load_below in the zone's own section
    branch_start: Ints  # by section, into branches
    branches: Ints  # the sections directly below each section


class Ties(NamedTuple):
    """Arrays by tie end. The ends are sorted by zone, so a subtree's ends are a range."""

    start: Ints  # by zone
    near: Ints
    far: Ints
    device: Ints
    twin: Ints
    rank: Ints
    capacity: Ints
    automated: Flags
    unlimited_before: Ints  # how many earlier ends have no limit
    section_start: Ints  # by section, into section_ends
    section_ends: Ints
    tied: Flags  # by zone: a tie leaves its subtree
    tied_by_automation: Flags
    tied_child_start: Ints  # by zone, into tied_children
    tied_children: Ints
    # By zone: its subtree's unlimited ends that reach the lowest and highest energised zone.
    exits: Ints
    automated_exits: Ints


def demand_below(topology: Topology) -> Ints:
    """Load and customers at and below each zone, one row for each zone."""
    graph = topology.graph
    return _sum_below.sized(graph.whole_size)(
        topology.zone_parent, topology.node_zone[graph.load_node], graph.load_demand
    )


def index_zones(topology: Topology, demand: Ints) -> Zones:
    graph, parent = topology.graph, topology.zone_parent
    fused = head_is(topology, graph.kind == Kind.FUSE.value)
    section = nearest_marked(topology, ~fused)
    branches = np.flatnonzero(~fused & (parent >= 0))
    branch_start, branches = group(branches, section[parent[branches]], len(parent))
    section_load = _sum_below.sized(graph.whole_size)(
        np.where(fused, parent, -1),
        topology.node_zone[graph.load_node],
        np.ascontiguousarray(graph.load_demand[:, LOAD : LOAD + 1]),
    )
    return Zones(
        parent=parent,
        end=topology.zone_end,
        root=topology.zone_root,
        energised=topology.energised_zones,
        head_automated=head_is(topology, graph.automated),
        head_rank=graph.id_rank[topology.zone_head],
        load_below=demand[:, LOAD].copy(),
        section=section,
        section_load_below=section_load.ravel(),
        branch_start=branch_start,
        branches=branches,
    )


def index_ties(topology: Topology, zones: Zones) -> Ties:
    graph, count = topology.graph, len(zones.parent)
    one = topology.node_zone[graph.from_node[topology.ties]]
    other = topology.node_zone[graph.to_node[topology.ties]]
    useful = one != other
    near = np.concatenate([one[useful], other[useful]])
    start, order = group(np.arange(len(near)), near, count)
    near = near[order]
    twin = np.argsort(order)[(order + len(order) // 2) % max(len(order), 1)]
    far = near[twin]
    device = np.tile(topology.ties[useful], 2)[order]
    capacity = graph.capacity[device]
    if graph.end_capacity is not None:
        side = (order >= len(order) // 2).astype(np.int64)
        capacity = np.minimum(capacity, graph.end_capacity[device, side])
    unlimited = capacity >= NO_LIMIT
    automated = graph.automated[device]
    to_supply = unlimited & (far < zones.energised)

    def reach(among: Flags) -> tuple[Ints, Flags]:
        return _reach.sized(graph.whole_size)(zones.parent, zones.end, near, far, among)

    tied = reach(np.ones_like(unlimited))[1]
    children = np.flatnonzero(tied & (zones.parent >= 0))
    child_start, children = group(children, zones.parent[children], count)
    section_start, section_ends = group(np.arange(len(near)), zones.section[near], count)
    return Ties(
        start=start,
        near=near,
        far=far,
        device=device,
        twin=twin,
        rank=graph.id_rank[device],
        capacity=capacity,
        automated=automated,
        unlimited_before=np.concatenate([[0], np.cumsum(unlimited)]),
        section_start=section_start,
        section_ends=section_ends,
        tied=tied,
        tied_by_automation=reach(unlimited & automated)[1],
        tied_child_start=child_start,
        tied_children=children,
        exits=reach(to_supply)[0],
        automated_exits=reach(to_supply & automated)[0],
    )


def group(items: Ints, keys: Ints, key_count: int) -> tuple[Ints, Ints]:
    """Items sorted by key, with where each key's run starts."""
    start = np.zeros(key_count + 1, dtype=np.int64)
    np.cumsum(np.bincount(keys, minlength=key_count), out=start[1:])
    return start, items[np.argsort(keys, kind="stable")]


@kernel
def _sum_below(parent: Ints, load_zone: Ints, load_demand: Ints) -> Ints:
    columns = load_demand.shape[1]
    sums = np.zeros((len(parent), columns), dtype=np.int64)
    for load in range(len(load_zone)):
        for column in range(columns):
            sums[load_zone[load], column] += load_demand[load, column]
    for zone in range(len(parent) - 1, -1, -1):
        if parent[zone] >= 0:
            for column in range(columns):
                sums[parent[zone], column] += sums[zone, column]
    return sums


@kernel
def _reach(parent: Ints, end: Ints, near: Ints, far: Ints, among: Flags) -> tuple[Ints, Flags]:
    """Per subtree: the ends that reach lowest and highest, and whether either leaves it."""
    extremes = np.full((len(parent), 2), -1)
    leaves = np.zeros(len(parent), dtype=np.bool_)
    # In order of far zone, each end marks the zones above it that no earlier end has marked.
    order = np.argsort(far, kind="mergesort")
    for side in range(2):
        for tie_end in order if side == 0 else order[::-1]:
            zone = near[tie_end] if among[tie_end] else -1
            while zone >= 0 and extremes[zone, side] < 0:
                extremes[zone, side] = tie_end
                leaves[zone] |= not zone <= far[tie_end] < end[zone]
                zone = parent[zone]
    return extremes, leaves
