"""The zones of a reported switch state, and the recent past of the devices between them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Codes, Ints
from riskcore.impact.zones import group
from riskcore.network.connectivity import components
from riskcore.network.kinds import IS_PROTECTIVE, IS_SWITCHING, State
from riskcore.network.model import Network
from riskcore.network.topology import build_topology

IsClosed = Callable[[int], bool]


class Switched(NamedTuple):
    """When a device last opened and closed, -inf if that is not known, and when it reported."""

    opened_s: float
    closed_s: float
    reported_s: float
    first_reported_s: float


NEVER_SWITCHED = Switched(-math.inf, -math.inf, -math.inf, -math.inf)


class Way(NamedTuple):
    """The devices between a zone and the zone of a source, nearest first."""

    devices: list[int]
    source: int


class ZoneGraph:
    """The zones of one switch state as vertices. Its links are the devices between two zones.

    A tie bounds a zone even if it is a line: what was closed can be opened again.
    """

    def __init__(self, network: Network, state: Codes) -> None:
        self.network, self.state = network, state.copy()
        graph, topology = network.graph, network.topology
        if self._changes_zones(network.normal_state):
            topology = build_topology(graph, np.maximum(state, network.normal_state))
        self.count, self.of_node = len(topology.zone_head), topology.node_zone
        self._head = topology.zone_head
        # Sources with no switch between them share a zone.
        wired = topology.loop_closers[~graph.can_tie[topology.loop_closers]]
        if len(wired):
            ends = self.of_node[np.stack([graph.from_node[wired], graph.to_node[wired]])]
            part = components(self.count, ends)
            self.of_node = np.unique(part, return_index=True)[1][part][self.of_node]
        self.ends = self.of_node[np.stack([graph.from_node, graph.to_node])]  # by device
        self._all_links = links = np.flatnonzero(self.ends[0] != self.ends[1])
        self._start, self._links = group(np.tile(links, 2), self.ends[:, links].ravel(), self.count)
        self.sources = frozenset(self.of_node[graph.source_node].tolist())

    def in_state(self, state: Codes) -> "ZoneGraph":
        if self._changes_zones(state):
            return ZoneGraph(self.network, state)
        other = copy(self)
        other.state = state.copy()
        return other

    def _changes_zones(self, state: Codes) -> bool:
        return not self.network.graph.can_tie[state != self.state].all()

    def is_closed(self, device: int) -> bool:
        return bool(self.state[device] == State.CLOSED)

    def is_protective(self, device: int) -> bool:
        return bool(IS_PROTECTIVE[self.network.devices.kind[device]])

    def is_switching(self, device: int) -> bool:
        return bool(IS_SWITCHING[self.network.devices.kind[device]])

    def is_open_point(self, device: int, has_live_side: bool) -> bool:
        """Out of service, a switch that is a tie or is live on one side is not a work site."""
        is_tie = bool(self.network.devices.normally_open[device])
        return self.is_switching(device) and (is_tie or has_live_side)

    def zones_of(self, device: int) -> list[int]:
        """The zones that a device's fault kills. A source's zone outlives a switching device."""
        spared = self.sources if self.is_switching(device) else ()
        return sorted(set(self.ends[:, device].tolist()).difference(spared))

    def links_of(self, zone: int) -> Iterator[tuple[int, int]]:
        """Each link and the zone beyond it. The one that feeds this zone comes last."""
        links = self._links[self._start[zone] : self._start[zone + 1]].tolist()
        for link in sorted(links, key=int(self._head[zone]).__eq__):
            yield link, int(self.ends[0, link] + self.ends[1, link]) - zone

    def way_to_source(
        self, zones: Iterable[int], is_closed: IsClosed, sources: frozenset[int]
    ) -> Way | None:
        """A depth-first search that goes upstream first, so it seldom leaves the path."""
        reached_by: dict[int, tuple[int, int] | None] = dict.fromkeys(zones)
        stack = sorted(reached_by, reverse=True)
        while stack:
            zone = source = stack.pop()
            if zone in sources:
                devices = []
                while step := reached_by[zone]:
                    devices.append(step[0])
                    zone = step[1]
                return Way(devices[::-1], source)
            for link, beyond in self.links_of(zone):
                if beyond not in reached_by and is_closed(link):
                    reached_by[beyond] = link, zone
                    stack.append(beyond)
        return None

    def islands(self, opened: Iterable[int]) -> Ints:
        """By zone: its connected component, if these devices were open too."""
        is_closed = self.state == State.CLOSED.value
        is_closed[list(opened)] = False
        return components(self.count, self.ends[:, self._all_links[is_closed[self._all_links]]])

    def closed_before(self, time_s: float, switched: Mapping[int, Switched]) -> IsClosed:
        """The switch state just before a time, as far as the devices' last changes show it."""

        def was_closed(device: int) -> bool:
            opened_s, closed_s, *_ = switched.get(device, NEVER_SWITCHED)
            if self.is_closed(device):
                return not opened_s < time_s <= closed_s
            return closed_s < time_s <= opened_s

        return was_closed
