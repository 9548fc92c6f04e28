"""Readings by device id, so that they outlive a change of network.

Workers and the state file store these: raise both formats' versions with any change.
"""

from typing import Self

import msgspec
import numpy as np

from riskcore.network.model import Network
from stream.events.batch import OrphanedReading, Readings

_FLOAT = np.dtype("<f8")


class StoredReadings(msgspec.Struct):
    """`Readings` by device id."""

    devices: list[str]
    times_s: bytes  # little-endian doubles; -inf for a device that has no reading
    load_ratios: bytes
    parts: bytes = b""  # a byte each; empty if all are whole

    @classmethod
    def of(cls, readings: Readings, network: Network, ids: list[str] | None = None) -> Self:
        """`ids` spares looking up those of the first readings' devices."""
        rest = network.ids_of(readings.device[len(ids or ()) :])
        return cls(
            [*ids, *rest] if ids and rest else ids or rest,
            readings.time_s.astype(_FLOAT).tobytes(),
            readings.load_ratio.astype(_FLOAT).tobytes(),
            readings.part.tobytes() if readings.part.any() else b"",
        )

    @classmethod
    def join(cls, some: list["StoredReadings"]) -> "StoredReadings":
        return cls(
            [name for each in some for name in each.devices],
            b"".join(each.times_s for each in some),
            b"".join(each.load_ratios for each in some),
            b"".join(each.parts or bytes(len(each.devices)) for each in some),
        )

    def columns(self, network: Network) -> Readings:
        """A device that the network does not have is row -1."""
        times_s, values = (np.frombuffer(each, _FLOAT) for each in (self.times_s, self.load_ratios))
        parts = np.frombuffer(self.parts, np.int8)
        return Readings(network.rows_of(self.devices), times_s, values, parts)

    def resolve(self, network: Network) -> tuple[Readings, list[str]]:
        """The readings of this network's devices, and the ids that it does not have."""
        readings = self.columns(network)
        device, time_s = readings.device, readings.time_s
        unknown = [self.devices[item] for item in np.flatnonzero(device < 0).tolist()]
        return readings[(device >= 0) & np.isfinite(time_s)], unknown

    def missing(self, network: Network) -> list[OrphanedReading]:
        """The readings of the devices that this network does not have."""
        readings = self.columns(network)
        is_missing = (readings.device < 0) & np.isfinite(readings.time_s)
        items = np.flatnonzero(is_missing & readings.is_loading)
        columns = (
            items.tolist(),
            readings.time_s[items].tolist(),
            np.abs(readings.load_ratio[items]).tolist(),
        )
        return [
            OrphanedReading(time_s, self.devices[item], ratio)
            for item, time_s, ratio in zip(*columns, strict=True)
        ]
