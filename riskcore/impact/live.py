"""Each device's impact, kept in step with the switch state."""

from functools import cached_property

import numpy as np

from riskcore.ahp import ahp_weights
from riskcore.arrays import Codes, Floats, Ints
from riskcore.failure.parameters import repair_h
from riskcore.impact.indicators import indicators_of
from riskcore.impact.regions import Regions, Subnetwork
from riskcore.impact.restoration import UNAFFECTED
from riskcore.impact.topsis import TopsisScale
from riskcore.impact.traversal import Traversal, traverse
from riskcore.network.model import Network
from riskcore.network.topology import Feeding, build_topology


class LiveImpact:
    """Each device's impact as switches change. The TOPSIS scale stays that of the normal state."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.repair_h = repair_h(network)
        self.state = network.normal_state.copy()
        self.closed_at_s = np.full(network.size, -np.inf)
        self.feeding = Feeding.of(network.topology)  # a new object after each change
        self.indicators = indicators_of(traverse(network.topology), self.repair_h, network.settings)
        self._scale = TopsisScale.fit(
            self.indicators.criteria,
            self.indicators.scored,
            ahp_weights(network.settings.impact.judgements).weights,
            from_zero=network.settings.model == "hazard",
        )
        self.impact = self._scale.closeness(self.indicators.criteria)
        self.normal_impact = self.impact.copy()
        self._last_asked: tuple[Subnetwork, Traversal] | None = None

    @cached_property
    def regions(self) -> Regions:
        return Regions(self._network.topology)

    def reset(self) -> None:
        """Returns to the normal switch state."""
        normal = self._network.normal_state
        switched = np.flatnonzero(np.isfinite(self.closed_at_s) | (self.state != normal))
        self.switch(switched, normal[switched], np.full(len(switched), -np.inf))

    def switch(self, devices: Ints, states: Codes, times_s: Floats) -> Ints:
        """Puts devices into new states. Returns the devices whose outage changed.

        `times_s` is when each was closed live, or -inf.
        """
        moved = self.state[devices] != states
        # Without a loop, it does not matter which device was closed last.
        moved |= (self.closed_at_s[devices] != times_s) & bool(len(self.feeding.loop_closers))
        self.state[devices], self.closed_at_s[devices] = states, times_s
        if not moved.any():
            return np.empty(0, dtype=np.int64)
        self._last_asked = None
        part, traversal = self._traverse_around(devices[moved], spread=True)
        self.feeding = self._feeding_with(part, traversal)
        found = indicators_of(traversal, self.repair_h[part.devices], self._network.settings)
        pairs = list(zip(self.indicators, found, strict=True))
        differs = np.logical_or.reduce([old[part.devices] != new for old, new in pairs])
        changed: Ints = part.devices[differs]
        for column, new in pairs:
            column[changed] = new[differs]
        self.impact[changed] = self._scale.closeness([new[differs] for new in found.criteria])
        return changed

    def node_outcomes(self, device: int, nodes: Ints) -> tuple[Ints, Ints]:
        """Each node's outcome if a scored device fails, and the tie that restores it or -1."""
        if self._last_asked is None or device not in self._last_asked[0].devices:
            self._last_asked = self._traverse_around(np.array([device]), spread=False)
        part, traversal = self._last_asked
        outcome, tie = traversal.zone_outcomes(int(np.searchsorted(part.devices, device)))
        place = np.minimum(np.searchsorted(part.nodes, nodes), len(part.nodes) - 1)
        within, zone = part.nodes[place] == nodes, traversal.topology.node_zone[place]
        return (
            np.where(within, outcome[zone], UNAFFECTED),
            np.where(within & (tie[zone] >= 0), part.devices[tie[zone]], -1),
        )

    def _traverse_around(self, devices: Ints, spread: bool) -> tuple[Subnetwork, Traversal]:
        part = self.regions.around(devices, self.state, self.feeding.node_energised, spread)
        if part is None:
            graph = self._network.graph
            everywhere = np.ones(graph.node_count, dtype=np.bool_)
            part = Subnetwork(graph, np.arange(graph.size), np.arange(graph.node_count), everywhere)
        state, closed_at_s = self.state[part.devices], self.closed_at_s[part.devices]
        return part, traverse(build_topology(part.graph, state, closed_at_s))

    def _feeding_with(self, part: Subnetwork, traversal: Traversal) -> Feeding:
        before, topology = self.feeding, traversal.topology
        nodes, feed = part.nodes[part.inside], topology.node_feed[part.inside]
        before.node_energised[nodes] = topology.node_energised[part.inside]
        before.node_feed[nodes] = np.where(feed >= 0, part.devices[feed], -1)
        elsewhere = np.setdiff1d(before.loop_closers, part.devices)
        closers = np.union1d(elsewhere, part.devices[topology.loop_closers])
        return Feeding(before.graph, before.node_energised, before.node_feed, closers)
