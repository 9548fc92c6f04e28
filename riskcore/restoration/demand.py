"""What each load draws now, and how much more each device can carry."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Codes, Flags, Floats, Ints, filled
from riskcore.network.allocation import LiveFlows, Metering
from riskcore.network.kinds import State
from riskcore.network.model import Network
from riskcore.network.ratings import KVA, ratings_of
from riskcore.network.topology import Feeding, build_topology
from riskcore.planning.voltage.electrical import DEFAULT_POWER_FACTOR
from riskcore.restoration.interruption import Interruption

# Rows of a power or a limit: transfer_kw limits the first, and a rating the second.
KW, APPARENT_KVA = range(2)


class Meters(NamedTuple):
    """The readings in force. A load ratio is negative where power flows towards the source."""

    device: Ints
    time_s: Floats
    load_ratio: Floats


NO_METERS = Meters(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))


def carried(flows: LiveFlows, by_node: Floats) -> Floats:
    """By device: the sum over the nodes that it feeds, and 0 if it is open or dead."""
    tree = flows.tree
    running = np.concatenate([[0.0], np.cumsum(by_node[tree.node])])
    return np.nan_to_num(flows.by_device(running[tree.end] - running[:-1]))


class Demand:
    """The load that a plan must carry, and the limits on it.

    A load under a meter has its allocated share. Any other has its average, or its share before
    the interruption if that was more: a load that comes back on is seldom light.
    """

    def __init__(self, interruption: Interruption, meters: Meters) -> None:
        self._network = network = interruption.network
        self._closed_at_s = np.full(network.size, -np.inf)
        for device, switched in interruption.switched.items():
            self._closed_at_s[device] = switched.closed_s
        self._ratings = ratings_of(network)
        self.normal = LiveFlows(network, self._ratings, Feeding.of(network.topology))
        self.sources = network.sources.node[interruption.node_live[network.sources.node]]
        self.present = self.flows(interruption.state, self.sources)

        power = _average_power(network)
        changed_s = {d: max(s.opened_s, s.closed_s) for d, s in interruption.switched.items()}
        changed_s |= interruption.protection.inferred
        changes = np.array(list(changed_s), dtype=np.int64), np.array(list(changed_s.values()))
        is_current = meters.time_s >= self.present.last_switched_s(*changes)[meters.device]
        ratio, now_kva = _allocate(self.present, meters, is_current)
        # An older reading is of the loads that its meter fed at the time.
        older_s = meters.time_s[~is_current & (meters.load_ratio != 0)]
        times_s = {older_s.min(), older_s.max()} if len(older_s) else ()
        earlier = [self._flows_at(interruption, time_s) for time_s in times_s]
        before_kva = np.full(network.graph.node_count, np.nan)
        for flows in earlier:
            before_kva = np.fmax(before_kva, _allocate(flows, meters, ~is_current)[1])
        is_metered = np.isfinite(now_kva) & interruption.node_live
        average_kva = power[APPARENT_KVA]
        kva = np.where(is_metered, np.maximum(now_kva, 0), np.fmax(before_kva, average_kva))
        self.power = power * np.divide(
            kva, average_kva, out=np.ones_like(kva), where=average_kva > 0
        )

        flow = self.carried(self.present)
        is_live = self.present.place_of_device >= 0
        read = meters.device[is_live[meters.device]]
        ratio[read] = np.abs(meters.load_ratio[is_live[meters.device]])
        # With no voltage, a load ratio still shows the rating as a multiple of the load.
        load_kva, older = flow[APPARENT_KVA].copy(), meters.device[~is_current]
        if earlier:
            load_kva[older] = np.min(
                [self.carried(each)[APPARENT_KVA, older] for each in earlier], 0
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            shown_kva = np.where((load_kva > 0) & (ratio > 0), load_kva / ratio, np.nan)
        rating_kva = filled(self._ratings.kva, shown_kva)
        self.limit = np.stack([network.devices.transfer_kw, rating_kva])  # NaN: none is known
        # What a device's own reading shows beyond the loads below it.
        self._excess = np.zeros_like(flow)
        self.is_measured = is_shown = np.isfinite(rating_kva) & np.isfinite(ratio)
        excess_kva = ratio[is_shown] * rating_kva[is_shown] - load_kva[is_shown]
        self._excess[APPARENT_KVA, is_shown] = np.maximum(excess_kva, 0)

    def flows(self, state: Codes, sources: Ints) -> LiveFlows:
        graph = replace(self._network.graph, source_node=sources)
        feeding = Feeding.of(build_topology(graph, state, self._closed_at_s))
        return LiveFlows(self._network, self._ratings, feeding)

    def _flows_at(self, interruption: Interruption, time_s: float) -> LiveFlows:
        zones, switched = interruption.zones, interruption.switched
        state, was_closed = zones.state.copy(), zones.closed_before(time_s + 1e-3, switched)
        state[list(switched)] = [State.CLOSED if was_closed(d) else State.OPEN for d in switched]
        inferred = interruption.protection.inferred
        state[[device for device in inferred if inferred[device] < time_s]] = State.OPEN
        if np.array_equal(state, self._network.normal_state):
            return self.normal
        return self.flows(state, self._network.sources.node)

    def carried(self, flows: LiveFlows) -> Floats:
        return np.stack([carried(flows, row) for row in self.power])

    def loading(self, flows: LiveFlows) -> Floats:
        return self.carried(flows) + self._excess

    def room(self, flows: LiveFlows) -> Floats:
        """How much more each device can carry; inf if no limit is known."""
        room: Floats = np.maximum(filled(self.limit, np.inf) - self.loading(flows), 0)
        return room


def _average_power(network: Network) -> Floats:
    loads, count = network.loads, network.graph.node_count
    kva = loads.average_kw / filled(loads.power_factor, DEFAULT_POWER_FACTOR)
    return np.stack([np.bincount(loads.node, each, count) for each in (loads.average_kw, kva)])


def _allocate(flows: LiveFlows, meters: Meters, which: Flags) -> tuple[Floats, Floats]:
    """Each device's estimated load ratio and each node's kVA; NaN where these meters tell none."""
    network = flows.network
    if not which.any():
        return np.full(network.size, np.nan), np.full(network.graph.node_count, np.nan)
    devices, ratio = meters.device[which], meters.load_ratio[which]
    metering = Metering(flows, devices)
    allocation = metering.allocate(np.where(flows.is_fed_as_normal[devices], ratio, np.abs(ratio)))
    demand = metering.demand(allocation)
    return allocation.load_ratio, np.where(demand.unit == KVA, demand.flow, np.nan)
