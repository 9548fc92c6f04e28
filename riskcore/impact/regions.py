"""The smallest part of a network that must be traversed again after switching.

A *region* is a feeder of the normal state, or an island. Where a fault can trip a source itself,
all of that source's feeders are one region. A fault's outcome depends on another region only
through a closed device, a de-energised stretch, or whether the far end of a tie has supply.
"""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Codes, Flags, Ints
from riskcore.impact.zones import group
from riskcore.network.kinds import IS_PROTECTIVE, Kind, State
from riskcore.network.topology import Graph, Topology, nearest_marked

# The region of a busbar that never fails and is never tripped.
_BUSBAR = -1


class Subnetwork(NamedTuple):
    """Some regions as a network of their own. Nodes just outside them act as sources."""

    graph: Graph
    devices: Ints  # rows of the whole network, by the subnetwork's own numbers
    nodes: Ints
    inside: Flags  # by node


class Regions:
    """Finds the regions that must be traversed together."""

    def __init__(self, normal: Topology) -> None:
        self._graph = graph = normal.graph
        self._node_region, self._count = _label_nodes(normal)
        one, other = self._node_region[graph.from_node], self._node_region[graph.to_node]
        self._on_busbars = np.flatnonzero((one == _BUSBAR) & (other == _BUSBAR))
        self._normally_live = normal.device_live[self._on_busbars]
        self._crossing = np.flatnonzero((one != other) & (one != _BUSBAR) & (other != _BUSBAR))
        self._crossing_ends = np.stack([one[self._crossing], other[self._crossing]])
        self._devices = self._by_region(np.maximum(one, other))
        self._loads = self._by_region(self._node_region[graph.load_node])
        self._join_place = np.empty(graph.size, dtype=np.int32)
        self._join_place[graph.join_order] = np.arange(graph.size)

    def around(
        self, devices: Ints, state: Codes, energised: Flags, spread: bool
    ) -> Subnetwork | None:
        """What the faults of these devices depend on; None for the whole network.

        With `spread`, also every region that switching them could affect. `state` is then the
        new one, and `energised` still the old.
        """
        graph, crossing = self._graph, self._crossing
        closed_on_busbars = state[self._on_busbars] == State.CLOSED.value
        seeds = self._node_region[np.stack([graph.from_node[devices], graph.to_node[devices]])]
        if (closed_on_busbars != self._normally_live).any() or (seeds == _BUSBAR).all(axis=0).any():
            return None
        chosen = np.zeros(self._count, dtype=np.bool_)
        chosen[seeds[seeds != _BUSBAR]] = True
        supplied = energised[graph.from_node[crossing]] & energised[graph.to_node[crossing]]
        binding = self._crossing_ends[:, (state[crossing] == State.CLOSED.value) | ~supplied]
        _close_over(chosen, binding)
        if spread:
            chosen[self._crossing_ends[:, chosen[self._crossing_ends].any(axis=0)]] = True
            _close_over(chosen, binding)
        return self._subnetwork(chosen)

    def _by_region(self, region: Ints) -> tuple[Ints, Ints]:
        rows = np.flatnonzero(region != _BUSBAR)
        return group(rows, region[rows], self._count)

    def _subnetwork(self, chosen: Flags) -> Subnetwork | None:
        graph, regions = self._graph, np.flatnonzero(chosen)
        if np.diff(self._devices[0])[regions].sum() > max(graph.size // 3, 1000):
            return None
        touching = self._crossing[chosen[self._crossing_ends].any(axis=0)]
        devices = np.union1d(_members(self._devices, regions), touching)
        loads = _members(self._loads, regions)
        nodes, ends = np.unique(
            np.concatenate([graph.from_node[devices], graph.to_node[devices]]), return_inverse=True
        )
        region = self._node_region[nodes]
        inside = (region != _BUSBAR) & chosen[region]
        part = Graph(
            kind=graph.kind[devices],
            from_node=ends[: len(devices)],
            to_node=ends[len(devices) :],
            automated=graph.automated[devices],
            can_tie=graph.can_tie[devices],
            capacity=graph.capacity[devices],
            id_rank=graph.id_rank[devices],
            join_order=np.argsort(self._join_place[devices]),
            source_node=np.flatnonzero(~inside | np.isin(nodes, graph.source_node)),
            node_count=len(nodes),
            load_node=np.searchsorted(nodes, graph.load_node[loads]),
            load_demand=graph.load_demand[loads],
            whole_size=graph.whole_size,
            end_capacity=None if graph.end_capacity is None else graph.end_capacity[devices],
        )
        return Subnetwork(part, devices, nodes, inside)


def _label_nodes(normal: Topology) -> tuple[Ints, int]:
    graph, parent, root = normal.graph, normal.zone_parent, normal.zone_root
    one, other = normal.node_zone[graph.from_node], normal.node_zone[graph.to_node]
    busbar_link = (graph.kind == Kind.LINK.value) & normal.device_live & (one == other)
    exposing = ~(IS_PROTECTIVE[graph.kind] | busbar_link)
    busbar = (parent < 0) & (np.arange(len(parent)) < normal.energised_zones)
    busbar[one[exposing]] = busbar[other[exposing]] = False
    heads = np.where(parent < 0, ~busbar, busbar[root] & (parent == root))
    number = np.where(heads, np.cumsum(heads) - 1, _BUSBAR)
    return number[nearest_marked(normal, heads)][normal.node_zone], int(heads.sum())


def _close_over(chosen: Flags, pairs: Ints) -> None:
    while (half := chosen[pairs[0]] != chosen[pairs[1]]).any():
        chosen[pairs[:, half]] = True


def _members(grouped: tuple[Ints, Ints], regions: Ints) -> Ints:
    start, items = grouped
    return np.concatenate([items[start[region] : start[region + 1]] for region in regions.tolist()])
