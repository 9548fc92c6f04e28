"""The one fault traversal: trip, isolate, restore upstream, transfer, wait for repair."""

from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.impact.faults import FaultZones, list_faults
from riskcore.impact.restoration import AFTER, FAULT, TIE, UNAFFECTED, ZONE, restore
from riskcore.impact.zones import demand_below, index_ties, index_zones
from riskcore.network.topology import Topology
from riskcore.settings import Restoration

OUTCOME_NAMES = ("unaffected", "automated", "isolation", "transfer", "repair")


@dataclass(frozen=True, eq=False)
class Traversal:
    """What every fault does to every zone, as steps (see `restoration`)."""

    topology: Topology
    demand_below: Ints
    faults: FaultZones
    device_fault: Ints  # -1 for a device that is not scored
    steps: Ints

    def zone_outcomes(self, device: int) -> tuple[Ints, Ints]:
        """Each zone's outcome if a device fails, and the tie that restores it or -1."""
        end = self.topology.zone_end
        outcome, tie = np.full(len(end), UNAFFECTED), np.full(len(end), -1)
        fault = self.device_fault[device]
        first, last = np.searchsorted(self.steps[:, FAULT], [fault, fault + 1])
        steps = self.steps[first:last]
        for step in steps[np.argsort(steps[:, ZONE], kind="stable")]:
            below = slice(step[ZONE], end[step[ZONE]])
            outcome[below], tie[below] = step[AFTER], step[TIE]
        return outcome, tie


def traverse(topology: Topology, *, fuses_clear: bool = True) -> Traversal:
    """Where a fuse does not clear, the next protective device above it does."""
    demand = demand_below(topology)
    zones = index_zones(topology, demand)
    ties = index_ties(topology, zones)
    faults, device_fault = list_faults(topology, ties.tied, fuses_clear)
    steps = restore.sized(topology.graph.whole_size)(zones, ties, faults)
    return Traversal(topology, demand, faults, device_fault, steps)


def outcome_hours(times: Restoration) -> Floats:
    """Hours out by outcome. Cap them at the failed device's repair time."""
    return np.array([0.0, times.automated_h, times.isolation_h, times.transfer_h, np.inf])
