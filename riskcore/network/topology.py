"""The forest of zones that a switch state makes of the network.

A zone is a set of nodes joined by closed non-switching devices. Zones are numbered depth first,
so the zones at and below z are the range z to `zone_end[z]`. Energised trees come first.
"""

from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Codes, Flags, Floats, Ints
from riskcore.compiled import kernel, subroutine
from riskcore.network.kinds import IS_SWITCHING, State

# Load is summed in whole units, so that "fits the tie" and "nothing is lost" are exact.
UNITS_PER_KW = 1e9
NO_LIMIT = 2**62

# Columns of a demand table.
LOAD, CUSTOMERS, CLASS1, CLASS2 = range(4)


@dataclass(frozen=True, eq=False)
class Graph:
    """What the traversal needs of a network, whatever its switch state."""

    kind: Codes
    from_node: Ints
    to_node: Ints
    automated: Flags
    can_tie: Flags
    capacity: Ints
    id_rank: Ints
    join_order: Ints  # of a loop's devices, the last in this order is taken as open
    source_node: Ints
    node_count: int
    load_node: Ints
    load_demand: Ints  # one row for each load
    whole_size: int  # of the whole network, if this is a part of it; large ones use Numba
    # By device: the most load that it can pick up at its from end and at its to end.
    end_capacity: Ints | None = None

    @property
    def size(self) -> int:
        return len(self.kind)


@dataclass(frozen=True, eq=False)
class Topology:
    """The zones of a graph in one switch state, and the tree that they form."""

    graph: Graph
    node_zone: Ints
    node_feed: Ints  # the device above each node; -1 at a root
    zone_parent: Ints  # -1 at a root
    zone_head: Ints  # the switching device above each zone; -1 at a root
    zone_root: Ints
    zone_end: Ints
    energised_zones: int
    device_live: Flags  # closed and energised
    loop_closers: Ints
    ties: Ints

    @property
    def node_energised(self) -> Flags:
        return self.node_zone < self.energised_zones


@dataclass(frozen=True, eq=False)
class Feeding:
    """Where each node's supply comes from."""

    graph: Graph
    node_energised: Flags
    node_feed: Ints
    loop_closers: Ints

    @classmethod
    def of(cls, topology: Topology) -> "Feeding":
        feed = topology.node_feed.copy()
        return cls(topology.graph, topology.node_energised, feed, topology.loop_closers)

    def path_to_root(self, node: int) -> list[int]:
        """The devices from a node up to its source."""
        path = []
        while (device := int(self.node_feed[node])) >= 0:
            path.append(device)
            node = int(self.graph.from_node[device] + self.graph.to_node[device]) - node
        return path

    def loop_through(self, closer: int) -> list[int]:
        """The devices of the loop, or of the path between two sources, that `closer` closes."""
        one = self.path_to_root(int(self.graph.from_node[closer]))
        other = self.path_to_root(int(self.graph.to_node[closer]))
        while one and other and one[-1] == other[-1]:
            one.pop()
            other.pop()
        return [*reversed(one), closer, *other]


def build_topology(graph: Graph, state: Codes, closed_at_s: Floats | None = None) -> Topology:
    """`closed_at_s` is when each device was closed live, and -inf for the others."""
    closed = state == State.CLOSED.value
    order = graph.join_order[closed[graph.join_order]]
    if closed_at_s is not None:
        live = np.isfinite(closed_at_s)[order]
        last = order[live]
        order = np.concatenate([order[~live], last[np.argsort(closed_at_s[last], kind="stable")]])
    size = graph.whole_size
    links = graph.from_node, graph.to_node, graph.source_node, graph.node_count
    in_forest = _kruskal.sized(size)(order, *links)
    node_zone, node_feed, parent, head, root, end, energised_zones = _number_zones.sized(size)(
        in_forest, IS_SWITCHING[graph.kind], *links
    )
    closes_loop = closed & ~in_forest
    return Topology(
        graph=graph,
        node_zone=node_zone,
        node_feed=node_feed,
        zone_parent=parent,
        zone_head=head,
        zone_root=root,
        zone_end=end,
        energised_zones=energised_zones,
        device_live=closed & (node_zone[graph.from_node] < energised_zones),
        loop_closers=np.flatnonzero(closes_loop),
        ties=np.flatnonzero(closes_loop | (graph.can_tie & (state == State.OPEN.value))),
    )


@subroutine
def _find(leader: Ints, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@kernel
def _kruskal(order: Ints, from_node: Ints, to_node: Ints, sources: Ints, node_count: int) -> Flags:
    """A spanning forest. The sources count as joined, so a path between two is a loop too."""
    leader = np.arange(node_count)
    for source in sources:
        leader[source] = sources[0]
    in_forest = np.zeros(len(from_node), dtype=np.bool_)
    for device in order:
        one, other = _find(leader, from_node[device]), _find(leader, to_node[device])
        if one != other:
            leader[max(one, other)] = min(one, other)
            in_forest[device] = True
    return in_forest


@kernel
def _number_zones(
    in_forest: Flags,
    switching: Flags,
    from_node: Ints,
    to_node: Ints,
    sources: Ints,
    node_count: int,
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints, int]:
    # Each node's devices as a linked list: entry 2d is device d's from end, 2d + 1 its to end.
    first = np.full(node_count, -1, dtype=np.int32)
    following = np.empty(2 * len(in_forest), dtype=np.int32)
    for device in range(len(in_forest)):
        if in_forest[device]:
            following[2 * device] = first[from_node[device]]
            first[from_node[device]] = 2 * device
            following[2 * device + 1] = first[to_node[device]]
            first[to_node[device]] = 2 * device + 1

    node_zone = np.full(node_count, -1)
    node_feed = np.full(node_count, -1)
    parent = np.empty(node_count, dtype=np.int64)
    head = np.empty(node_count, dtype=np.int64)
    root = np.empty(node_count, dtype=np.int64)
    stack = np.empty(node_count, dtype=np.int64)
    zones = energised_zones = 0
    for turn in range(len(sources) + node_count):
        start = sources[turn] if turn < len(sources) else turn - len(sources)
        if node_zone[start] >= 0:
            continue
        stack[0], depth = start, 1
        while depth:
            depth -= 1
            node = stack[depth]
            feed = node_feed[node]
            above = -1 if feed < 0 else node_zone[from_node[feed] + to_node[feed] - node]
            if feed < 0 or switching[feed]:
                parent[zones], head[zones] = above, feed
                root[zones] = zones if feed < 0 else root[above]
                node_zone[node] = zones
                zones += 1
            else:
                node_zone[node] = above
            entry = first[node]
            while entry >= 0:
                device = entry // 2
                if device != feed:
                    below = from_node[device] + to_node[device] - node
                    node_feed[below] = device
                    stack[depth] = below
                    depth += 1
                entry = following[entry]
        if turn < len(sources):
            energised_zones = zones

    end = np.arange(1, zones + 1)
    for zone in range(zones - 1, -1, -1):
        if parent[zone] >= 0:
            end[parent[zone]] = max(end[parent[zone]], end[zone])
    parent, head, root = parent[:zones].copy(), head[:zones].copy(), root[:zones].copy()
    return node_zone, node_feed, parent, head, root, end, energised_zones


def nearest_marked(topology: Topology, marked: Flags) -> Ints:
    """For each zone, the nearest marked zone at or above it; its root if there is none."""
    return _nearest_marked.sized(topology.graph.whole_size)(topology.zone_parent, marked)


@kernel
def _nearest_marked(parent: Ints, marked: Flags) -> Ints:
    nearest = np.arange(len(parent))
    for zone in range(len(parent)):
        if parent[zone] >= 0 and not marked[zone]:
            nearest[zone] = nearest[parent[zone]]
    return nearest


def head_is(topology: Topology, device_flags: Flags) -> Flags:
    """For each zone, the flag of the device at its head; false at a root."""
    head = topology.zone_head
    flags: Flags = device_flags[head] & (head >= 0) if len(device_flags) else head >= 0
    return flags
