"""One period of owning some partitions: restore, catch up, then read, publish and save.

Any error ends the assignment, and the next one starts from the saved state. So a lost broker, a
rebalance and a killed process all recover in the same way.
"""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from riskcore.times import HOUR_S
from stream.events.schemas import EVENT_TYPES
from stream.kafka.formats import Snapshot
from stream.kafka.lease import Lease
from stream.kafka.outbox import Outbox
from stream.kafka.partition_state import PartitionState
from stream.kafka.progress import Offsets, Progress
from stream.kafka.reading import MOST_RECORDS_A_FETCH, offsets_since, read_to_end
from stream.kafka.risk_publisher import RiskPublisher
from stream.kafka.store import Store
from stream.kafka.topics import ALERTS, FORWARDED, LOADING, RISK, Topics
from stream.runtime.service import Service

log = logging.getLogger(__name__)

Commit = Callable[[Offsets], Awaitable[None]]

_POLL_MS = 20
_FORWARD_EVERY_S = 0.1
_WATCH_EVERY_S = 0.5
_TAIL_CHECKED = 200


class PartitionsAdded(Exception):
    """A topic has gained partitions."""


class Assignment:
    """Reads, scores and publishes for a fixed set of partitions, with clients of its own."""

    def __init__(
        self,
        service: Service,
        topics: Topics,
        partitions: Sequence[int],
        consumer: AIOKafkaConsumer,
        producer: AIOKafkaProducer | None,
        commit: Commit,
        lease: Lease,
    ) -> None:
        self._service, self._topics = service, topics
        self._consumer, self._commit = consumer, commit
        self._outbox = Outbox(producer, lease.check)
        self._store = Store(topics, Outbox(producer, lease.check))
        self._state = PartitionState(service, topics, self._outbox, partitions)
        self._saved: tuple[Offsets, int] | None = None
        self._saving: asyncio.Future[None] | None = None
        self._settled_s = math.inf  # the event clock may go this far: see `_watch`

    async def run(self, ending: asyncio.Event) -> None:
        """Returns once `ending` is set or changed files are waiting, and the state is saved."""
        await self._restore()
        watching = asyncio.ensure_future(self._watch())
        try:
            await self._work(
                lambda: ending.is_set() or watching.done() or bool(self._service.successor)
            )
            if watching.done():
                watching.result()
            await self._start_saving()
            await self._finish_saving()
        finally:
            for task in (watching, self._saving):
                if task and not task.cancel() and not task.cancelled():
                    task.exception()  # the first failure is the one that is raised

    async def _restore(self) -> None:
        consumer, state = self._consumer, self._state
        loaded = await self._store.load(consumer, state.partitions)
        snapshots = {number: state.for_this_clock(saved) for number, saved in loaded.items()}
        risk = self._topics.partitions(RISK)
        consumer.assign(risk)
        topic_is_empty = not any((await consumer.end_offsets(risk)).values())

        saved = state.saved_offsets(snapshots)
        await state.alerts.read_back(consumer, saved)
        known = set(self._topics.all_partitions) - set(self._topics.partitions(ALERTS))
        sources = [part for part in saved if part in known]
        consumer.assign(sources)
        ends = await consumer.end_offsets(sources)
        starts = await consumer.beginning_offsets(sources)
        for source in sources:
            if 0 < saved[source] < starts[source] or saved[source] > ends[source]:
                log.warning(
                    "%s[%d] lacks offset %d, where the saved state ends: events may be lost",
                    *source,
                    saved[source],
                )
            elif saved[source]:
                starts[source] = saved[source]
        starts |= await self._past_expired_readings(starts)
        consumer.assign(sources)
        for source in sources:
            consumer.seek(source, starts[source])
        self._progress = Progress(starts, ends)

        state.restore(snapshots)
        self._publisher = RiskPublisher(
            self._service, self._topics, self._outbox, state.alerts, topic_is_empty
        )

    async def _past_expired_readings(self, starts: Offsets) -> Offsets:
        """After a long absence, days of expired readings would only delay the first answer."""
        service, topics, consumer = self._service, self._topics, self._consumer
        readings = [s for s in starts if topics.name(s.topic) in (LOADING, FORWARDED)]
        if service.uses_event_clock or not readings:
            return {}
        oldest_s = time.time() - service.settings.events.loading_hold_h * HOUR_S
        found = await offsets_since(consumer, readings, oldest_s - HOUR_S)
        skips = {source: at for source, at in found.items() if at > starts[source]}
        # A sender sets its own records' timestamps, so the last ones to be skipped are checked.
        doubted = [source for source in skips if topics.name(source.topic) == LOADING]
        tails = {source: max(skips[source] - _TAIL_CHECKED, 0) for source in doubted}
        async for source, records in read_to_end(consumer, doubted, tails, dict(skips)):
            batch = service.decode([record.value or b"" for record in records], LOADING)
            if (batch.readings.time_s >= oldest_s).any():
                skips.pop(source, None)
        if skips:
            count = sum(at - starts[source] for source, at in skips.items())
            log.info("Skipping %d messages of readings that have expired", count)
        return skips

    async def _work(self, should_end: Callable[[], bool]) -> None:
        service = self._service
        forwarded_at = saved_at = -math.inf
        while not should_end():
            await self._read()
            if not service.consumer.complete and self._progress.caught_up:
                service.report_caught_up()
                self._settled_s = service.event_clock.newest_s
                service.tick()
                log.info("Caught up; scoring partitions %s", list(service.consumer.partitions))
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
            progress.moved(source, position, consumer.last_stable_offset(source))
        service.hold_clock(min(progress.watermark_s, self._settled_s))
        # getmany() does not yield while it has messages in hand.
        await asyncio.sleep(0)

    async def _start_saving(self) -> None:
        await self._finish_saving()
        positions = dict(self._progress.positions)
        covered = positions, self._service.view.revisions.alerts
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
        loading = self._topics.topic(LOADING)
        await self._commit({part: at for part, at in positions.items() if part.topic == loading})

    async def _finish_saving(self) -> None:
        if self._saving:
            await self._saving
        self._saving = None

    async def _watch(self) -> None:
        """Compares positions with end offsets, since a consumer can stall without an error."""
        service, topics, progress = self._service, self._topics, self._progress
        patience_s = self._service.settings.kafka.stall_timeout_s / 2
        newest_s = -math.inf
        while True:
            async with asyncio.timeout(patience_s):
                progress.learn_ends(await self._consumer.end_offsets(list(progress.positions)))
            # Senders write to partitions at slightly different moments. The event clock stays a
            # round behind, so that what was sent along with an event is known to be coming.
            if service.consumer.complete:
                self._settled_s = newest_s if math.isfinite(newest_s) else self._settled_s
                newest_s = self._service.event_clock.newest_s
            lag = {topics.name(topic): count for topic, count in progress.lag.items()}
            service.report_progress(lag, progress.idle_s)
            if stalled := progress.stalled(patience_s):
                raise TimeoutError(f"{stalled[0].topic}[{stalled[0].partition}] has stopped moving")
            for topic in progress.lag:
                known = topics.partition_counts[topics.name(topic)]
                if len(self._consumer.partitions_for_topic(topic) or ()) > known:
                    raise PartitionsAdded(topic)
            await asyncio.sleep(min(_WATCH_EVERY_S, self._service.settings.server.tick_s))
