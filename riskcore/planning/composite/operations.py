"""The ways in which a distribution network can shed load by opening main-line switches."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats
from riskcore.network.kinds import Kind
from riskcore.network.model import Network

MOST_OPERATIONS = 5000  # of a feeder, or of feeders joined by soft open points
_THINNED = 64


class Operation(NamedTuple):
    """A set of switchings, and the load that it sheds.

    A switch is given as the zone below it. A root zone stands for its own loads.
    """

    kw: float = 0.0
    cost: float = 0.0  # an hour
    opened: tuple[int, ...] = ()
    taken_back: tuple[tuple[int, int], ...] = ()  # a soft open point, and the top zone it feeds


class Switching:
    """A network's operations, in independent `groups`. Each goes from no shedding to all."""

    def __init__(self, network: Network, cost_per_kwh: Floats, limits_kw: Floats) -> None:
        """`limits_kw`: what each tie may pick up at its from end and its to end; NaN for all."""
        self.network, self.thinned, self._limits_kw = network, False, limits_kw
        topology, loads = network.topology, network.loads
        self._end, self._load_zone = topology.zone_end, topology.node_zone[loads.node]
        own = np.array(
            [
                np.bincount(self._load_zone, values, len(self._end))
                for values in (loads.average_kw, loads.average_kw * cost_per_kwh)
            ]
        )
        running = np.hstack([np.zeros((2, 1)), np.cumsum(own, axis=1)])
        self._kw, self._cost = (running[:, self._end] - running[:, :-1]).tolist()

        # Each zone's section: the nearest zone at or above it with a switch that can be opened.
        parent = topology.zone_parent[: topology.energised_zones].tolist()
        fused = (network.devices.kind[topology.zone_head] == Kind.FUSE.value).tolist()
        self._section: list[int] = []
        self._above: dict[int, int] = {}
        self._feeder: dict[int, int] = {}
        for zone, upper in enumerate(parent):
            if upper >= 0 and fused[zone] and parent[upper] >= 0:
                self._section.append(self._section[upper])
                continue
            self._section.append(zone)
            if upper >= 0:
                above = self._above[zone] = self._section[upper]
                self._feeder[zone] = self._feeder.get(above, zone)

        by_feeder = self._feeder_operations()
        self.groups = [self._group(by_feeder, *linked) for linked in self._linked_feeders()]
        self.groups += [
            [Operation(), Operation(float(own[0, root]), float(own[1, root]), (root,))]
            for root, upper in enumerate(parent)
            if upper < 0
        ]
        self.groups = [group for group in self.groups if group[-1].kw > 0]

    def cut_loads(self, operation: Operation) -> Flags:
        cut = np.zeros(len(self._end), dtype=np.bool_)
        for zone in operation.opened:
            cut[zone : self._end[zone] if zone in self._above else zone + 1] = True
        for _, zone in operation.taken_back:
            cut[zone : self._end[zone]] = False
        return cut[self._load_zone]

    def switches(self, operation: Operation) -> list[str]:
        """To open, with those that part the cut loads from the ones taken back."""
        network, topology = self.network, self.network.topology
        sources = topology.node_zone[network.sources.node].tolist()
        return [
            network.devices.ids[topology.zone_head[zone]]
            if zone in self._above
            else f"loads at {network.sources.ids[sources.index(zone)]}"
            for zone in sorted({*operation.opened, *(zone for _, zone in operation.taken_back)})
        ]

    def _feeder_operations(self) -> dict[int, list[Operation]]:
        """At most one open switch on each path from the source, since the topmost decides."""
        below: dict[int, list[Operation]] = {}
        by_feeder = {}
        for zone, above in reversed(self._above.items()):
            found = [*below.pop(zone, [Operation()]), self._opening(zone)]
            if above in self._above:
                below[above] = self._combined(found, below.get(above, [Operation()]))
            else:
                by_feeder[zone] = found
        return by_feeder

    def _opening(self, zone: int) -> Operation:
        return Operation(self._kw[zone], self._cost[zone], (zone,))

    def _combined(self, some: list[Operation], others: list[Operation]) -> list[Operation]:
        if len(some) * len(others) > MOST_OPERATIONS:
            some, others, self.thinned = _thin(some), _thin(others), True
        if len(others) == 1:
            return some
        return [
            Operation(one.kw + other.kw, one.cost + other.cost, one.opened + other.opened)
            for one in some
            for other in others
        ]

    def _ends(self, device: int) -> list[int]:
        """The sections at a tie's two ends; -1 where dead."""
        devices, zone = self.network.devices, self.network.topology.node_zone
        ends = zone[devices.from_node[device]], zone[devices.to_node[device]]
        return [self._section[end] if end < len(self._section) else -1 for end in ends]

    def _linked_feeders(self) -> list[tuple[list[int], list[int]]]:
        """Feeders that soft open points join, with those points."""
        devices = self.network.devices
        sops = np.flatnonzero((devices.kind == Kind.SOP.value) & devices.normally_open).tolist()
        leader = {feeder: feeder for feeder in self._feeder.values()}
        joining = {}
        for sop in sorted(sops, key=devices.ids.__getitem__):
            ends = self._ends(sop)
            feeders = [self._feeder[end] for end in ends if end in self._feeder]
            if min(ends) >= 0 and feeders and len(set(feeders)) == len(feeders):
                joining[sop], joined = feeders[0], {leader[feeder] for feeder in feeders}
                leader |= {f: min(joined) for f, led_by in leader.items() if led_by in joined}
        groups: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for feeder, led_by in leader.items():
            groups[led_by][0].append(feeder)
        for sop, feeder in joining.items():
            groups[leader[feeder]][1].append(sop)
        return list(groups.values())

    def _group(
        self, by_feeder: dict[int, list[Operation]], feeders: list[int], sops: list[int]
    ) -> list[Operation]:
        found, everything = [Operation()], [Operation()]
        for feeder in feeders:
            found = self._combined(by_feeder[feeder], found)
            everything = self._combined([self._opening(feeder)], everything)
        found = [self._with_transfers(operation, sops) for operation in found] + everything
        distinct: dict[tuple[float, float], Operation] = {}
        for operation in sorted(found, key=lambda o: len(o.opened) + len(o.taken_back)):
            distinct.setdefault((round(operation.kw, 6), round(operation.cost, 6)), operation)
        return [distinct[key] for key in sorted(distinct)]

    def _with_transfers(self, operation: Operation, sops: Sequence[int]) -> Operation:
        """Where exactly one of its feeders is cut, a point resupplies whole sections that fit."""
        cut_feeders = {self._feeder[zone] for zone in operation.opened}
        for sop in sops:
            ends = self._ends(sop)
            sides = [side for side in (0, 1) if self._feeder.get(ends[side]) in cut_feeders]
            if len(sides) != 1:
                continue
            zone, top, limit_kw = ends[sides[0]], -1, self._limits_kw[sop, sides[0]]
            opened = next((z for z in operation.opened if self._holds(z, zone)), None)
            while (
                opened is not None
                and self._holds(opened, zone)
                and not self._kw[zone] > limit_kw + 1e-6
                and not any(
                    self._holds(zone, fed) or self._holds(fed, zone)
                    for _, fed in operation.taken_back
                )
            ):
                zone, top = self._above[zone], zone
            if top >= 0:
                operation = Operation(
                    max(operation.kw - self._kw[top], 0.0),
                    max(operation.cost - self._cost[top], 0.0),
                    operation.opened,
                    (*operation.taken_back, (sop, top)),
                )
        return operation

    def _holds(self, upper: int, zone: int) -> bool:
        return bool(upper <= zone < self._end[upper])


def _thin(operations: list[Operation]) -> list[Operation]:
    """Doing nothing, the largest, and the cheapest of each size between."""
    largest = max(operations)
    if len(operations) <= _THINNED + 2:
        return operations
    cheapest: dict[int, Operation] = {}
    for operation in sorted(operations[1:], key=lambda operation: operation.cost):
        cheapest.setdefault(int(_THINNED * operation.kw / (largest.kw or 1.0)), operation)
    return [Operation(), *(cheapest | {_THINNED: largest}).values()]
