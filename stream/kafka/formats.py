"""What workers store in Kafka for each other: MessagePack, with a version.

Devices are named by id, so stored state outlives a change of network. Any change to these
structures, or to the reports inside them, needs a new version and a migration.
"""

from typing import TypeVar

import msgspec
import numpy as np

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from stream.alerts.engine import AlertState
from stream.events.batch import Readings, Report

VERSION = 1
_FLOAT = np.dtype("<f8")

T = TypeVar("T")


class StoredReadings(msgspec.Struct):
    devices: list[str]
    times_s: bytes  # little-endian doubles; -inf for a device that has no reading
    load_ratios: bytes

    @classmethod
    def of(cls, readings: Readings, network: Network) -> "StoredReadings":
        ids = network.devices.ids
        return cls(
            [ids[device] for device in readings.device.tolist()],
            readings.time_s.astype(_FLOAT).tobytes(),
            readings.load_ratio.astype(_FLOAT).tobytes(),
        )

    def resolve(self, network: Network) -> tuple[Readings, list[str]]:
        """The readings of this network's devices, and the ids that it does not have."""
        device = network.rows_of(self.devices)
        time_s = np.frombuffer(self.times_s, _FLOAT)
        readings = Readings(device, time_s, np.frombuffer(self.load_ratios, _FLOAT))
        unknown = [self.devices[item] for item in np.flatnonzero(device < 0).tolist()]
        return readings[(device >= 0) & np.isfinite(time_s)], unknown


class StoredAlerts(msgspec.Struct):
    """An `AlertState`: its arrays in C order, flags as a byte each."""

    devices: list[str]
    high: bytes
    active: bytes
    flipped_s: bytes
    since_s: bytes
    told_until_s: bytes

    @classmethod
    def of(cls, state: AlertState, network: Network) -> "StoredAlerts":
        ids = network.devices.ids
        times_s = state.flipped_s, state.since_s, state.told_until_s
        return cls(
            [ids[device] for device in state.devices.tolist()],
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


class Forwarded(msgspec.Struct, kw_only=True):
    """Readings that arrived in another partition than their feeder's."""

    version: int = VERSION
    readings: StoredReadings


class Clock(msgspec.Struct, kw_only=True):
    """How far one worker's event clock has come."""

    version: int = VERSION
    time_s: float


class Snapshot(msgspec.Struct, kw_only=True):
    """One partition's state, exactly as of `offsets`."""

    version: int = VERSION
    offsets: list[tuple[str, int, int]]  # topic without its prefix, partition, next offset
    clock: str  # "wall" or "event"
    time_s: float  # what had been scored up to
    newest_event_s: float  # that the event clock had accepted; -inf on the wall clock
    latest: StoredReadings  # every device of the partition
    waiting: StoredReadings
    reports: list[Report]  # of the whole network
    alerts: StoredAlerts


class _Versioned(msgspec.Struct):
    version: int


encode = msgspec.msgpack.encode


def decode(data: bytes, kind: type[T], where: str) -> T:
    """Refuses what it cannot read whole: carrying on without it would be silently wrong."""
    try:
        version = msgspec.msgpack.decode(data, type=_Versioned).version
        if version == VERSION:
            return msgspec.msgpack.decode(data, type=kind)
        problem = Problem(
            f"It has format version {version}, and this release reads {VERSION}",
            "Run the release that wrote it, or a later one",
            where,
        )
    except msgspec.MsgspecError as error:
        mend = "Only workers may write there. Stop them and delete the topic's records"
        problem = Problem(f"It is not a worker's record ({error})", mend, where)
    raise InputError(problem)
