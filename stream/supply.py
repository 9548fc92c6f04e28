"""What the live switch state has left without supply, or joined into a loop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Ints
from riskcore.network.model import Network
from riskcore.network.topology import Topology

_MOST_LOOPS_NAMED = 20
_MOST_IDS_NAMED = 12


class Supply(NamedTuple):
    unsupplied_loads: Ints  # those with supply in the normal state and none now
    warnings: list[str]


def assess_supply(network: Network, topology: Topology) -> Supply:
    normal, loads, ids = network.topology, network.loads, network.devices.ids
    lost = normal.node_energised & ~topology.node_energised
    unsupplied = np.flatnonzero(lost[loads.node])
    warnings = []
    if lost.any():
        ends = network.devices.from_node, network.devices.to_node
        energised = topology.node_energised
        touches = lost[ends[0]] | lost[ends[1]]
        border = np.flatnonzero(touches & (energised[ends[0]] | energised[ends[1]]))
        dead = np.flatnonzero(touches & ~energised[ends[0]] & ~energised[ends[1]])
        if len(unsupplied):
            warnings.append(
                f"{loads.customers[unsupplied].sum():,} customers "
                f"({loads.average_kw[unsupplied].sum():,.0f} kW) are without supply behind "
                f"{_named(ids, border)}: loads {_named(loads.ids, unsupplied)}."
            )
        if len(dead):
            warnings.append(f"De-energised and not scored: {_named(ids, dead)}.")

    closers = np.setdiff1d(topology.loop_closers, normal.loop_closers)
    for closer in closers[:_MOST_LOOPS_NAMED].tolist():
        ends_at = [network.devices.from_node[closer], network.devices.to_node[closer]]
        one, other = topology.zone_root[topology.node_zone[ends_at]]
        what = "closes a loop" if one == other else "joins two sources"
        warnings.append(
            f"{ids[closer]} {what} ({_named(ids, topology.loop_through(closer))}). "
            f"Other faults are evaluated as if {ids[closer]} were an open tie."
        )
    if len(closers) > _MOST_LOOPS_NAMED:
        warnings.append(f"More loops are closed by {_named(ids, closers[_MOST_LOOPS_NAMED:])}.")
    return Supply(unsupplied, warnings)


def _named(ids: Sequence[str], rows: Ints | list[int]) -> str:
    text = ", ".join(ids[row] for row in rows[:_MOST_IDS_NAMED])
    more = len(rows) - _MOST_IDS_NAMED
    return f"{text} and {more:,} more" if more > 0 else text
