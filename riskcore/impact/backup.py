"""Which loads have a backup supply in a switch state, and which closed ties are overloaded."""

import numpy as np

from riskcore.arrays import Codes, Flags, Floats
from riskcore.impact.restoration import AFTER, BEFORE, FAULT, REPAIR, TIE, ZONE
from riskcore.impact.traversal import traverse
from riskcore.network.kinds import State
from riskcore.network.model import Network
from riskcore.network.topology import build_topology


def has_backup(network: Network, state: Codes, closed_at_s: Floats) -> Flags:
    """By load: whether a tie would restore it after any fault at all."""
    topology = build_topology(network.graph, state, closed_at_s)
    traversal = traverse(topology)
    steps, faults = traversal.steps, traversal.faults
    zone, fault = steps[:, ZONE], steps[:, FAULT]
    picked_up = (steps[:, TIE] >= 0) & (steps[:, BEFORE] == REPAIR)
    faulted = (zone == faults.dead[fault]) | (zone == faults.second_dead[fault])
    left_behind = (steps[:, AFTER] == REPAIR) & ~faulted
    change, count = picked_up.astype(np.int64) - left_behind, len(topology.zone_end) + 1
    edges = np.bincount(zone, change, count) - np.bincount(topology.zone_end[zone], change, count)
    backed: Flags = np.cumsum(edges)[topology.node_zone[network.loads.node]] > 0
    return backed


def overloaded_ties(network: Network, state: Codes, closed_at_s: Floats) -> dict[int, float]:
    """The closed ties that feed more than their `transfer_kw`, and how much they feed."""
    table, loads = network.devices, network.loads
    closed = table.normally_open & (state == State.CLOSED.value) & np.isfinite(table.transfer_kw)

    def supplied(switches: Codes) -> Flags:
        return build_topology(network.graph, switches, closed_at_s).node_energised[loads.node]

    if not closed.any():
        return {}
    found, with_all = {}, supplied(state)
    for tie in np.flatnonzero(closed).tolist():
        without = state.copy()
        without[tie] = State.OPEN
        carried_kw = float(loads.average_kw[with_all & ~supplied(without)].sum())
        if carried_kw > table.transfer_kw[tie] + 1e-6:
            found[tie] = carried_kw
    return found
