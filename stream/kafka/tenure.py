"""One spell of owning some partitions: restore, catch up, then read, publish and save.

Whatever goes wrong ends the tenure, and the next one starts from the saved state. So a lost
broker, a rebalance and a killed process all take the same road back.
"""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence

import msgspec
import numpy as np
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from riskcore.arrays import Floats, Ints
from riskcore.times import HOUR_S
from stream.changes import RowChanges
from stream.events.batch import EVENT_TYPES
from stream.kafka.outbox import Outbox
from stream.kafka.progress import Offsets, Progress
from stream.kafka.reading import MOST_RECORDS_A_FETCH, offsets_since
from stream.kafka.share import Share
from stream.kafka.store import Store
from stream.kafka.topics import ALERTS, FORWARDED, LOADING, RISK, Layout
from stream.service import Service

log = logging.getLogger(__name__)

Commit = Callable[[Offsets], Awaitable[None]]

_POLL_MS = 20
_FORWARD_EVERY_S = 0.1
_WATCH_EVERY_S = 0.5
_ROWS_BETWEEN_PAUSES = 2000
_MOST_FETCHES_TIMED = 5000


class LayoutChanged(Exception):
    """A topic has gained partitions."""


class Tenure:
    def __init__(
        self,
        service: Service,
        layout: Layout,
        partitions: Sequence[int],
        consumer: AIOKafkaConsumer,
        producer: AIOKafkaProducer | None,
        commit: Commit,
    ) -> None:
        self._service, self._layout = service, layout
        self._consumer, self._commit = consumer, commit
        self._outbox = Outbox(producer)
        self._store = Store(layout, self._outbox)
        self._share = Share(service, layout, self._outbox, partitions)
        self._saved: tuple[Offsets, int] | None = None
        self._settled_s = math.inf  # the event clock may go this far: see `_watch`
        self._unpublished: deque[tuple[int, Floats]] = deque(maxlen=_MOST_FETCHES_TIMED)

    async def run(self, ending: asyncio.Event) -> None:
        """Returns once `ending` is set or changed files are waiting, and the state is saved."""
        rows = await self._restore()
        watching = asyncio.ensure_future(self._watch())
        try:
            await self._work(
                rows, lambda: ending.is_set() or watching.done() or bool(self._service.successor)
            )
            if watching.done():
                watching.result()
            await self._save()
        finally:
            watching.cancel()

    async def _restore(self) -> RowChanges:
        consumer, share, link = self._consumer, self._share, self._service.link
        loaded = await self._store.load(consumer, share.partitions)
        snapshots = {number: share.for_this_clock(saved) for number, saved in loaded.items()}
        risk = self._layout.partitions(RISK)
        consumer.assign(risk)
        topic_is_empty = not any((await consumer.end_offsets(risk)).values())

        saved = share.saved_offsets(snapshots)
        await share.alerts.read_back(consumer, saved)
        known = set(self._layout.all_partitions) - set(self._layout.partitions(ALERTS))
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
        for source, offset in (await self._oldest_useful_readings(sources)).items():
            starts[source] = min(max(starts[source], offset), ends[source])
        for source in sources:
            consumer.seek(source, starts[source])
        self._progress = Progress(starts, ends)

        link.complete, link.not_ready, link.watermark_s = False, "catching up", -math.inf
        link.partitions = tuple(n for n in share.partitions if n < self._layout.home_count)
        link.partition_count = self._layout.home_count
        share.restore(snapshots)
        return RowChanges(self._service.monitor, topic_is_empty=topic_is_empty)

    async def _oldest_useful_readings(self, sources: list[TopicPartition]) -> Offsets:
        """After a long absence, days of expired readings would only delay the first answer."""
        if self._service.uses_event_clock:
            return {}
        readings = [s for s in sources if self._layout.name(s.topic) in (LOADING, FORWARDED)]
        hours = self._service.settings.events.loading_hold_h + 1.0
        return await offsets_since(self._consumer, readings, time.time() - hours * HOUR_S)

    async def _work(self, rows: RowChanges, should_end: Callable[[], bool]) -> None:
        service, link = self._service, self._service.link
        published_tick = forwarded_at = 0.0
        saved_at = -math.inf
        while not should_end():
            await self._read()
            if not link.complete and self._progress.caught_up:
                link.complete, link.not_ready = True, None
                self._settled_s = service.event_clock.newest_s
                service.tick()
                log.info("Caught up; scoring partitions %s", list(link.partitions))
            if time.monotonic() - forwarded_at >= _FORWARD_EVERY_S:
                self._share.queue_forwards()
                forwarded_at = time.monotonic()
            if link.complete and service.ticks != published_tick:
                published_tick = service.ticks
                await self._publish(rows)
            await self._outbox.flush()
            due = time.monotonic() - saved_at >= service.settings.kafka.save_interval_s
            if due and link.complete:
                await self._save()
                saved_at = time.monotonic()

    async def _read(self) -> None:
        consumer, progress, link = self._consumer, self._progress, self._service.link
        fetched = await consumer.getmany(timeout_ms=_POLL_MS, max_records=MOST_RECORDS_A_FETCH)
        for source, records in fetched.items():
            progress.saw(source, self._share.take(source, records))
            if link.complete and self._layout.name(source.topic) in EVENT_TYPES:
                written_ms = np.array([record.timestamp or 0 for record in records])
                self._unpublished.append((self._service.ticks, written_ms / 1000))
        for source in progress.positions:
            position = await consumer.position(source)
            progress.moved(source, position, consumer.last_stable_offset(source))
        link.watermark_s = min(progress.watermark_s, self._settled_s)
        # getmany() does not yield while it has messages in hand.
        await asyncio.sleep(0)

    async def _publish(self, rows: RowChanges) -> None:
        service = self._service
        await self._share.alerts.queue_unsent()
        if service.settings.server.read_only:
            return
        await self._outbox.flush()
        tick, devices = service.ticks, rows.take()
        await self._queue_rows(devices)
        await self._outbox.flush()
        service.counts.published_rows += len(devices)
        service.link.backlog = rows.backlog
        while self._unpublished and self._unpublished[0][0] < tick and not rows.backlog:
            service.counts.latency.observe(time.time() - self._unpublished.popleft()[1])

    async def _queue_rows(self, devices: Ints) -> None:
        monitor = self._service.monitor
        ids = monitor.network.devices.ids
        for start in range(0, len(devices), _ROWS_BETWEEN_PAUSES):
            part = devices[start : start + _ROWS_BETWEEN_PAUSES]
            scored = monitor.board.scored[part]
            for device in part[~scored].tolist():
                key = ids[device].encode()
                self._outbox.add(self._layout.keyed(RISK, key), key, None)
            for row in monitor.rows(part[scored]):
                key = row["device"].encode()
                self._outbox.add(self._layout.keyed(RISK, key), key, msgspec.json.encode(row))
            await asyncio.sleep(0)

    async def _save(self) -> None:
        positions = dict(self._progress.positions)
        standing = positions, self._service.monitor.alerts.revision
        if standing == self._saved or self._service.settings.server.read_only:
            return
        await self._share.alerts.queue_unsent()
        await self._outbox.flush()
        snapshots = self._share.snapshots(positions)
        # 1. Everything that the events up to these offsets gave rise to is acknowledged.
        self._share.queue_forwards()
        await self._share.alerts.queue_unsent()
        await self._outbox.flush()
        # 2. The state is saved, with the offsets that it covers. A restore goes by these.
        await self._store.save(snapshots)
        self._saved = standing
        # 3. The group's offsets are committed, for tools that watch lag.
        loading = self._layout.topic(LOADING)
        await self._commit({part: at for part, at in positions.items() if part.topic == loading})

    async def _watch(self) -> None:
        """Compares positions with end offsets, since a consumer can stall without an error."""
        link, layout, progress = self._service.link, self._layout, self._progress
        patience_s = self._service.settings.kafka.stall_timeout_s / 2
        newest_s = -math.inf
        while True:
            async with asyncio.timeout(patience_s):
                progress.learn_ends(await self._consumer.end_offsets(list(progress.positions)))
            # Senders write to partitions at slightly different moments. The event clock stays a
            # round behind, so that what was sent along with an event is known to be coming.
            if link.complete:
                self._settled_s = max(self._settled_s, newest_s)
                newest_s = self._service.event_clock.newest_s
            link.lag = {layout.name(topic): lag for topic, lag in progress.lag.items()}
            if stalled := progress.stalled(patience_s):
                raise TimeoutError(f"{stalled[0].topic}[{stalled[0].partition}] has stopped moving")
            link.moving_at_s = max(link.moving_at_s, time.time() - progress.idle_s)
            for topic in progress.lag:
                known = layout.partition_counts[layout.name(topic)]
                if len(self._consumer.partitions_for_topic(topic) or ()) > known:
                    raise LayoutChanged(topic)
            await asyncio.sleep(min(_WATCH_EVERY_S, self._service.settings.server.tick_s))
