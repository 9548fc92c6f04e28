"""Readings and alert state by device id, so that they outlive a change of network.

Workers store these in Kafka: see `stream.kafka.formats` before changing them.
"""

import msgspec
import numpy as np

from riskcore.network.model import Network
from stream.engine.alerts.rows import AlertState
from stream.events.batch import OrphanedReading, Readings

_FLOAT = np.dtype("<f8")


class StoredReadings(msgspec.Struct):
    """`Readings` by device id."""

    devices: list[str]
    times_s: bytes  # little-endian doubles; -inf for a device that has no reading
    load_ratios: bytes

    @classmethod
    def of(
        cls, readings: Readings, network: Network, ids: list[str] | None = None
    ) -> "StoredReadings":
        """`ids` spares looking up those of the readings' devices."""
        return cls(
            network.ids_of(readings.device) if ids is None else ids,
            readings.time_s.astype(_FLOAT).tobytes(),
            readings.load_ratio.astype(_FLOAT).tobytes(),
        )

    def columns(self, network: Network) -> Readings:
        """A device that the network does not have is row -1."""
        values = (np.frombuffer(column, _FLOAT) for column in (self.times_s, self.load_ratios))
        return Readings(network.rows_of(self.devices), *values)

    def resolve(self, network: Network) -> tuple[Readings, list[str]]:
        """The readings of this network's devices, and the ids that it does not have."""
        readings = self.columns(network)
        device, time_s = readings.device, readings.time_s
        unknown = [self.devices[item] for item in np.flatnonzero(device < 0).tolist()]
        return readings[(device >= 0) & np.isfinite(time_s)], unknown

    def missing(self, network: Network) -> list[OrphanedReading]:
        """The readings of the devices that this network does not have."""
        readings = self.columns(network)
        items = np.flatnonzero((readings.device < 0) & np.isfinite(readings.time_s))
        columns = (
            items.tolist(),
            readings.time_s[items].tolist(),
            readings.load_ratio[items].tolist(),
        )
        return [
            OrphanedReading(time_s, self.devices[item], ratio)
            for item, time_s, ratio in zip(*columns, strict=True)
        ]


class StoredAlerts(msgspec.Struct):
    """An `AlertState` by device id: its arrays in C order, and flags as a byte each."""

    devices: list[str]
    high: bytes
    active: bytes
    flipped_s: bytes
    since_s: bytes
    told_until_s: bytes

    @classmethod
    def of(cls, state: AlertState, network: Network) -> "StoredAlerts":
        times_s = state.flipped_s, state.since_s, state.sent_until_s
        return cls(
            network.ids_of(state.devices),
            state.high.tobytes(),
            state.active.tobytes(),
            *(array.astype(_FLOAT).tobytes() for array in times_s),
        )

    def resolve(self, network: Network) -> AlertState:
        """A device that the network does not have is row -1."""
        count = len(self.devices)
        return AlertState(
            network.rows_of(self.devices),
            np.frombuffer(self.high, np.bool_).reshape(2, 2, count),
            np.frombuffer(self.active, np.bool_).reshape(2, 2, count),
            np.frombuffer(self.flipped_s, _FLOAT).reshape(2, 2, count),
            np.frombuffer(self.since_s, _FLOAT).reshape(2, count),
            np.frombuffer(self.told_until_s, _FLOAT),
        )
