"""What the live switch state has left without supply, or joined into a loop."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from riskcore.arrays import Ints
from riskcore.network.model import Network
from riskcore.network.topology import Feeding
from riskcore.wording import listed
from stream.engine.findings import Finding

_MOST_LOOPS_NAMED = 20
_named = partial(listed, most=12)


@dataclass(frozen=True, eq=False)
class Supply:
    """Who has supply in one switch state, and what is unusual about that state."""

    feeding: Feeding
    unsupplied_loads: Ints  # those with supply in the normal state and none now
    findings: list[Finding]


def assess_supply(network: Network, feeding: Feeding) -> Supply:
    normal, loads, ids = network.topology, network.loads, network.devices.ids
    lost = network.normally_energised & ~feeding.node_energised
    unsupplied = np.flatnonzero(lost[loads.node]) if lost.any() else np.empty(0, dtype=np.int64)
    found: list[Finding] = []
    if lost.any():
        ends = network.devices.from_node, network.devices.to_node
        touching = np.flatnonzero(lost[ends[0]] | lost[ends[1]])
        fed = feeding.node_energised[ends[0][touching]] | feeding.node_energised[ends[1][touching]]
        border, dead = touching[fed], touching[~fed]
        if len(unsupplied):
            message = (
                f"{loads.customers[unsupplied].sum():,} customers "
                f"({loads.average_kw[unsupplied].sum():,.0f} kW) are without supply behind "
                f"{_named(ids, border.tolist())}: loads {_named(loads.ids, unsupplied.tolist())}."
            )
            found.append(Finding("unsupplied", message))
        if len(dead):
            message = f"De-energised and not scored: {_named(ids, dead.tolist())}."
            found.append(Finding("de_energised", message))

    closers = np.setdiff1d(feeding.loop_closers, normal.loop_closers)
    for closer in closers[:_MOST_LOOPS_NAMED].tolist():
        members = feeding.loop_through(closer)
        visits = np.concatenate(
            [network.devices.from_node[members], network.devices.to_node[members]]
        )
        what = (
            "closes a loop" if 2 * len(set(visits.tolist())) == len(visits) else "joins two sources"
        )
        message = (
            f"{ids[closer]} {what} ({_named(ids, members)}). "
            f"Other faults are evaluated as if {ids[closer]} were an open tie."
        )
        found.append(Finding("loop", message, subject=ids[closer]))
    if len(closers) > _MOST_LOOPS_NAMED:
        message = f"More loops are closed by {_named(ids, closers[_MOST_LOOPS_NAMED:].tolist())}."
        found.append(Finding("loop", message))
    return Supply(feeding, unsupplied, found)
