"""The circuits that the traversal leaves after a fault, and whether each is within limits."""

from collections import defaultdict
from dataclasses import dataclass, field
from math import isnan, sqrt
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Ints
from riskcore.impact.restoration import REPAIR
from riskcore.network.kinds import Kind
from riskcore.network.model import Network
from riskcore.network.topology import LOAD
from riskcore.planning.voltage.electrical import Electrical
from riskcore.planning.voltage.flow import Circuit, Converter, solve

VOLTAGE, RATING, NO_CONVERGENCE = "voltage", "rating", "no convergence"
# `fed_by` holds a tie's row, -1 for the normal supply, or this for no supply.
_DEAD = -2

# A tie and the end that it picks up: 0 for its from_node, 1 for its to_node.
End = tuple[int, int]


class FlowCheck(NamedTuple):
    """The power flow of a feeder after transfers. A violation lists only the ties behind it."""

    carried: dict[End, int]  # in the traversal's units of load
    lowest_pu: float | None  # None where a flow did not converge
    violation: str  # "" if all is well


@dataclass
class _Subsystem:
    """A circuit whose voltage is held by a source or by a soft open point."""

    rating_kva: float = np.nan
    above: "_Subsystem | None" = None
    bus_above: int = 0
    circuit: Circuit = field(default_factory=Circuit)
    converters: list[Converter] = field(default_factory=list)
    ties: list[int] = field(default_factory=list)  # its own and all beyond them


class TransferChecker:
    """Checks the transfers after a fault against voltage limits and ratings."""

    def __init__(self, network: Network, electrical: Electrical) -> None:
        self._devices, self._electrical = network.devices, electrical
        self._least_pu = network.settings.planning.lowest_voltage_pu
        self._topology = topology = network.topology
        graph = network.graph
        self._ends: list[list[int]] = np.column_stack([graph.from_node, graph.to_node]).tolist()
        self._zone: list[int] = topology.node_zone.tolist()
        self._feed: list[int] = topology.node_feed.tolist()
        self._at_node: list[list[int]] = [[] for _ in self._zone]
        for device in self._feed:
            for node in self._ends[device] if device >= 0 else ():
                self._at_node[node].append(device)
        load = np.zeros(graph.node_count, dtype=np.int64)
        np.add.at(load, graph.load_node, graph.load_demand[:, LOAD])
        self._load: list[int] = load.tolist()
        self._entry: dict[int, End] = {}
        self.untraceable: list[End] = []
        self._trace_islands()

    def check(self, zone_outcome: Ints, zone_tie: Ints) -> list[FlowCheck]:
        """A check for each feeder that takes on load."""
        fed_by = np.where(zone_outcome == REPAIR, _DEAD, zone_tie)
        picked_up = {}
        for tie in np.unique(fed_by[fed_by >= 0]).tolist():
            side = int(fed_by[self._zone[self._ends[tie][1]]] == tie)
            picked_up[tie] = self._ends[tie][side]
            if tie in self._entry:
                entry, side = self._entry[tie]
                picked_up[entry] = self._ends[entry][side]
                island = self._topology.zone_root[self._zone[picked_up[entry]]]
                fed_by[island : self._topology.zone_end[island]] = entry
        heads = {self._head(tie, picked_up, fed_by) for tie in picked_up}
        return [self._check_feeder(*head, picked_up, fed_by) for head in sorted(heads)]

    def _trace_islands(self) -> None:
        """Finds the path through each island. It is known only if the island has two ties."""
        topology = self._topology
        energised = topology.node_energised
        islands: dict[int, list[End]] = defaultdict(list)
        for tie in topology.ties.tolist():
            for side, node in enumerate(self._ends[tie]):
                if not energised[node]:
                    islands[topology.zone_root[self._zone[node]]].append((tie, side))
        for ends in islands.values():
            exits = [(tie, 1 - side) for tie, side in ends if energised[self._ends[tie][1 - side]]]
            if len(ends) == len(exits) == 2:
                self._entry[ends[0][0]], self._entry[ends[1][0]] = ends[1], ends[0]
            elif len(ends) > 1:
                self.untraceable += exits

    def _across(self, device: int, node: int) -> int:
        return sum(self._ends[device]) - node

    def _head(self, tie: int, picked_up: dict[int, int], fed_by: Ints) -> tuple[int, int]:
        """The first device with impedance on the way from the source, and the node below it.

        Feeders that separate above it do not affect each other's voltage.
        """
        while tie >= 0:
            head = tie, picked_up[tie]
            node = self._across(*head)
            tie = int(fed_by[self._zone[node]])
        while (device := self._feed[node]) >= 0:
            if self._electrical.device_ohm[device]:
                head = device, node
            node = self._across(device, node)
        return head

    def _check_feeder(
        self, head: int, top: int, picked_up: dict[int, int], fed_by: Ints
    ) -> FlowCheck:
        parts, carried = self._build_circuits(head, top, picked_up, fed_by)

        def check(part: _Subsystem, voltage_pu: float | None, violation: str) -> FlowCheck:
            # The load on a tie into an island is limited at the tie out of it.
            ties = [t for t in part.ties if self._topology.node_energised[picked_up[t]]]
            by_end = {(t, self._ends[t].index(picked_up[t])): carried[t] for t in ties}
            return FlowCheck(by_end, voltage_pu, violation)

        lowest_pu = 1.0
        for part in reversed(parts):
            flow = solve(part.circuit, part.converters)
            if flow is None:
                return check(part, None, NO_CONVERGENCE)
            lowest_pu = min(lowest_pu, float(flow.voltage_pu.min()))
            if abs(flow.supplied_kva) > part.rating_kva * (1 + 1e-9):
                return check(part, lowest_pu, RATING)
            if lowest_pu < self._least_pu:
                return check(part, lowest_pu, VOLTAGE)
            if part.above:
                kw, rating = flow.supplied_kva.real, part.rating_kva
                spare_kvar = 0.0 if isnan(rating) else sqrt(max(rating**2 - kw**2, 0.0))
                part.above.converters.append(Converter(part.bus_above, kw, spare_kvar))
        return check(parts[0], lowest_pu, "")

    def _build_circuits(
        self, head: int, top: int, picked_up: dict[int, int], fed_by: Ints
    ) -> tuple[list[_Subsystem], dict[int, int]]:
        """The parts at and below a head, each after its supplier, and the load on each tie."""
        leaving = defaultdict(list)
        for tie, node in picked_up.items():
            leaving[self._across(tie, node)].append(tie)
        parts, carried = [_Subsystem()], dict.fromkeys(picked_up, 0)
        stack: list[tuple[int, int, _Subsystem, int, tuple[int, ...]]] = [
            (head, top, parts[0], 0, ())
        ]
        while stack:
            device, node, part, bus, crossed = stack.pop()
            if device in picked_up:
                crossed = (*crossed, device)
                if self._devices.kind[device] == Kind.SOP.value:
                    part, bus = _Subsystem(float(self._devices.rating_kva[device]), part, bus), 0
                    parts.append(part)
                holder: _Subsystem | None = part
                while holder:
                    holder.ties.append(device)
                    holder = holder.above
            if ohm := self._electrical.device_ohm[device]:
                bus = part.circuit.add_bus(bus, ohm)
            part.circuit.kva[bus] += self._electrical.node_kva[node]
            for tie in crossed:
                carried[tie] += self._load[node]
            supply = fed_by[self._zone[node]]
            for onward in self._at_node[node]:
                beyond = self._across(onward, node)
                if onward != device and fed_by[self._zone[beyond]] == supply:
                    stack.append((onward, beyond, part, bus, crossed))
            stack += [(tie, picked_up[tie], part, bus, crossed) for tie in leaving.get(node, ())]
        return parts, carried
