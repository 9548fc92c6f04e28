"""The islands that each fault leaves, and when each one runs.

An outage passes up to five moments: the fault, remote switching, isolation, transfer and repair.
At first, only zones that a breaker separates from the fault can run as islands. Zones that remote
switches separate follow. After isolation, all healthy zones without supply join through closed
devices and unlimited ties, which also reach standby sites. An island ends when its members change.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.impact.restoration import AUTOMATED, ISOLATION, REPAIR, TRANSFER, UNAFFECTED
from riskcore.impact.traversal import Traversal
from riskcore.network.connectivity import components
from riskcore.network.kinds import IS_SWITCHING, Kind
from riskcore.network.model import Network
from riskcore.network.topology import NO_LIMIT, head_is, nearest_marked

# The moments are numbered as the outcomes that end at them, with 0 for the fault itself.
FAULT_MOMENT = UNAFFECTED


class Island(NamedTuple):
    """Loads and sites that run together, apart from the grid, between two moments."""

    begins: int
    ends: int
    outcomes: tuple[int, ...]  # of its members: it also ends when any of them has supply again
    loads: tuple[int, ...]
    sites: tuple[int, ...]


class IslandFinder:
    """Finds the islands that the fault of a device leaves."""

    def __init__(self, network: Network, traversal: Traversal) -> None:
        self._traversal, self._topology = traversal, traversal.topology
        topology, graph = self._topology, self._topology.graph
        self._load_zone = topology.node_zone[network.loads.node]
        self._site_zone = topology.node_zone[network.generators.node]
        self._breaker = head_is(topology, np.isin(graph.kind, [Kind.BREAKER, Kind.RECLOSER]))
        ties = topology.ties[graph.capacity[topology.ties] >= NO_LIMIT]
        self._tie_zones = topology.node_zone[np.stack([graph.from_node[ties], graph.to_node[ties]])]
        self._automated_ties = graph.automated[ties]
        self._automated = head_is(topology, graph.automated)
        self._standby = np.arange(len(self._breaker)) >= topology.energised_zones
        self._generates = self._at_or_above(self._site_zone)
        near = self._tie_zones[
            self._standby[self._tie_zones[::-1]] & self._standby[self._site_zone].any()
        ]
        self._may_generate = self._generates | self._at_or_above(near)

    def _at_or_above(self, zones: Ints) -> Flags:
        before = np.append(0, np.cumsum(np.bincount(zones, minlength=len(self._breaker))))
        found: Flags = before[self._topology.zone_end] > before[:-1]
        return found

    def dead_zones(self, device: int) -> tuple[int, ...]:
        """The traversal leaves out a failed switch's lower zone where no tie could save it."""
        graph, faults = self._topology.graph, self._traversal.faults
        fault = self._traversal.device_fault[device]
        dead = {int(faults.dead[fault]), int(faults.second_dead[fault])}
        if IS_SWITCHING[graph.kind[device]]:
            ends = self._topology.node_zone[[graph.from_node[device], graph.to_node[device]]]
            dead.update(ends[self._topology.zone_head[ends] == device].tolist())
        return tuple(sorted(dead - {-1}))

    def reaches_a_site(self) -> Flags:
        """By device: whether its fault interrupts a generator site."""
        faults, generates = self._traversal.faults, np.append(self._may_generate, False)
        by_fault = np.append(generates[faults.tripped] | generates[faults.second_tripped], False)
        reaches: Flags = by_fault[self._traversal.device_fault]
        return reaches

    def islands(self, device: int) -> list[Island]:
        """The islands with both a site and a load, in the order that they begin."""
        outcome, dead, seamless = self.zone_states(device)
        spans: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
        remotely = seamless | self._parted(device, self._automated & self._may_generate, outcome)
        ties = self._tie_zones
        for moment, out, usable in (
            (FAULT_MOMENT, seamless, ties[:, :0]),
            (AUTOMATED, remotely & (outcome > AUTOMATED), ties[:, self._automated_ties]),
            (ISOLATION, ~dead & (outcome >= TRANSFER), ties),
            (TRANSFER, ~dead & (outcome == REPAIR), ties),
        ):
            members = out | self._standby
            label = self._connected(members, usable)
            for number in np.unique(label[self._site_zone[members[self._site_zone]]]):
                runs = spans[tuple(np.flatnonzero(label == number).tolist())]
                if runs and runs[-1][1] == moment:
                    runs[-1][1] = moment + 1
                else:
                    runs.append([moment, moment + 1])
        found = [
            Island(
                begins,
                ends,
                tuple(np.unique(outcome[list(zones)]).tolist()),
                tuple(
                    np.flatnonzero(
                        np.isin(self._load_zone, zones) & ~self._standby[self._load_zone]
                    ).tolist()
                ),
                tuple(np.flatnonzero(np.isin(self._site_zone, zones)).tolist()),
            )
            for zones, runs in spans.items()
            for begins, ends in runs
        ]
        return sorted(island for island in found if island.loads)

    def zone_states(self, device: int) -> tuple[Ints, Flags, Flags]:
        """By zone: its outcome, whether it is dead, and whether it is in a seamless island."""
        outcome = self._traversal.zone_outcomes(device)[0]
        dead = np.isin(np.arange(len(outcome)), self.dead_zones(device))
        return outcome, dead, self._parted(device, self._breaker & self._generates, outcome)

    def _parted(self, device: int, heads: Flags, outcome: Ints) -> Flags:
        """The interrupted zones at or below those of `heads` that have no dead zone below them."""
        dead = np.array(self.dead_zones(device), dtype=np.int64)
        heads = heads & (outcome != UNAFFECTED) & ~self._at_or_above(dead)
        parted: Flags = heads[nearest_marked(self._topology, heads)]
        return parted

    def _connected(self, members: Flags, ties: Ints) -> Ints:
        parent = self._topology.zone_parent
        below = np.flatnonzero(parent >= 0)
        links = np.hstack([np.stack([below, parent[below]]), ties])
        return components(len(parent), links[:, members[links].all(axis=0)])
