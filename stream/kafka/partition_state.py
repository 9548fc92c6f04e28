"""The state of one worker's partitions: what each message does to it, and what is saved.

A feeder has one home partition. Readings that arrive in another are forwarded to it, even when
this worker owns both, so that each partition's snapshot depends on its own offsets alone.
"""

import math
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np
from aiokafka import ConsumerRecord, TopicPartition

from riskcore.times import DAY_S, HOUR_S
from stream.engine.stored import StoredAlerts
from stream.events.batch import Batch, Rejection, Work
from stream.events.stored import StoredReadings
from stream.kafka import formats
from stream.kafka.alerts import AlertRelay
from stream.kafka.dead_letters import dead_letter
from stream.kafka.departed import Departed, network_shrank
from stream.kafka.formats import Snapshot
from stream.kafka.forwarding import Forwarder
from stream.kafka.outbox import Outbox
from stream.kafka.progress import Offsets
from stream.kafka.reading import decode_records
from stream.kafka.topics import (
    ALERTS,
    CLOCK,
    DEAD_LETTER,
    FORWARDED,
    LOADING,
    REPORT_TYPES,
    RISK,
    Topics,
)
from stream.runtime.service import Service
from stream.runtime.shrinkage import fewer_loads


class PartitionState:
    """Connects the owned partitions' messages and snapshots to the service's monitor."""

    def __init__(
        self, service: Service, topics: Topics, outbox: Outbox, partitions: Sequence[int]
    ) -> None:
        self._service, self._topics, self._outbox = service, topics, outbox
        self._network = service.view.network
        self.partitions = sorted(partitions)
        self._feeder_homes = topics.feeder_homes(self._network)
        self._homes = self._feeder_homes[self._network.feeders.codes]
        self.alerts = AlertRelay(service, topics, outbox)
        self._departed = Departed(self._network)
        self._forwarder = Forwarder(
            service, topics, outbox, self._homes, self.alerts, self._departed
        )
        self._devices = {number: np.flatnonzero(self._homes == number) for number in partitions}
        self._ids = {number: self._network.ids_of(rows) for number, rows in self._devices.items()}
        # Every worker reads the reports, but only one counts and dead-letters them.
        self._counts_reports = 0 in self.partitions
        self._shared_clock = False, -math.inf  # whether it is confirmed, and its time

    def sources(self, number: int) -> list[TopicPartition]:
        """The partitions whose messages make up one partition's state."""
        names = (LOADING, FORWARDED) if number < self._topics.home_count else (LOADING,)
        own = [self._topics.partition(name, number) for name in names]
        return own + self._topics.partitions(*REPORT_TYPES, CLOCK)

    def for_this_clock(self, snapshot: Snapshot) -> Snapshot:
        """State cannot go back in time, so an event clock after a wall clock reads all again."""
        if not self._service.uses_event_clock or snapshot.clock == "event":
            return snapshot
        return msgspec.structs.replace(
            snapshot,
            offsets=[saved for saved in snapshot.offsets if saved[0] == ALERTS],
            time_s=-math.inf,
            reports=[r for r in snapshot.reports if not isinstance(r, Work) or r.is_placed],
        )

    def saved_offsets(self, snapshots: Mapping[int, Snapshot]) -> dict[TopicPartition, int]:
        """Where to resume reading. For the topics that partitions share, the oldest offset."""
        offsets: dict[TopicPartition, int] = {}
        for number in self.partitions:
            saved = dict.fromkeys(self.sources(number) + self._topics.partitions(ALERTS), 0)
            for name, partition, offset in snapshots[number].offsets if number in snapshots else ():
                # Earlier versions read outages without keeping them, so those are read again.
                if name != "outage" or snapshots[number].version >= formats.FIRST_WITH_OUTAGES:
                    saved[TopicPartition(self._topics.topic(name), partition)] = offset
            offsets |= {source: min(at, offsets.get(source, at)) for source, at in saved.items()}
        return offsets

    def restore(self, snapshots: Mapping[int, Snapshot]) -> None:
        clocks = ((saved.is_clock_confirmed, saved.newest_event_s) for saved in snapshots.values())
        is_confirmed, newest_s = max(clocks, default=(False, -math.inf))
        from_s = min((saved.time_s for saved in snapshots.values()), default=-math.inf)
        if len(snapshots) < len(self.partitions):
            from_s = -math.inf
        owned_feeders = np.isin(self._feeder_homes, self.partitions)
        count = self._topics.home_count
        homes = [number for number in self.partitions if number < count]
        from_s = min(from_s, newest_s)
        if not self._service.uses_event_clock:
            from_s = max((s.time_s for s in snapshots.values() if s.clock == "wall"), default=0.0)
        self._service.take_up(homes, count, owned_feeders, from_s, newest_s, is_confirmed)
        self._shared_clock = is_confirmed, newest_s
        for moved in self.alerts.restore(snapshots, self._homes):
            self._forwarder.send_alerts(moved)
        for number, snapshot in snapshots.items():
            self._service.finding_log.restore(snapshot.incidents)
            self._service.offer(Batch(reports=snapshot.reports))
            for stored in (snapshot.latest, snapshot.waiting):
                self._service.offer(Batch(reports=[*stored.missing(self._network)]))
                self._forwarder.take_readings(stored.resolve(self._network)[0], number)
            self._departed.keep_readings(number, snapshot.latest)
            self._departed.keep_alerts(number, snapshot.alerts)
        log = self._service.finding_log
        load_count = max((saved.load_count for saved in snapshots.values()), default=0)
        if lost := fewer_loads(load_count, self._network, log.incidents()):
            log.record(lost, DAY_S)
        if ids := self._departed.ids:
            self._service.finding_log.record(network_shrank(ids), HOUR_S)

    def drop_departed(self) -> bool:
        """Deletes the rows and clears the alerts of unknown devices. Says if there were any."""
        self.alerts.clear_departed()
        ids = self._departed.release()
        for key in map(str.encode, ids):
            self._outbox.add(self._topics.keyed(RISK, key), key, None)
        return bool(ids)

    def snapshots(self, offsets: Offsets) -> dict[int, Snapshot]:
        service, view = self._service, self._service.view
        waiting, reports, snapshots = view.waiting_readings(), view.reports(), {}
        # Until a new alerts topic has the open alerts, the next owner must find it new too.
        topic_ids = {**self._topics.ids, **({ALERTS: ""} if self.alerts.is_restating else {})}
        for number in self.partitions:
            devices = self._devices[number]
            latest = StoredReadings.of(view.readings(devices), self._network, self._ids[number])
            alerts = StoredAlerts.of(view.alert_state(self._homes == number), self._network)
            snapshots[number] = Snapshot(
                offsets=[
                    (self._topics.name(source.topic), source.partition, offsets[source])
                    for source in self.sources(number)
                ]
                + self.alerts.offsets,
                clock=service.settings.server.clock,
                time_s=max(map(view.alerts_time_s, devices[:1]), default=view.now_s),
                newest_event_s=service.event_clock.newest_s,
                latest=self._departed.with_readings(number, latest),
                waiting=StoredReadings.of(
                    waiting[self._homes[waiting.device] == number], self._network
                ),
                reports=reports,
                alerts=self._departed.with_alerts(number, alerts),
                is_clock_confirmed=service.event_clock.is_confirmed,
                incidents=service.finding_log.incidents(),
                topic_ids=topic_ids,
                load_count=len(self._network.loads.ids),
            )
        return snapshots

    def take(self, source: TopicPartition, records: Sequence[ConsumerRecord]) -> float:
        """Applies one partition's messages. Returns the newest event time among them."""
        name = self._topics.name(source.topic)
        if name == CLOCK:
            return self._take_clock(source, records)
        if name == FORWARDED:
            return self._forwarder.take_forwarded(source, records)
        batch = decode_records(self._service, records, name)
        if name == LOADING or self._counts_reports:
            self._service.count(batch)
            for rejection in batch.rejections:
                self._dead_letter(records[rejection.position], rejection)
        self._service.observe(batch)
        self._share_witnesses(batch)
        self._forwarder.take_readings(batch.readings, source.partition)
        self._service.offer(Batch(reports=batch.reports))
        newest_s = max((report.time_s for report in batch.reports), default=-math.inf)
        return float(batch.readings.time_s.max(initial=newest_s))

    def queue_forwards(self, with_strays: bool = False) -> None:
        """Puts the messages for other partitions into the outbox."""
        self._forwarder.queue()
        if with_strays:
            self._forwarder.queue_strays(self.partitions[0])
        clock = self._service.event_clock.is_confirmed, self._service.view.now_s
        if self._service.uses_event_clock and clock > self._shared_clock and clock[1] > -math.inf:
            self._shared_clock = clock
            value = formats.encode(formats.Clock(is_confirmed=clock[0], time_s=clock[1]))
            self._outbox.add(self._topics.partition(CLOCK, 0), b"event-clock", value)

    def _share_witnesses(self, batch: Batch) -> None:
        """Every worker reads the reports, but each reading reaches only one."""
        service = self._service
        if service.uses_event_clock and (readings := service.event_clock.witnesses(batch)):
            stored = StoredReadings.of(readings, self._network)
            value = formats.encode(formats.Clock(time_s=-math.inf, witnesses=stored))
            self._outbox.add(self._topics.partition(CLOCK, 0), b"witnesses", value)

    def _take_clock(self, source: TopicPartition, records: Sequence[ConsumerRecord]) -> float:
        for record in records if self._service.uses_event_clock else ():
            clock = formats.decode(record.value or b"", formats.Clock, source.topic)
            self._shared_clock = max(self._shared_clock, (clock.is_confirmed, clock.time_s))
            if clock.witnesses:
                self._service.event_clock.observe(Batch(clock.witnesses.resolve(self._network)[0]))
            self._service.hear_clock(clock.time_s, clock.is_confirmed)
        return math.inf

    def _dead_letter(self, record: ConsumerRecord, rejection: Rejection) -> None:
        place = record.topic, record.partition, record.offset, (record.timestamp or 0) / 1000
        key, letter = dead_letter(*place, record.value, rejection.code, rejection.reason)
        self._outbox.add(self._topics.keyed(DEAD_LETTER, key), key, letter)
