"""Alert state by device id, so that it outlives a change of network.

Workers store it in Kafka: see `stream.kafka.formats` before changing it.
"""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import DTypeLike, NDArray

from riskcore.network.model import Network
from stream.engine.alerts.rows import TYPES, AlertState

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

        def by_type(data: bytes, dtype: DTypeLike, *shape: int) -> NDArray[Any]:
            """Earlier versions lack the later types."""
            array = np.zeros((len(TYPES), *shape, len(self.devices)), dtype)
            stored = np.frombuffer(data, dtype)
            array.reshape(-1)[: len(stored)] = stored
            return array

        return AlertState(
            network.rows_of(self.devices),
            by_type(self.high, np.bool_, 2),
            by_type(self.active, np.bool_, 2),
            by_type(self.flipped_s, _FLOAT, 2),
            by_type(self.since_s, _FLOAT),
            np.frombuffer(self.told_until_s, _FLOAT),
        )
