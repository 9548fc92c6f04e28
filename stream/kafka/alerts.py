"""Sends alert events, and carries open alerts from one owner of a partition to the next.

An owner may have sent events after its last snapshot. The next one reads those back, so that it
neither raises an open alert anew nor clears one twice.
"""

import math
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice

import msgspec
import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition

from riskcore.arrays import Flags, Ints
from riskcore.rows import LEVELS
from riskcore.times import parse_time
from stream.engine.alerts.rows import (
    TYPES,
    Alert,
    AlertEvent,
    AlertEvents,
    AlertState,
    clear_of_absent,
)
from stream.engine.stored import StoredAlerts
from stream.kafka.formats import Snapshot
from stream.kafka.outbox import Outbox
from stream.kafka.reading import read_to_end
from stream.kafka.topics import ALERTS, Topics
from stream.runtime.service import Service
from stream.runtime.wall_clock import CLOCK_STEP_S


class _Message(msgspec.Struct):
    """The fields that are read back from the alerts topic."""

    id: str
    device: str
    type: str
    level: str
    time: str
    since: str


class _LastSent(msgspec.Struct):
    """An alert's state, by its last event on the topic."""

    level: int
    since_s: float
    time_s: float


class AlertRelay:
    """The link between the monitor's alerts and the alerts topic."""

    def __init__(self, service: Service, topics: Topics, outbox: Outbox) -> None:
        self._service, self._topics, self._outbox = service, topics, outbox
        self._unsent: deque[Iterator[AlertEvent]] = deque()
        self._last_sent: dict[tuple[str, int], _LastSent] = {}
        self._ends: dict[TopicPartition, int] = {}
        self._starts: Mapping[TopicPartition, int] = {}
        self._absent: dict[tuple[str, int], float] = {}
        self._held: dict[tuple[str, int], float] = {}  # of unknown devices: see `Departed`
        # Only while a new topic lacks the open alerts: the ids that it has.
        self._on_new_topic: set[str] | None = None

    @property
    def offsets(self) -> list[tuple[str, int, int]]:
        """Where the events that this worker has yet to send will start, at the earliest."""
        if self._held:  # the next owner must read back the same events
            return [(ALERTS, p.partition, self._starts.get(p, 0)) for p in self._ends]
        acknowledged = self._outbox.acknowledged
        return [(ALERTS, p.partition, acknowledged.get(p, end)) for p, end in self._ends.items()]

    @property
    def is_restating(self) -> bool:
        """Whether the topic was made again, and has yet to get the open alerts."""
        return self._on_new_topic is not None

    async def read_back(
        self, consumer: AIOKafkaConsumer, starts: Mapping[TopicPartition, int], is_new_topic: bool
    ) -> None:
        self._starts, self._on_new_topic = starts, set() if is_new_topic else None
        partitions = self._topics.partitions(ALERTS)
        consumer.assign(partitions)
        self._ends = await consumer.end_offsets(partitions)
        async for _, records in read_to_end(consumer, partitions, starts):
            for record in records:
                try:
                    sent = msgspec.json.decode(record.value or b"", type=_Message)
                    times_s = parse_time(sent.since), parse_time(sent.time)
                    level = list[str](LEVELS).index(sent.level)
                    self._last_sent[sent.device, list[str](TYPES).index(sent.type)] = _LastSent(
                        level, *times_s
                    )
                except (msgspec.MsgspecError, ValueError):
                    continue  # not a worker's
                self._note(sent.id)

    def restore(self, snapshots: Mapping[int, Snapshot], homes: Ints) -> list[AlertState]:
        """Call after a reset and `read_back`. Returns the alerts of other workers' devices."""
        monitor, clock = self._service.monitor, self._service.settings.server.clock
        # Times on one clock mean nothing on the other, so after a change all alerts start afresh.
        same_clock = all(snapshot.clock == clock for snapshot in snapshots.values())
        moved = []
        for number, snapshot in snapshots.items():
            saved = snapshot.alerts.resolve(monitor.network)
            kept = (saved.devices >= 0) & same_clock
            self._end(snapshot.alerts.devices, saved, saved.active.any(axis=1) & ~kept)
            monitor.restore_alerts(saved.only(kept & monitor.view.owned[saved.devices]))
            moved.append(saved.only(kept & ~monitor.view.owned[saved.devices]))
            if same_clock and snapshot.time_s > monitor.now_s:
                monitor.freeze_alerts(homes == number, math.ceil(snapshot.time_s))
        gone = {name for name, _ in self._last_sent if name not in monitor.network.device_index}
        # Only the worker that last owned a removed device clears its alert.
        once_owned = [gone.intersection(s.latest.devices) for s in snapshots.values() if gone]
        self._adopt(same_clock, set[str]().union(*once_owned))
        self._hold_unknown()
        monitor.on_alert_events(self._queue)
        return moved

    def receive(self, stored: StoredAlerts) -> AlertState:
        """Takes over alerts whose devices have moved here. Returns those of other workers."""
        monitor = self._service.monitor
        state = stored.resolve(monitor.network)
        known, was_open = state.devices >= 0, state.active.any(axis=1)
        own = known & monitor.view.owned[state.devices]
        since_s = monitor.view.alert_since_s(state.devices)
        taken = own & np.isnan(since_s).all(axis=0)
        superseded = own & ~taken & (since_s != state.since_s)
        self._end(stored.devices, state, was_open & (superseded | ~known))
        self._hold_unknown()
        monitor.restore_alerts(state.only(taken))
        return state.only(known & ~own)

    def clear_departed(self) -> None:
        """Ends the alerts of devices that the network no longer has."""
        self._absent |= self._held
        self._held = {}

    def restate_open(self) -> None:
        """Call once caught up. A topic that was made again gets a `raise` for each open alert."""
        if self.is_restating:
            self._unsent.append(self._restated(self._service.view.open_alerts().rows()))

    def _restated(self, alerts: Iterator[Alert]) -> Iterator[AlertEvent]:
        known, self._on_new_topic = self._on_new_topic or set(), None
        for alert in alerts:
            if alert["id"] not in known:
                yield {**alert, "action": "raise", "reason": None, "notify": False}

    def _note(self, alert_id: str) -> None:
        if self._on_new_topic is not None:
            self._on_new_topic.add(alert_id)

    def _hold_unknown(self) -> None:
        index = self._service.monitor.network.device_index
        for key in [key for key in self._absent if key[0] not in index]:
            self._held[key] = self._absent.pop(key)

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def queue_unsent(self, most: int = sys.maxsize) -> None:
        """Moves events into the outbox, oldest first."""
        now_s = self._service.monitor.now_s
        if self._absent and math.isfinite(now_s):
            absent, self._absent = self._absent, {}
            self._unsent.appendleft(
                clear_of_absent(*key, since_s, now_s // 1) for key, since_s in absent.items()
            )
        while self._unsent and most:
            for row in islice(self._unsent[0], most):
                key, most = row["device"].encode(), most - 1
                self._note(row["id"])
                self._outbox.add(self._topics.keyed(ALERTS, key), key, msgspec.json.encode(row))
            if most:
                self._unsent.popleft()

    def _end(self, names: list[str], state: AlertState, ending: Flags) -> None:
        for type_, item in np.argwhere(ending).tolist():
            self._absent[names[item], type_] = state.since_s[type_, item]

    def _queue(self, events: AlertEvents) -> None:
        self._unsent.append(events.rows())

    def _adopt(self, same_clock: bool, removed: set[str]) -> None:
        monitor, last_sent = self._service.monitor, self._last_sent
        adopted: list[list[tuple[int, _LastSent]]] = [[] for _ in TYPES]
        for (name, type_), last in last_sent.items():
            device = monitor.network.device_index.get(name)
            owned = device is not None and bool(monitor.view.owned[device])
            if device is not None and owned and same_clock:
                adopted[type_].append((device, last))
            elif not last.level:
                self._absent.pop((name, type_), None)
            elif owned or name in removed:
                self._absent[name, type_] = last.since_s
        for type_, pairs in enumerate(adopted):
            if pairs:
                columns = zip(*((d, t.level, t.since_s, t.time_s) for d, t in pairs), strict=True)
                devices, levels, since_s, at_s = map(np.array, columns)
                if not self._service.uses_event_clock:  # the clock may have stepped back since
                    at_s[at_s > monitor.now_s + CLOCK_STEP_S] = monitor.now_s
                monitor.adopt_alerts(devices, type_, levels, since_s, at_s)
        last_sent.clear()
