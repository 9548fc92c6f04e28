"""Sends alert events, and carries open alerts from one owner of a partition to the next.

An owner may have sent events after its last snapshot. The next one reads those back, so that it
neither raises an open alert anew nor clears one twice.
"""

import asyncio
import math
from collections import deque
from collections.abc import Iterable, Mapping

import msgspec
import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition

from riskcore.arrays import Ints
from riskcore.rows import LEVELS
from riskcore.times import parse_time
from stream.alerts.engine import AlertState
from stream.alerts.rows import TYPES, AlertEvents, Row, clear_of_absent
from stream.kafka.formats import Snapshot
from stream.kafka.outbox import Outbox
from stream.kafka.reading import read_to_end
from stream.kafka.topics import ALERTS, Layout
from stream.service import Service

_ROWS_BETWEEN_PAUSES = 2000


class _Sent(msgspec.Struct):
    device: str
    type: str
    level: str
    time: str
    since: str


class _Told(msgspec.Struct):
    level: int
    since_s: float
    time_s: float


class AlertRelay:
    def __init__(self, service: Service, layout: Layout, outbox: Outbox) -> None:
        self._service, self._layout, self._outbox = service, layout, outbox
        self._unsent: deque[Iterable[Row]] = deque()
        self._told: dict[tuple[str, int], _Told] = {}
        self._ends: dict[TopicPartition, int] = {}
        self._absent: dict[tuple[str, int], float] = {}

    @property
    def offsets(self) -> list[tuple[str, int, int]]:
        """Where the events that this worker has yet to send will start, at the earliest."""
        acknowledged = self._outbox.acknowledged
        return [(ALERTS, p.partition, acknowledged.get(p, end)) for p, end in self._ends.items()]

    async def read_back(
        self, consumer: AIOKafkaConsumer, starts: Mapping[TopicPartition, int]
    ) -> None:
        partitions = self._layout.partitions(ALERTS)
        consumer.assign(partitions)
        self._ends = await consumer.end_offsets(partitions)
        async for _, records in read_to_end(consumer, partitions, starts):
            for record in records:
                try:
                    sent = msgspec.json.decode(record.value or b"", type=_Sent)
                    times_s = parse_time(sent.since), parse_time(sent.time)
                    level = list[str](LEVELS).index(sent.level)
                    self._told[sent.device, TYPES.index(sent.type)] = _Told(level, *times_s)
                except (msgspec.MsgspecError, ValueError):
                    continue  # not a worker's

    def restore(self, snapshots: Mapping[int, Snapshot], homes: Ints) -> None:
        """Call on a new monitor, after `read_back`."""
        monitor, clock = self._service.monitor, self._service.settings.server.clock
        # Times on one clock mean nothing on the other, so after a change all alerts start afresh.
        carries_on = all(snapshot.clock == clock for snapshot in snapshots.values())
        for number, snapshot in snapshots.items():
            saved = snapshot.alerts.resolve(monitor.network)
            kept = (saved.devices >= 0) & monitor.owned[saved.devices] & carries_on
            monitor.alerts.restore(AlertState._make(column[..., kept] for column in saved))
            for type_, item in np.argwhere(saved.active.any(axis=1) & ~kept).tolist():
                self._absent[snapshot.alerts.devices[item], type_] = saved.since_s[type_, item]
            if carries_on and snapshot.time_s > monitor.now_s:
                monitor.alerts.freeze(homes == number, math.ceil(snapshot.time_s))
        self._adopt(carries_on)
        monitor.alerts.on_events.append(self._queue)

    async def queue_unsent(self) -> None:
        """Moves every event so far into the outbox."""
        now_s = self._service.monitor.now_s
        if self._absent and math.isfinite(now_s):
            self._unsent.appendleft(
                [
                    clear_of_absent(*key, since_s, now_s // 1)
                    for key, since_s in self._absent.items()
                ]
            )
            self._absent = {}
        while self._unsent:
            for count, row in enumerate(self._unsent.popleft(), 1):
                key = row["device"].encode()
                self._outbox.add(self._layout.keyed(ALERTS, key), key, msgspec.json.encode(row))
                if not count % _ROWS_BETWEEN_PAUSES:
                    await asyncio.sleep(0)

    def _queue(self, events: AlertEvents) -> None:
        self._unsent.append(events.rows())

    def _adopt(self, carries_on: bool) -> None:
        monitor, told = self._service.monitor, self._told
        adopted: list[list[tuple[int, _Told]]] = [[] for _ in TYPES]
        for (name, type_), last in told.items():
            device = monitor.network.device_index.get(name)
            owned = device is not None and bool(monitor.owned[device])
            if device is not None and owned and carries_on:
                adopted[type_].append((device, last))
            elif not last.level:
                self._absent.pop((name, type_), None)
            elif owned or device is None:
                self._absent[name, type_] = last.since_s
        for type_, pairs in enumerate(adopted):
            if pairs:
                columns = zip(*((d, t.level, t.since_s, t.time_s) for d, t in pairs), strict=True)
                devices, levels, since_s, at_s = map(np.array, columns)
                monitor.alerts.adopt(devices, type_, levels, since_s, at_s)
        told.clear()
