"""Alert state by device id, so that it outlives a change of network.

Workers store it in Kafka: see `stream.kafka.formats` before changing it.
"""

import msgspec
import numpy as np

from riskcore.network.model import Network
from stream.engine.alerts.rows import AlertState

_FLOAT = np.dtype("<f8")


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
