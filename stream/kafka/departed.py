"""Devices that the saved state names, and that this worker's network does not have.

While the workers differ, nobody can tell which network is right. So these devices keep their rows
and alerts, and their state is saved again, until every worker agrees that they have gone.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from riskcore.network.model import Network
from stream.engine.alerts.rows import AlertState
from stream.engine.findings import Finding, named
from stream.engine.stored import StoredAlerts
from stream.events.stored import StoredReadings


class Departed:
    """The state of unknown devices, by the partition in whose snapshot it is kept."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._readings: defaultdict[int, list[StoredReadings]] = defaultdict(list)
        self._alerts: defaultdict[int, list[StoredAlerts]] = defaultdict(list)

    @property
    def ids(self) -> set[str]:
        parts = (part for some in self._readings.values() for part in some)
        return {name for part in parts for name in part.devices}

    def keep_readings(self, number: int, stored: StoredReadings) -> None:
        readings = stored.columns(self._network)
        if len(items := np.flatnonzero(readings.device < 0)):
            ids = [stored.devices[item] for item in items.tolist()]
            self._readings[number].append(StoredReadings.of(readings[items], self._network, ids))

    def keep_alerts(self, number: int, stored: StoredAlerts) -> None:
        state = stored.resolve(self._network)
        if len(items := np.flatnonzero(state.devices < 0)):
            ids = [stored.devices[item] for item in items.tolist()]
            self._alerts[number].append(self._store(state.only(items), ids))

    def with_readings(self, number: int, own: StoredReadings) -> StoredReadings:
        if number not in self._readings:
            return own
        return StoredReadings.join([own, *self._readings[number]])

    def with_alerts(self, number: int, own: StoredAlerts) -> StoredAlerts:
        if number not in self._alerts:
            return own
        parts = [own, *self._alerts[number]]
        columns = zip(*(part.resolve(self._network) for part in parts), strict=True)
        state = AlertState._make(np.concatenate(column, axis=-1) for column in columns)
        return self._store(state, [name for part in parts for name in part.devices])

    def release(self) -> set[str]:
        """Forgets them all, and returns the ids whose rows are to be deleted."""
        ids = self.ids
        self._readings.clear()
        self._alerts.clear()
        return ids

    def _store(self, state: AlertState, ids: Sequence[str]) -> StoredAlerts:
        stored = StoredAlerts.of(state, self._network)
        stored.devices = list(ids)
        return stored


def network_shrank(ids: Collection[str]) -> Finding:
    message = f"The saved state had devices that the worker's network lacked: {named(ids)}."
    mend = "If they were not meant to go, restore the network's files."
    return Finding("network_shrank", message, mend, "saved state")
