"""What each load draws now, and how much more each device can carry."""

from dataclasses import replace

import numpy as np

from riskcore.arrays import Codes, Floats, Ints, filled
from riskcore.network.allocation import LiveFlows, Metering
from riskcore.network.kinds import State
from riskcore.network.model import Network
from riskcore.network.ratings import KVA, ratings_of
from riskcore.network.topology import Feeding, build_topology
from riskcore.planning.voltage.electrical import DEFAULT_POWER_FACTOR
from riskcore.restoration.interruption import Interruption
from riskcore.restoration.meters import IDLE_LOAD_RATIO, Meters

# Rows of a power or a limit: transfer_kw limits the first, and a rating the second.
KW, APPARENT_KVA = range(2)


def carried(flows: LiveFlows, by_node: Floats) -> Floats:
    """By device: the sum over the nodes that it feeds, and 0 if it is open or dead."""
    tree = flows.tree
    running = np.concatenate([[0.0], np.cumsum(by_node[tree.node])])
    return np.nan_to_num(flows.by_device(running[tree.end] - running[:-1]))


class Demand:
    """The load that a plan must carry, and the limits on it.

    A load under a meter has its allocated share. Any other has its share before the interruption
    or, failing that, is as heavy as the loads that its usual meter still feeds. It has at least its
    average: a load that comes back on is seldom light.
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
        now = _Shares(self.present, meters.device[is_current], meters.load_ratio[is_current])
        average_kva = power[APPARENT_KVA]
        now_kva, ratio = now.in_kva(), now.load_ratio
        is_metered = np.isfinite(now_kva) & interruption.node_live
        usual_kva = average_kva[is_metered].sum()
        self.metered_over_average = now_kva[is_metered].sum() / usual_kva if usual_kva else 1.0

        # An older reading is of the loads that its meter fed at the time. A meter that has lost
        # supply reads zero, a moment before or after the switching that says so.
        is_past = self.present.place_of_device < 0
        is_past[meters.device] = ~is_current | (np.abs(meters.load_ratio) < IDLE_LOAD_RATIO)
        past = np.flatnonzero(is_past & np.isfinite(meters.loaded_s))
        times_s = {meters.loaded_s[past].min(), meters.loaded_s[past].max()} if len(past) else ()
        earlier = [self._flows_at(interruption, time_s) for time_s in times_s]
        shares = [_Shares(flows, past, meters.loaded_ratio[past]) for flows in earlier]
        # A meter that showed load had supply, whatever the times of the events say.
        had_supply = np.any([flows.place_of_device[past] >= 0 for flows in earlier], axis=0)
        if earlier and len(rest := past[~had_supply]):
            shares.append(_Shares(self.normal, rest, meters.loaded_ratio[rest]))
        before_kva = np.full(len(average_kva), np.nan)
        if shares or (is_current.any() and len(interruption.loads_off)):
            kva_per_a = now.kva_per_a(average_kva)
            for each in shares:
                before_kva = np.fmax(before_kva, each.in_kva(kva_per_a))
            alike_kva = np.where(interruption.node_live, np.nan, now.in_kva(kva_per_a, self.normal))
            before_kva = filled(before_kva, alike_kva)
        self.is_taken_at_average = ~is_metered & ~(before_kva > 0) & (average_kva > 0)  # by node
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


class _Shares:
    """Some readings, shared among the loads of one switch state."""

    def __init__(self, flows: LiveFlows, devices: Ints, load_ratio: Floats) -> None:
        self._network, self._metering = flows.network, None
        self.load_ratio = np.full(flows.network.size, np.nan)  # by device: its estimate
        if len(devices):
            self._metering = Metering(flows, devices)
            self._allocation = self._metering.allocate(flows.downstream(load_ratio, devices))
            self.load_ratio = self._allocation.load_ratio

    def kva_per_a(self, average_kva: Floats) -> dict[int, float]:
        """By level with no voltage: what an ampere is worth, were these loads at their average."""
        if self._metering is None:
            return {}
        flow, unit = self._metering.demand(self._allocation)
        on_level = {level: unit == level for level in np.unique(unit[flow > 0]).tolist()}
        return {
            level: average_kva[on & (flow > 0)].sum() / flow[on & (flow > 0)].sum()
            for level, on in on_level.items()
            if level != KVA
        }

    def in_kva(
        self, kva_per_a: dict[int, float] | None = None, flows: LiveFlows | None = None
    ) -> Floats:
        """By node; NaN if unknown. With `flows`, as if each meter fed its loads of that state."""
        kva = np.full(self._network.graph.node_count, np.nan)
        if (metering := self._metering) is None:
            return kva
        allocation = self._allocation
        if flows:
            by_device = np.full(self._network.size, np.nan)
            by_device[metering.meters] = allocation.per_load_unit[:-1]
            metering = Metering(flows, metering.meters)
            per_load_unit = np.append(by_device[metering.meters], np.nan)
            allocation = allocation._replace(per_load_unit=per_load_unit)
        flow, unit = metering.demand(allocation)
        for level, factor in {KVA: 1.0, **(kva_per_a or {})}.items():
            kva = np.where(unit == level, flow * factor, kva)
        return kva
