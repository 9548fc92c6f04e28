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
from stream.engine.stored import StoredAlerts
from stream.events.batch import Batch, Readings
from stream.events.stored import StoredReadings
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
        self._strays: dict[tuple[str, int], tuple[float, float]] = {}  # by id and part
        self._shared: tuple[float, StoredReadings | None] = -math.inf, None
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
            if message.meters:
                self._service.offer(Batch(message.meters.resolve(self._network)[0]))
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
        self._share_meters()

    def _share_meters(self) -> None:
        """A snapshot does not keep these copies, so they are sent again at each save."""
        view, (sent_s, sent) = self._service.view, self._shared
        if view.now_s == sent_s or not view.settings.loading.allocate:
            return
        readings = view.shared_readings()
        self._shared = view.now_s, StoredReadings.of(readings, self._network)
        if len(readings) and self._shared[1] != sent:
            for home in np.unique(self._homes[~view.owned]).tolist():
                for _, items in self._by_home(np.full(len(readings), home)):
                    self._send(
                        home, Forwarded(meters=StoredReadings.of(readings[items], self._network))
                    )

    def queue_strays(self, here: int) -> None:
        """Forwards the strays. Those of unknown devices return to partition `here`."""
        strays, self._strays, self._shared = self._strays, {}, (-math.inf, None)
        names, parts = [name for name, _ in strays], np.array([p for _, p in strays], dtype=np.int8)
        times_s, values = np.array(list(strays.values())).reshape(-1, 2).T
        readings = Readings(self._network.rows_of(names), times_s, values, parts)
        current = self._service.view.is_current(readings)
        names, readings = list(compress(names, current)), readings[current]
        homes = np.where(readings.device >= 0, self._homes[readings.device], here)
        for home, items in self._by_home(homes):
            stored = StoredReadings.of(readings[items], self._network, [names[i] for i in items])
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
            key = stored.devices[item], int(readings.part[item])
            reading = readings.time_s[item], readings.load_ratio[item]
            self._strays[key] = max(reading, self._strays.get(key, reading))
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
