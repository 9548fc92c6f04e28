"""Passing readings and open alerts on to the partition that owns their device.

Until all workers have reloaded a changed network, they disagree about which partition that is. What
reaches the wrong one is a stray. It is sent on at each save, until it finds its owner or expires.
"""

import math
import uuid
from collections.abc import Sequence
from itertools import compress

import numpy as np
from aiokafka import ConsumerRecord, TopicPartition

from riskcore.arrays import Ints
from stream.engine.alerts.rows import AlertState
from stream.engine.stored import StoredAlerts, StoredReadings
from stream.events.batch import Batch, Readings
from stream.kafka import formats
from stream.kafka.alerts import AlertRelay
from stream.kafka.departed import Departed
from stream.kafka.formats import Forwarded
from stream.kafka.outbox import Headers, Outbox
from stream.kafka.topics import FORWARDED, Topics
from stream.runtime.service import Service

# With the longest ids, this many still fit in one message.
_DEVICES_A_MESSAGE = 1000


class Forwarder:
    """Sends readings and alerts to their home partition, and takes in those that others sent."""

    def __init__(
        self,
        service: Service,
        topics: Topics,
        outbox: Outbox,
        homes: Ints,
        alerts: AlertRelay,
        departed: Departed,
    ) -> None:
        self._service, self._topics, self._outbox = service, topics, outbox
        self._network = service.view.network
        self._homes, self._alerts, self._departed = homes, alerts, departed
        self._sender: Headers = (("sender", uuid.uuid4().bytes),)
        self._leaving: list[Readings] = []
        self._strays: dict[str, tuple[float, float]] = {}  # by id: time and load ratio
        self._stray_alerts: list[AlertState] = []

    def take_readings(self, readings: Readings, arrived_in: int) -> None:
        away = self._homes[readings.device] != arrived_in
        if away.any():
            self._leaving.append(readings[away])
            readings = readings[self._service.view.owned[readings.device]]
        self._service.offer(Batch(readings))

    def take_forwarded(self, source: TopicPartition, records: Sequence[ConsumerRecord]) -> float:
        """Returns the newest event time among them."""
        parts = []
        for record in records:
            if tuple(record.headers) == self._sender:
                continue  # applied when it first arrived
            message = formats.decode(record.value or b"", Forwarded, source.topic)
            if message.readings:
                parts.append(self._own_readings(message.readings))
            if message.alerts:
                self._departed.keep_alerts(source.partition, message.alerts)
                self.send_alerts(self._alerts.receive(message.alerts))
        readings = Readings.join(parts)
        self._service.offer(Batch(readings))
        return float(readings.time_s.max()) if readings else math.inf

    def send_alerts(self, state: AlertState) -> None:
        if len(state.devices):
            self._stray_alerts.append(state)

    def queue(self) -> None:
        readings, self._leaving = Readings.join(self._leaving), []
        for home, items in self._by_home(self._homes[readings.device]):
            stored = StoredReadings.of(readings[items], self._network)
            self._send(home, Forwarded(readings=stored), self._sender)

    def queue_strays(self, here: int) -> None:
        """Forwards the strays. Those of unknown devices return to partition `here`."""
        current = self._service.view.is_current(
            np.array([at_s for at_s, _ in self._strays.values()])
        )
        held = dict(compress(self._strays.items(), current))
        names, self._strays = list(held), {}
        rows, values = self._network.rows_of(names), np.array(list(held.values()), dtype="<f8")
        for home, items in self._by_home(np.where(rows >= 0, self._homes[rows], here)):
            columns = (column.tobytes() for column in values[items].T)
            stored = StoredReadings([names[item] for item in items], *columns)
            self._send(home, Forwarded(readings=stored))
        while self._stray_alerts:
            state = self._stray_alerts.pop()
            for home, items in self._by_home(self._homes[state.devices]):
                self._send(
                    home, Forwarded(alerts=StoredAlerts.of(state.only(items), self._network))
                )

    def _own_readings(self, stored: StoredReadings) -> Readings:
        readings = stored.columns(self._network)
        own = (readings.device >= 0) & self._service.view.owned[readings.device]
        for item in np.flatnonzero(~own).tolist():
            name, reading = stored.devices[item], (readings.time_s[item], readings.load_ratio[item])
            self._strays[name] = max(reading, self._strays.get(name, reading))
        return readings[own]

    def _by_home(self, homes: Ints) -> list[tuple[int, Ints]]:
        groups = {home: np.flatnonzero(homes == home) for home in np.unique(homes).tolist()}
        return [
            (home, items[start : start + _DEVICES_A_MESSAGE])
            for home, items in groups.items()
            for start in range(0, len(items), _DEVICES_A_MESSAGE)
        ]

    def _send(self, home: int, message: Forwarded, headers: Headers = ()) -> None:
        to = self._topics.partition(FORWARDED, home)
        self._outbox.add(to, None, formats.encode(message), headers)
