"""Sends alerts and changed risk rows, a few thousand at a time so that reading goes on between."""

import time
from collections import deque
from collections.abc import Sequence

import msgspec
import numpy as np
from aiokafka import ConsumerRecord

from riskcore.arrays import Floats, Ints
from stream.kafka.alerts import AlertRelay
from stream.kafka.outbox import Outbox
from stream.kafka.row_changes import RowChanges
from stream.kafka.topics import RISK, Topics, key_hashes
from stream.runtime.service import Service

_MESSAGES_A_TURN = 4000
_MOST_FETCHES_TIMED = 5000


class RiskPublisher:
    """Feeds the risk and alerts topics, and measures the delay from event to row."""

    def __init__(
        self, service: Service, topics: Topics, outbox: Outbox, alerts: AlertRelay, fresh: bool
    ) -> None:
        """`fresh` says that the risk topic is empty."""
        self._service, self._outbox, self._alerts = service, outbox, alerts
        self._partitions = topics.partitions(RISK)
        self._changes = RowChanges(service.view, topic_is_empty=fresh)
        self._due: Ints = np.empty(0, dtype=np.int64)
        self._tick = -1  # whose rows are being sent
        self._written: deque[tuple[int, Floats]] = deque(maxlen=_MOST_FETCHES_TIMED)

    @property
    def is_busy(self) -> bool:
        return bool(len(self._due)) or self._alerts.has_unsent

    def start_timing(self, records: Sequence[ConsumerRecord]) -> None:
        """Starts the latency clock of events that have just been taken."""
        written_ms = np.array([record.timestamp or 0 for record in records])
        self._written.append((self._service.ticks, written_ms / 1000))

    async def send_some(self) -> None:
        service = self._service
        self._alerts.queue_unsent(_MESSAGES_A_TURN)
        if service.settings.server.read_only:
            return
        if not len(self._due) and self._tick != service.ticks:
            self._tick, self._due = service.ticks, self._changes.take()
        devices, self._due = self._due[:_MESSAGES_A_TURN], self._due[_MESSAGES_A_TURN:]
        self._queue_rows(devices)
        await self._outbox.flush()
        service.report_published(len(devices), self._changes.backlog + len(self._due))
        while self._written and self._written[0][0] < self._tick and not service.consumer.backlog:
            service.counts.latency.observe(time.time() - self._written.popleft()[1])

    def _queue_rows(self, devices: Ints) -> None:
        if not len(devices):
            return
        view, encode = self._service.view, msgspec.json.encode
        self._changes.mark_sent(devices)
        ids, scored = view.network.devices.ids, view.scored[devices]
        keys = [ids[device].encode() for device in devices.tolist()]
        rows = map(encode, view.rows(devices[scored]))
        values = [next(rows) if has_row else None for has_row in scored.tolist()]
        numbers = (key_hashes(keys) % len(self._partitions)).tolist()
        for number, key, value in zip(numbers, keys, values, strict=True):
            self._outbox.add(self._partitions[number], key, value)
