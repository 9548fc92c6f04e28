"""One period of owning some partitions: restore, catch up, then read, publish and save.

Any error ends the assignment, and the next one starts from the saved state. So a lost broker, a
rebalance and a killed process all recover in the same way.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import OffsetOutOfRangeError

from riskcore.times import DAY_S
from stream.events.batch import Patrol
from stream.events.schemas import EVENT_TYPES
from stream.kafka import resuming
from stream.kafka.formats import Snapshot
from stream.kafka.group import Group
from stream.kafka.lease import Lease
from stream.kafka.outbox import Outbox
from stream.kafka.partition_state import PartitionState
from stream.kafka.progress import Offsets, Progress
from stream.kafka.reading import MOST_RECORDS_A_FETCH
from stream.kafka.risk_publisher import RiskPublisher
from stream.kafka.store import Store
from stream.kafka.topic_admin import ensure_topics
from stream.kafka.topics import ALERTS, RISK, Topics
from stream.kafka.watch import Watch
from stream.runtime.service import Service

log = logging.getLogger(__name__)

_POLL_MS = 20
_FORWARD_EVERY_S = 0.1


class Clients(NamedTuple):
    """One assignment's connections. A read-only server has no producer."""

    admin: AIOKafkaAdminClient
    consumer: AIOKafkaConsumer
    producer: AIOKafkaProducer | None


class Assignment:
    """Reads, scores and publishes for a fixed set of partitions, with clients of its own."""

    def __init__(
        self,
        service: Service,
        topics: Topics,
        partitions: Sequence[int],
        clients: Clients,
        group: Group,
        lease: Lease,
    ) -> None:
        self._service, self._topics = service, topics
        admin, self._consumer, producer = clients
        self._group, self._watch = group, Watch(service, topics, admin, group)
        self._outbox = Outbox(producer, lease.check)
        self._store = Store(topics, Outbox(producer, lease.check))
        self._state = PartitionState(service, topics, self._outbox, partitions)
        self._saved: tuple[Offsets, int, list[Patrol]] | None = None
        self._saving: asyncio.Future[None] | None = None

    async def run(self, ending: asyncio.Event) -> None:
        """Saves and returns once `ending` is set, changed files are waiting or a topic changes."""
        await self._watch.check_setup()
        await self._restore()
        watching = asyncio.ensure_future(self._await_other_topics())
        try:
            try:
                await self._work(
                    lambda: ending.is_set() or watching.done() or bool(self._service.successor)
                )
            except OffsetOutOfRangeError:
                log.info("A topic no longer has the next message to be read")
            if watching.done():
                watching.result()
            await self._start_saving()
            await self._finish_saving()
        finally:
            for task in (watching, self._saving):
                if task and not task.cancel() and not task.cancelled():
                    task.exception()  # the first failure is the one that is raised

    async def _restore(self) -> None:
        service, topics, consumer, state = self._service, self._topics, self._consumer, self._state
        loaded = await self._store.load(consumer, state.partitions)
        risk = topics.partitions(RISK)
        sources = list({source for n in state.partitions for source in state.sources(n)})
        consumer.assign(everything := topics.all_partitions)
        ends = await consumer.end_offsets(everything)
        oldest = await consumer.beginning_offsets(sources)
        topic_is_empty = not any(ends[partition] for partition in risk)

        replaced: set[str] = set()
        for number, snapshot in loaded.items():
            names = resuming.replaced_topics(topics, snapshot, ends)
            loaded[number] = resuming.without_offsets(snapshot, names)
            replaced |= names
        losses = list(resuming.losses(topics, loaded, replaced, oldest))
        unsaved = set(state.partitions) - set(loaded)
        if unsaved and (
            unsaved & self._group.once_saved or await self._store.is_lost(consumer, unsaved, ends)
        ):
            losses.append(resuming.state_lost(topics))
        for finding in losses:
            service.finding_log.record(finding, DAY_S)

        snapshots = {number: state.for_this_clock(saved) for number, saved in loaded.items()}
        saved = state.saved_offsets(snapshots)
        await state.alerts.read_back(consumer, saved, ALERTS in replaced)
        starts = {source: max(saved[source], oldest[source]) for source in sources}
        consumer.assign(sources)
        starts |= await resuming.past_expired_readings(service, topics, consumer, starts)
        consumer.assign(sources)
        for source in sources:
            consumer.seek(source, starts[source])
        self._progress = Progress(starts, {source: ends[source] for source in sources})

        state.restore(snapshots)
        self._publisher = RiskPublisher(service, topics, self._outbox, state.alerts, topic_is_empty)

    async def _work(self, should_end: Callable[[], bool]) -> None:
        service = self._service
        forwarded_at = saved_at = -math.inf
        while not should_end():
            await self._read()
            if not service.consumer.complete and self._progress.caught_up:
                self._watch.report(self._progress)
                service.report_caught_up()
                self._watch.settled_s = service.event_clock.newest_s
                service.tick()
                self._state.alerts.restate_open()
                log.info("Caught up; scoring partitions %s", list(service.consumer.partitions))
            if self._group.agrees and self._state.drop_departed():
                self._saved = None
            if time.monotonic() - forwarded_at >= _FORWARD_EVERY_S:
                self._state.queue_forwards()
                forwarded_at = time.monotonic()
            if service.consumer.complete:
                await self._publisher.send_some()
            await self._outbox.flush()
            if self._saving and self._saving.done():
                await self._finish_saving()
            due = time.monotonic() - saved_at >= service.settings.kafka.save_interval_s
            if (
                due
                and service.consumer.complete
                and not (self._saving or self._state.alerts.has_unsent)
            ):
                await self._start_saving()
                saved_at = time.monotonic()

    async def _read(self) -> None:
        consumer, progress, service = self._consumer, self._progress, self._service
        wait_ms = 0 if service.consumer.complete and self._publisher.is_busy else _POLL_MS
        fetched = await consumer.getmany(timeout_ms=wait_ms, max_records=MOST_RECORDS_A_FETCH)
        for source, records in fetched.items():
            progress.saw(source, self._state.take(source, records))
            if service.consumer.complete and self._topics.name(source.topic) in EVENT_TYPES:
                self._publisher.start_timing(records)
        for source in progress.positions:
            position = await consumer.position(source)
            ends = consumer.last_stable_offset(source), consumer.highwater(source)
            progress.moved(source, position, *ends)
        service.hold_clock(min(progress.watermark_s, self._watch.settled_s))
        # getmany() does not yield while it has messages in hand.
        await asyncio.sleep(0)

    async def _start_saving(self) -> None:
        await self._finish_saving()
        positions = dict(self._progress.positions)
        covered = positions, self._service.view.revisions.alerts, self._service.monitor.patrols()
        if covered == self._saved or self._service.settings.server.read_only:
            return
        self._saved, snapshots = covered, self._state.snapshots(positions)
        # 1. Everything that the events up to these offsets gave rise to is acknowledged.
        self._state.queue_forwards(with_strays=True)
        self._state.alerts.queue_unsent()
        await self._outbox.flush()
        self._saving = asyncio.ensure_future(self._save(snapshots, positions))

    async def _save(self, snapshots: Mapping[int, Snapshot], positions: Offsets) -> None:
        # 2. The state is saved, with the offsets that it covers. A restore goes by these.
        await self._store.save(snapshots)
        # 3. The group's offsets are committed, for tools that watch lag.
        await self._group.commit(positions)

    async def _finish_saving(self) -> None:
        if self._saving:
            await self._saving
        self._saving = None

    async def _await_other_topics(self) -> None:
        await self._watch.until_topics_change(self._consumer, self._progress)
        log.info("A topic was deleted, made again or given more partitions: restoring")
        # What has been read may now be in memory alone, so it is saved before the restore.
        if not self._service.settings.server.read_only:
            self._store.follow(await ensure_topics(self._service.settings.kafka))
            self._saved = None
