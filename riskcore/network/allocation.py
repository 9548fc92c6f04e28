"""Load allocation: the flow at each meter, shared among the loads below it.

Each load belongs to the nearest meter above it. That meter's flow, less the flows of the meters
next below it, is shared among its loads by average_kw (Kersting, Distribution System Modeling
and Analysis, chapter 2). Flows add as magnitudes, with no losses. A device with no meter above it
carries the sum of the meters below, if they measure all of its loads.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.network.kinds import Kind
from riskcore.network.model import Network
from riskcore.network.ratings import Ratings
from riskcore.network.topology import LOAD, Feeding
from riskcore.network.tree import SupplyTree

_STEPS_PER_UNIT = 1e7  # flows are summed as whole numbers
# Meters are read at different moments, so a small negative remainder means nothing.
_METER_TOLERANCE = 0.05


class Demand(NamedTuple):
    """By node: the flow that its loads draw, NaN if unknown, and that flow's unit."""

    flow: Floats
    unit: Ints


class Allocation(NamedTuple):
    """The result for one set of readings."""

    load_ratio: Floats  # by device; NaN where there is no estimate
    reversed_meters: Ints  # the devices below which more power is generated than used
    per_load_unit: Floats  # by meter: the flow for each unit of average load


class LiveFlows:
    """What allocation needs of one switch state."""

    def __init__(self, network: Network, ratings: Ratings, feeding: Feeding) -> None:
        self.network, self.tree = network, SupplyTree(feeding)
        tree, graph = self.tree, network.graph
        self.place_of_device = np.full(network.size + 1, -1)
        self.place_of_device[tree.device] = np.arange(len(tree.node))
        self.place_of_device = self.place_of_device[:-1]
        # By place. How the flow around a loop divides cannot be known without impedances.
        self.rating = np.where((tree.device < 0) | tree.on_loop, np.nan, ratings.flow[tree.device])
        self.unit = ratings.unit[tree.device]
        self.load = tree.at_nodes(graph.load_node, graph.load_demand[:, LOAD], np.add, 0)
        self.load_below = tree.sum_below(self.load)
        # By device.
        self.is_fed_as_normal = np.append(
            network.topology.node_feed[tree.node] == tree.device, False
        )[self.place_of_device]

    def by_device(self, by_place: Floats) -> Floats:
        """NaN for a device that is open or has no supply."""
        values: Floats = np.append(by_place, np.nan)[self.place_of_device]
        return values

    def downstream(self, ratios: Floats, devices: Ints) -> Floats:
        """A sign counts only where the device is fed from its normal side."""
        return np.where(self.is_fed_as_normal[devices], ratios, np.abs(ratios))

    @cached_property
    def is_last_transformer(self) -> Flags:
        """By device: a transformer with no other below it, which is a distribution transformer."""
        kind, device = self.network.devices.kind, self.tree.device
        is_transformer = (kind[device] == Kind.TRANSFORMER.value) & (device >= 0)
        is_last = is_transformer & (self.tree.sum_below(is_transformer) == 1)
        found: Flags = self.by_device(is_last.astype(float)) == 1
        return found

    def last_switched_s(self, devices: Ints, times_s: Floats) -> Floats:
        """By device: the last of these switchings that changed its load or its supply."""
        tree, graph = self.tree, self.network.graph
        ends = np.concatenate([graph.from_node[devices], graph.to_node[devices]])
        behind = tree.most_below(tree.at_nodes(ends, np.tile(times_s, 2), np.maximum, -np.inf))
        closed_s = np.full(len(tree.node) + 1, -np.inf)
        closed_s[self.place_of_device[devices]] = times_s
        return self.by_device(np.maximum(behind, tree.most_above(closed_s[:-1])))

    def has_one_unit(self, among: Flags, unit: Ints) -> Flags:
        """By place: those of these flows that are at or below it are all in its own unit."""
        highest, lowest = (
            sign * self.tree.most_below(np.where(among, sign * unit, -np.inf)) for sign in (1, -1)
        )
        alike: Flags = (highest <= self.unit) & (lowest >= self.unit)
        return alike

    def load_ratios(self, demand: Demand) -> Floats:
        """By device, for a demand that was found in another switch state. NaN where unknown."""
        tree = self.tree
        flow, unit = demand.flow[tree.node], demand.unit[tree.node]
        known = self.has_one_unit(flow != 0, unit) & (tree.sum_below(np.isnan(flow)) == 0)
        total = tree.sum_below(_steps(np.nan_to_num(flow))) / _STEPS_PER_UNIT
        return self.by_device(np.where(known, np.abs(total) / self.rating, np.nan))


class Metering:
    """Which loads and devices belong to which meter. It serves until the set of meters changes."""

    def __init__(self, flows: LiveFlows, metered: Ints) -> None:
        self.flows, self.metered, tree = flows, metered, flows.tree
        places = flows.place_of_device[metered]
        self.usable: Flags = np.isfinite(np.append(flows.rating, np.nan)[places])
        self._places = places = places[self.usable]
        count = len(places)
        # Meters are numbered from 0, and `count` stands for none.
        marks, number = np.full(len(tree.node), -1.0), np.full(len(tree.node) + 1, count)
        marks[places], number[places] = places, np.arange(count)
        self.meter_of: Ints = number[tree.most_above(marks).astype(np.int64)]  # by place
        self.meter_above: Ints = self.meter_of[tree.parent[places]]  # by meter
        self._unit = np.append(flows.unit[places], -2)
        # A meter in other units than the one above it is not subtracted there; its loads count.
        is_top = self.meter_above == count
        self._subtracted = is_top | (self._unit[self.meter_above] == self._unit[:-1])
        self._own_load = flows.load_below - self._next_below(flows.load_below[places])
        own_load = flows.load_below[places] - self._sum_for_meter_above(flows.load_below[places])
        self._meter_load = np.where(own_load > 0, own_load, np.inf)
        # Where nothing at all is known to draw a meter's flow, its path is unknown too.
        has_use = (own_load > 0) | (self._sum_for_meter_above(np.ones_like(places)) > 0)
        estimable = np.append(has_use, False)[self.meter_of]
        estimable &= self._unit[self.meter_of] == flows.unit
        at_top = np.zeros(len(tree.node), dtype=np.bool_)
        at_top[places[is_top]] = True
        # By place: it has no meter above it, and no load but those of the meters below.
        self.is_sum = (self.meter_of == count) & (self._own_load == 0)
        self.is_sum &= (tree.sum_below(at_top) > 0) & flows.has_one_unit(at_top, flows.unit)
        self._rating = np.where(estimable | self.is_sum, flows.rating, np.nan)
        self._rating[places] = np.nan

    @property
    def meters(self) -> Ints:
        """The devices whose readings are shared out."""
        return self.metered[self.usable]

    def nearest_meter(self, place: int) -> int | None:
        """The meter above a place, or for a sum the one below with the most load."""
        meters, tree = self.meters, self.flows.tree
        if self.is_sum[place]:
            below = np.flatnonzero((self._places > place) & (self._places < tree.end[place]))
            return int(meters[below[self.flows.load_below[self._places[below]].argmax()]])
        return int(meters[self.meter_of[place]]) if self.meter_of[place] < len(meters) else None

    @cached_property
    def left_out(self) -> Ints:
        """The rated devices below a meter that get no estimate from it."""
        lacks = np.isnan(self._rating) & np.isfinite(self.flows.rating)
        lacks &= self.meter_of < len(self._places)
        lacks[self._places] = False
        devices: Ints = self.flows.tree.device[lacks]
        return devices

    def allocate(self, load_ratio: Floats) -> Allocation:
        """`load_ratio` is for each of `metered`, and negative where power flows to the source."""
        flow = _steps(load_ratio[self.usable] * self.flows.rating[self._places])
        metered_below = self._sum_for_meter_above(flow)
        remainder = flow - metered_below
        per_load_unit = np.append(remainder / self._meter_load, np.nan) / _STEPS_PER_UNIT
        total = self._own_load * np.nan_to_num(per_load_unit)[self.meter_of]
        total += self._next_below(flow) / _STEPS_PER_UNIT
        is_reversed = remainder < -_METER_TOLERANCE * np.abs(metered_below)
        ratios = self.flows.by_device(np.abs(total) / self._rating)
        return Allocation(ratios, self.meters[is_reversed], per_load_unit)

    def demand(self, allocation: Allocation) -> Demand:
        network, tree = self.flows.network, self.flows.tree
        nodes = network.graph.node_count
        flow = np.where(np.bincount(network.loads.node, minlength=nodes) > 0, np.nan, 0.0)
        load, unit = self.flows.load, np.zeros(nodes, dtype=np.int64)
        flow[tree.node] = np.where(load > 0, load * allocation.per_load_unit[self.meter_of], 0)
        unit[tree.node] = self._unit[self.meter_of]
        return Demand(flow, unit)

    def _sum_for_meter_above(self, by_meter: Ints) -> Ints:
        sums = np.zeros(len(by_meter) + 1, dtype=np.int64)
        np.add.at(sums, self.meter_above, by_meter * self._subtracted)
        return sums[:-1]

    def _next_below(self, by_meter: Ints) -> Ints:
        """By unmetered place: the sum over the first meters that are met on the way down."""
        marks = np.zeros(len(self.meter_of), dtype=np.int64)
        marks[self._places] = by_meter * self._subtracted - self._sum_for_meter_above(by_meter)
        return self.flows.tree.sum_below(marks)


def _steps(flow: Floats) -> Ints:
    return np.rint(flow * _STEPS_PER_UNIT).astype(np.int64)
