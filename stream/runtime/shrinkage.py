"""Notices a reload that loses rows or supply, as a table that is cut short at a row's end does."""

from collections.abc import Mapping

import numpy as np

from riskcore.arrays import Flags
from riskcore.network.model import Network
from stream.engine.findings import Finding, named
from stream.engine.view import View

_UNSUPPLIED = "unsupplied"


def losses(old: Network, new: Network, view: View) -> Finding | None:
    """What `new` has lost. Its subject has the counts that must return, so they are saved too."""
    before, after = _ids(old), _ids(new)
    wanted = {table: len(ids) for table, ids in before.items() if len(after[table]) < len(ids)}
    parts = [
        f"{table} went from {count:,} to {len(after[table]):,} rows, "
        f"without {named(set(before[table]) - set(after[table]))}"
        for table, count in wanted.items()
    ]
    dead = _unsupplied(new)
    if cut_off := dead.keys() - _unsupplied(old).keys():
        wanted[_UNSUPPLIED] = len(dead) - len(cut_off)
        parts.append(f"the loads {named(cut_off)} have no supply in the normal state")
    if not wanted:
        return None
    customers = sum(dead[name] for name in cut_off)
    if "loads" in wanted:
        kept = set(new.loads.ids)
        customers += int(old.loads.customers[[name not in kept for name in old.loads.ids]].sum())
    alerted = _alerts_dropped(view, new)
    message = (
        f"The reloaded network is smaller: {'; '.join(parts)}. "
        f"Customers who no longer count: {customers:,}. Open alerts dropped: {len(alerted):,}"
        + (f", on {named(set(alerted))}." if alerted else ".")
    )
    mend = "If a file was cut short, put it back. Otherwise this ends after a day."
    subject = " ".join(f"{name}={count}" for name, count in wanted.items())
    return Finding("network_shrank", message, mend, subject)


def is_made_good(subject: str, network: Network) -> bool:
    """Whether a network has again what the finding with this subject found missing."""
    if "=" not in subject:
        return False  # a Kafka worker's finding about its saved state
    ids = _ids(network)
    return all(
        len(_unsupplied(network)) <= int(count)
        if name == _UNSUPPLIED
        else len(ids[name]) >= int(count)
        for name, count in (part.split("=") for part in subject.split())
    )


def _ids(network: Network) -> Mapping[str, list[str]]:
    # Devices name the nodes. The table of nodes only gives them their coordinates.
    placed = np.flatnonzero(np.isfinite(network.nodes.x)).tolist()
    return {
        "devices": network.devices.ids,
        "loads": network.loads.ids,
        "sources": network.sources.ids,
        "nodes": [network.nodes.ids[node] for node in placed],
    }


def _unsupplied(network: Network) -> dict[str, int]:
    """The customers of each load that has no supply in the normal switch state."""
    loads = network.loads
    rows = np.flatnonzero(~network.normally_energised[loads.node]).tolist()
    return {loads.ids[row]: int(loads.customers[row]) for row in rows}


def _alerts_dropped(view: View, new: Network) -> list[str]:
    """The device of each open alert that is gone, or is now on an island."""
    names = view.network.ids_of(view.open_alerts().device) if view.alert_counts().any() else []
    rows = new.rows_of(names)
    fed: Flags = np.append(new.normally_energised[new.devices.from_node], False)  # row -1
    return [name for name, is_fed in zip(names, fed[rows].tolist(), strict=True) if not is_fed]
