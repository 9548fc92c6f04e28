"""Reading another system's topic in a consumer group, and committing only what is finished."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import CommitFailedError

from stream.connect.groups import RETRY_S, fetch, open_member
from stream.kafka.connection import (
    BROKER_ERRORS,
    REQUEST_TIMEOUT_S,
    describe_failure,
    from_any_broker,
    open_admin,
)
from stream.kafka.metadata import TopicMetadata, read_metadata
from stream.settings import Kafka

log = logging.getLogger(__name__)

# Reading pauses while this much is unfinished.
MOST_PENDING_MESSAGES = 4000
_MOST_PENDING_BYTES = 4 << 20
_COMMIT_S = 0.5
_WATCH_S = 2.0
_HANDOVER_S = 2.0

Offsets = dict[TopicPartition, int]
Deliver = Callable[[TopicPartition, list[ConsumerRecord]], Awaitable[None]]


class _Fetch(NamedTuple):
    """Offsets that may be committed once `given` messages are finished."""

    given: int
    offsets: Offsets


class Source(ConsumerRebalanceListener):  # type: ignore[misc]
    """Hands out every message in order. `finish` must be called for each, in the same order."""

    def __init__(self, settings: Kafka, topic: str, group: str, silence_s: float) -> None:
        self.topic, self.group = topic, group
        self._settings, self._silence_s = settings, silence_s
        self._member: AIOKafkaConsumer | None = None
        self._given = self._finished = self._finished_before = self._pending_bytes = 0
        self._finishing = asyncio.Event()
        self._fetches: deque[_Fetch] = deque()
        self._committed: Offsets = {}
        self._positions: Offsets = {}
        self._ends: Offsets = {}
        self._moved_at_s = self._grew_at_s = time.monotonic()
        self.fault = ""  # why nothing can be read now
        self.is_joined = False
        self.lag = 0
        self.deleted_unread = 0  # messages that the broker deleted before the group read them
        self.deleted_at_s = 0.0

    @property
    def is_silent(self) -> bool:
        """Judged on all partitions, so that it does not depend on this copy's share."""
        return time.monotonic() - self._grew_at_s > self._silence_s

    @property
    def is_stalled(self) -> bool:
        idle_s = time.monotonic() - self._moved_at_s
        return self.lag > 0 and idle_s > self._settings.stall_timeout_s

    def finish(self, size_bytes: int) -> None:
        self._finished += 1
        self._pending_bytes -= size_bytes
        self._finishing.set()

    async def run(self, deliver: Deliver, stop: asyncio.Event) -> None:
        """Retries after the broker's faults, each time from the committed offsets."""
        while not stop.is_set():
            try:
                async with open_admin(self._settings) as admin:
                    if found := await self._describe(admin):
                        await self._read(admin, found, deliver, stop)
                        continue
                self.fault = "it does not exist, or this client may not see it; waiting for it"
            except BROKER_ERRORS as error:
                self.fault = describe_failure(self._settings, error)
            finally:
                self._forget_assignment()
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), RETRY_S)

    async def _describe(self, admin: AIOKafkaAdminClient) -> TopicMetadata | None:
        return (await from_any_broker(lambda: read_metadata(admin, [self.topic]))).get(self.topic)

    async def _read(
        self,
        admin: AIOKafkaAdminClient,
        found: TopicMetadata,
        deliver: Deliver,
        stop: asyncio.Event,
    ) -> None:
        partitions = [TopicPartition(self.topic, n) for n in range(found.partition_count)]
        async with open_member(self._settings, self.group) as self._member:
            self._member.subscribe([self.topic], listener=self)
            commit_at_s = watch_at_s = 0.0
            while not stop.is_set():
                # 1. Hand out messages. 2. The agent finishes them. 3. Commit what is finished.
                await self._fetch(self._member, deliver)
                if time.monotonic() >= watch_at_s:
                    if await self._describe(admin) != found:
                        return  # offsets in a deleted topic mean nothing in its successor
                    async with asyncio.timeout(REQUEST_TIMEOUT_S):
                        await self._watch(self._member, partitions)
                    self.fault, watch_at_s = "", time.monotonic() + _WATCH_S
                if time.monotonic() >= commit_at_s:
                    await self._commit()
                    commit_at_s = time.monotonic() + _COMMIT_S
            await self._hand_over()

    async def _fetch(self, member: AIOKafkaConsumer, deliver: Deliver) -> None:
        room = MOST_PENDING_MESSAGES - (self._given - self._finished)
        if room <= 0 or self._pending_bytes > _MOST_PENDING_BYTES:
            return await self._next_finish()
        fetched = await fetch(member, room)
        self._given += sum(map(len, fetched.values()))
        if offsets := {part: records[-1].offset + 1 for part, records in fetched.items()}:
            self._fetches.append(_Fetch(self._given, offsets))
        for partition, records in fetched.items():
            self._pending_bytes += sum(len(record.value or b"") for record in records)
            await deliver(partition, records)

    async def _next_finish(self) -> None:
        self._finishing.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(_COMMIT_S):
                await self._finishing.wait()

    async def _watch(self, member: AIOKafkaConsumer, partitions: list[TopicPartition]) -> None:
        """Measures lag and silence, and notices a consumer that has stalled without a word."""
        ends = await member.end_offsets(partitions)
        if not self._ends:
            await self._look_back(member, ends)
        elif ends != self._ends:
            self._grew_at_s = time.monotonic()
        self._ends, fetches = ends, self._fetches
        positions = {part: await member.position(part) for part in member.assignment()}
        if fetches is not self._fetches:
            return
        # A position also passes aborted messages and the markers of transactions.
        if positions != self._positions:
            fetches.append(_Fetch(self._given, positions))
        unread = sum(max(ends.get(part, 0) - at, 0) for part, at in positions.items())
        pending = self._given - self._finished
        has_moved = positions != self._positions or self._finished != self._finished_before
        self._positions, self._finished_before = positions, self._finished
        self.lag = unread + pending
        if has_moved or not self.lag:
            self._moved_at_s = time.monotonic()
        elif self.is_stalled and not pending:
            raise TimeoutError(f"reading {self.topic} has stalled")

    async def _look_back(self, member: AIOKafkaConsumer, ends: Offsets) -> None:
        """A restart must not make a silent topic look alive."""
        since_ms = int(max(time.time() - self._silence_s, 0) * 1000)
        recent = await member.offsets_for_times(dict.fromkeys(ends, since_ms))
        if any(ends.values()) and not any(recent.values()):
            self._grew_at_s = -math.inf

    async def _commit(self) -> None:
        assert self._member
        offsets: Offsets = {}
        for given, reached in self._fetches:
            if given <= self._finished:
                offsets |= reached
        fetches, finished, committed = self._fetches, self._finished, self._committed
        # A rebalance refuses the commit. The next owner then repeats some messages.
        with suppress(CommitFailedError):
            if moved := {part: at for part, at in offsets.items() if committed.get(part) != at}:
                async with asyncio.timeout(REQUEST_TIMEOUT_S):
                    await self._member.commit(moved)
                committed |= moved
            while fetches and fetches[0].given <= finished:
                fetches.popleft()

    async def _hand_over(self) -> None:
        with suppress(*BROKER_ERRORS):
            async with asyncio.timeout(_HANDOVER_S):
                await self._commit()
                given = self._given
                while self._finished < given:
                    await self._next_finish()
                await self._commit()

    def _forget_assignment(self) -> None:
        self._fetches, self._committed, self._positions = deque(), {}, {}
        self.is_joined, self.lag = False, 0

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        await self._hand_over()
        self._forget_assignment()

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        assert self._member
        self._forget_assignment()
        self.is_joined, partitions = True, list(assigned)
        numbers = ", ".join(str(part.partition) for part in sorted(partitions)) or "none"
        log.info("Reading %s in the group %s (partitions: %s)", self.topic, self.group, numbers)
        # Otherwise, the consumer would pass over deleted messages in silence.
        starts = await self._member.beginning_offsets(partitions) if partitions else {}
        for partition, start in starts.items():
            committed = await self._member.committed(partition)
            if committed is not None and committed < start:
                self.deleted_unread += start - committed
                self.deleted_at_s = time.time()
