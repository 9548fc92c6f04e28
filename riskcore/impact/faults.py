"""The distinct faults of a topology: the zones that each one de-energises.

Most devices of a zone fail alike, so there are far fewer faults than devices. Fault z, for each
energised zone z, is the loss of that zone alone.
"""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.network.kinds import IS_PROTECTIVE, IS_SWITCHING, Kind
from riskcore.network.topology import Topology, head_is, nearest_marked


class FaultZones(NamedTuple):
    """The faulted (dead) and tripped zones of each fault, or -1. `second_dead` is the later one."""

    dead: Ints
    second_dead: Ints
    tripped: Ints  # the subtree that the protection drops for `dead`
    second_tripped: Ints  # -1 too where the second dead zone lies below the first
    isolates_automatically: Flags


def list_faults(
    topology: Topology, tied: Flags, fuses_clear: bool = True
) -> tuple[FaultZones, Ints]:
    """The faults, and each device's fault: -1 if it is open, de-energised or a link."""
    graph, parent, count = topology.graph, topology.zone_parent, topology.energised_zones
    protected = head_is(topology, IS_PROTECTIVE[graph.kind])
    trip = nearest_marked(topology, protected)
    if not fuses_clear:
        by_fuse = head_is(topology, graph.kind == Kind.FUSE.value)[trip]
        trip = np.where(by_fuse, trip[parent[trip]], trip)
    device_fault = topology.node_zone[graph.from_node]

    # A failed switching device de-energises the zones on both of its sides. Unless a tie could
    # supply the lower one, that is the same as losing the upper one alone.
    lower = np.flatnonzero(parent[:count] >= 0)
    upper = parent[lower]
    at_source = parent[upper] < 0
    device_fault[topology.zone_head[lower]] = np.where(at_source, lower, upper)
    pairs = lower[~at_source & tied[lower]]
    unprotected_heads = lower[at_source & ~protected[lower]]

    closers = topology.loop_closers[topology.device_live[topology.loop_closers]]
    sides = topology.node_zone[np.stack([graph.from_node[closers], graph.to_node[closers]])]
    sides[(parent[sides] < 0) & IS_SWITCHING[graph.kind[closers]]] = -1
    low, high = np.sort(sides, axis=0)
    alone = (low < 0) | (low == high)

    own = np.concatenate(
        [topology.zone_head[unprotected_heads], topology.zone_head[pairs], closers]
    )
    device_fault[own] = count + np.arange(len(own))
    device_fault[~topology.device_live | (graph.kind == Kind.LINK.value)] = -1

    singles = np.concatenate([np.arange(count), unprotected_heads])
    dead = np.concatenate([singles, parent[pairs], np.where(alone, high, low)])
    second = np.concatenate([np.full(len(singles), -1), pairs, np.where(alone, -1, high)])
    tripped = np.where(dead >= 0, trip[dead], -1)
    tripped[count : len(singles)] = unprotected_heads
    second_tripped = np.where(second >= topology.zone_end[dead], trip[second], -1)

    head_automated = head_is(topology, graph.automated)
    blown = head_is(topology, (graph.kind == Kind.FUSE.value) & ~graph.automated)

    def needs_no_crew(zone: Ints, dropped: Ints) -> Flags:
        flags: Flags = (dropped < 0) | (dropped == zone) | (head_automated[zone] & ~blown[dropped])
        return flags

    automatic = needs_no_crew(dead, tripped) & needs_no_crew(second, second_tripped)
    return FaultZones(dead, second, tripped, second_tripped, automatic), device_fault
