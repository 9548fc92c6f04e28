"""Notices a network that has lost rows or supply, as when a table is cut short at a row's end."""

from collections.abc import Iterable, Mapping

import msgspec
import numpy as np

from riskcore.arrays import Flags
from riskcore.network.model import Network
from stream.engine.findings import Finding, named
from stream.runtime.finding_log import Incident

_MEND = "If a file was cut short, put it back. Otherwise this ends after a day."
_UNSUPPLIED = "unsupplied"


class Inventory(msgspec.Struct):
    """What a later network is compared with. The state file stores it."""

    ids: Mapping[str, list[str]]  # by table
    customers: list[int]  # by load
    unsupplied: list[str]

    @classmethod
    def of(cls, network: Network) -> "Inventory":
        customers = network.loads.customers.astype(np.int64).tolist()
        return cls(_ids(network), customers, list(_unsupplied(network)))


def losses(old: Inventory, new: Network, alerted: list[str]) -> Finding | None:
    """What `new` has lost. Its subject has the counts that must return, so they are saved too.

    `alerted` has the device of each open alert.
    """
    before, after = old.ids, _ids(new)
    wanted = {table: len(ids) for table, ids in before.items() if len(after[table]) < len(ids)}
    parts = [
        f"{table} went from {count:,} to {len(after[table]):,} rows, "
        f"without {named(set(before[table]) - set(after[table]))}"
        for table, count in wanted.items()
    ]
    dead = _unsupplied(new)
    if cut_off := dead.keys() - set(old.unsupplied):
        wanted[_UNSUPPLIED] = len(dead) - len(cut_off)
        parts.append(f"the loads {named(cut_off)} have no supply in the normal state")
    if not wanted:
        return None
    customers = sum(dead[name] for name in cut_off)
    if "loads" in wanted:
        kept = set(new.loads.ids)
        loads = zip(before["loads"], old.customers, strict=True)
        customers += sum(count for name, count in loads if name not in kept)
    alerted = _alerts_dropped(alerted, new)
    message = (
        f"The reloaded network is smaller: {'; '.join(parts)}. "
        f"Customers who no longer count: {customers:,}. Open alerts dropped: {len(alerted):,}"
        + (f", on {named(set(alerted))}." if alerted else ".")
    )
    subject = " ".join(f"{name}={count}" for name, count in wanted.items())
    return Finding("network_shrank", message, _MEND, subject)


def fewer_loads(count: int, network: Network, known: Iterable[Incident]) -> Finding | None:
    """For a Kafka worker, whose saved state has only the count. A reload has said more already."""
    subject, left = f"loads={count}", len(network.loads.ids)
    if left >= count or any(subject in each.subject.split() for each in known):
        return None
    message = f"The network has {left:,} loads, but had {count:,} when the state was saved."
    return Finding("network_shrank", message, _MEND, subject)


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


def _alerts_dropped(names: list[str], new: Network) -> list[str]:
    """The device of each open alert that is gone, or is now on an island."""
    rows = new.rows_of(names)
    fed: Flags = np.append(new.normally_energised[new.devices.from_node], False)  # row -1
    return [name for name, is_fed in zip(names, fed[rows].tolist(), strict=True) if not is_fed]
