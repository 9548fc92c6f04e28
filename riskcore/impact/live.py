"""Each device's impact, kept in step with the switch state."""

import numpy as np

from riskcore.arrays import Codes, Floats, Ints
from riskcore.failure.parameters import repair_h
from riskcore.impact.ahp import ahp_weights
from riskcore.impact.indicators import indicators_of
from riskcore.impact.topsis import TopsisScale
from riskcore.impact.traversal import traverse
from riskcore.network.model import Network
from riskcore.network.topology import build_topology


class LiveImpact:
    """The TOPSIS scale is that of the normal state, so switching moves only what it touches."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.repair_h = repair_h(network)
        self.state = network.normal_state.copy()
        self._closed_at_s = np.full(network.size, -np.inf)
        self.traversal = traverse(network.topology)
        self.indicators = indicators_of(self.traversal, self.repair_h, network.settings)
        self._scale = TopsisScale.fit(
            self.indicators.criteria,
            self.indicators.scored,
            ahp_weights(network.settings.impact.judgements).weights,
            from_zero=network.settings.model == "hazard",
        )
        self.impact = self._scale.closeness(self.indicators.criteria)
        self.normal_impact = self.impact.copy()

    def reset(self) -> None:
        """Returns to the normal switch state."""
        switched = np.flatnonzero(
            np.isfinite(self._closed_at_s) | (self.state != self._network.normal_state)
        )
        if len(switched):
            never = np.full(len(switched), -np.inf)
            self.switch(switched, self._network.normal_state[switched], never)

    def switch(self, devices: Ints, states: Codes, times_s: Floats) -> Ints:
        """Puts devices into new states. Returns the devices whose outage changed.

        `times_s` is when each was closed live, or -inf.
        """
        moved = (self.state[devices] != states).any()
        reordered = (self._closed_at_s[devices] != times_s).any()
        self.state[devices] = states
        self._closed_at_s[devices] = times_s
        # Without a loop, it does not matter which device was closed last.
        if not (moved or (reordered and len(self.traversal.topology.loop_closers))):
            return np.empty(0, dtype=np.int64)
        before = self.indicators
        self.traversal = traverse(
            build_topology(self._network.graph, self.state, self._closed_at_s)
        )
        self.indicators = indicators_of(self.traversal, self.repair_h, self._network.settings)
        differs = [old != new for old, new in zip(before, self.indicators, strict=True)]
        changed = np.flatnonzero(np.logical_or.reduce(differs))
        self.impact[changed] = self._scale.closeness(
            [criterion[changed] for criterion in self.indicators.criteria]
        )
        return changed
