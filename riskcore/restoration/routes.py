"""The ways in which each dead section could get supply.

A section is a set of nodes joined by closed devices that a plan does not open: lines,
transformers and fuses. A route feeds one section through one switch, from a live node or from
the section of another route, which is its parent.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Codes, Flags, Floats
from riskcore.network.allocation import LiveFlows
from riskcore.network.connectivity import components
from riskcore.network.kinds import IS_SWITCHING, Kind, State

# A meshed area has very many routes. Those with the fewest closings are kept.
MOST_ROUTES_A_SECTION = 12
FITS_WITHIN = 1e-6  # kW or kVA
FROM_SOURCE = -1


class Route(NamedTuple):
    """`through` carries the load of its section and of all that is fed from there."""

    section: int
    entry: int  # a node of the section
    switch: int  # FROM_SOURCE where a source comes back
    parent: int  # -1 if it starts at a live node
    closes: bool  # whether the switch is open now
    through: list[int]


class _Inside(NamedTuple):
    """A section as a tree below one entry: each node's feed and upper node, and devices' loads."""

    above: dict[int, tuple[int, int]]
    load: dict[int, Floats]


class DeadArea:
    """The dead nodes that may be energised, as sections."""

    def __init__(self, flows: LiveFlows, state: Codes, allowed: Flags, power: Floats) -> None:
        self.network, self.state, self._power, self._tree = flows.network, state, power, flows.tree
        graph = self.network.graph
        ends = np.stack([graph.from_node, graph.to_node])
        self.live: Flags = self._tree.place_of_node >= 0
        dead = allowed & ~self.live
        touching = np.flatnonzero(dead[ends].any(axis=0))
        kind, closed = graph.kind[touching], state[touching] == State.CLOSED.value
        is_fixed = closed & (~IS_SWITCHING[kind] | (kind == Kind.FUSE.value))
        is_fixed &= dead[ends[:, touching]].all(axis=0)
        fixed = touching[is_fixed]
        self.nodes = np.flatnonzero(dead)
        self.section_of = np.full(graph.node_count, -1)
        within = np.searchsorted(self.nodes, ends[:, fixed])
        self.section_of[self.nodes] = components(len(self.nodes), within)
        self.size = int(self.section_of.max(initial=-1)) + 1
        self.load = np.stack([self.by_section(row) for row in power])

        self._wires: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for device, one, other in zip(fixed.tolist(), *ends[:, fixed].tolist(), strict=True):
            self._wires[one].append((device, other))
            self._wires[other].append((device, one))
        # By section: each switch on its border, with its node inside and its node outside.
        self.borders: list[list[tuple[int, int, int]]] = [[] for _ in range(self.size)]
        switches = touching[~is_fixed & graph.can_tie[touching]]
        for device, one, other in zip(switches.tolist(), *ends[:, switches].tolist(), strict=True):
            for near, far in (one, other), (other, one):
                if dead[near] and self.section_of[near] != self.section_of[far]:
                    self.borders[self.section_of[near]].append((device, near, far))
        self.inside = cache(self._inside)

    def by_section(self, by_node: Floats) -> Floats:
        sums = np.bincount(self.section_of[self.nodes], by_node[self.nodes], self.size)
        return sums.astype(np.float64)

    def is_closed(self, device: int) -> bool:
        return bool(self.state[device] == State.CLOSED.value)

    def live_limits(self, nodes: list[int], room: Floats) -> dict[int, list[int]]:
        """For each of these live nodes, the devices that limit it on its way to the source.

        Of devices that feed the same ones of these nodes, only those with least room matter.
        """
        tree = self._tree
        places = np.unique(tree.place_of_node[nodes])
        first, end = np.searchsorted(places, [np.arange(len(tree.node)), tree.end])
        above = np.flatnonzero((first < end) & (tree.device >= 0))
        kept = []
        for its_room in room[:, tree.device[above]]:
            order = above[np.argsort(its_room)[: np.isfinite(its_room).sum()]]
            kept.append(order[np.unique((first * len(first) + end)[order], return_index=True)[1]])
        above = np.union1d(kept[0], kept[1])
        return {
            node: tree.device[above[(first[above] <= at) & (at < end[above])]].tolist()
            for at, node in enumerate(tree.node[places].tolist())
        }

    def path_inside(self, entry: int, node: int) -> Iterator[int]:
        above = self.inside(entry).above
        while node != entry:
            device, node = above[node]
            yield device

    def _inside(self, entry: int) -> _Inside:
        above: dict[int, tuple[int, int]] = {}
        order = [entry]
        for node in order:
            for device, beyond in self._wires.get(node, ()):
                if beyond != entry and beyond not in above:
                    above[beyond] = device, node
                    order.append(beyond)
        below = dict(zip(order, self._power[:, order].T, strict=True))
        for node in reversed(order[1:]):
            below[above[node][1]] = below[above[node][1]] + below[node]
        return _Inside(above, {device: below[node] for node, (device, _) in above.items()})


def find_routes(
    area: DeadArea, room: Floats, may_feed: Callable[[int, int, int], bool], sources: list[int]
) -> list[Route]:
    """Parents come first, and routes with fewer closings before those with more.

    `may_feed(switch, from_node, to_node)` says which switches may be used. `sources` are dead
    nodes that have supply as soon as they are isolated. A route that cannot fit even by itself is
    left out.
    """
    network, routes = area.network, list[Route]()
    automated, turn = network.devices.automated, count()
    # All routes behind one closing share a rank, so that the best closing takes its whole island.
    heap: list[tuple[tuple[float, ...], int, Route, Floats]] = []
    behind = set[tuple[tuple[float, ...], int]]()

    def offer(route: Route, rank: tuple[float, ...], spare: Floats) -> None:
        spare = np.minimum(spare, room[:, route.through].min(axis=1, initial=np.inf))
        if route.closes:
            closings, by_hand = rank[0] + 1, rank[1] + (not automated[route.switch])
            rank = closings, by_hand, -spare.min(), network.id_rank[route.switch], next(turn)
        spare = spare - area.load[:, route.section]
        if spare.min() >= -FITS_WITHIN:
            behind.add((rank, route.section))
            heapq.heappush(heap, (rank, next(turn), route, spare))

    def has_passed(route: Route, section: int) -> bool:
        while route.section != section and route.parent >= 0:
            route = routes[route.parent]
        return route.section == section

    unlimited = np.full(2, np.inf)
    for node in sources:
        if (section := int(area.section_of[node])) >= 0:
            offer(Route(section, node, FROM_SOURCE, -1, False, []), (0, 0, next(turn)), unlimited)
    starts = [
        (section, near, switch, far)
        for section, borders in enumerate(area.borders)
        for switch, near, far in borders
        if area.live[far] and may_feed(switch, far, near)
    ]
    limits = area.live_limits([far for *_, far in starts], room)
    for section, near, switch, far in starts:
        offer(Route(section, near, switch, -1, True, [switch, *limits[far]]), (0, 0), unlimited)

    reached = Counter[int]()
    while heap:
        rank, _, route, spare = heapq.heappop(heap)
        if reached[route.section] == MOST_ROUTES_A_SECTION:
            continue
        reached[route.section] += 1
        routes.append(route)
        for switch, near, far in area.borders[route.section]:
            section, closes = int(area.section_of[far]), not area.is_closed(switch)
            if section < 0 or switch == route.switch or not may_feed(switch, near, far):
                continue
            # Only a closed loop, or a closing inside the area, can lead back to a section.
            if not closes and (rank, section) in behind:
                continue
            if reached[section] and rank[0] + closes > 1 and has_passed(route, section):
                continue
            through = [switch, *area.path_inside(route.entry, near)]
            offer(Route(section, far, switch, len(routes) - 1, closes, through), rank, spare)
    return routes
