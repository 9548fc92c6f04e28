"""Membership of the workers' consumer group, and a tenure for each assignment.

The group's consumer only decides who owns which partition, and commits. It reads nothing: each
tenure has clients of its own, so that it can restore first and be thrown away whole.
"""

import asyncio
import logging
import time
from collections.abc import Iterable
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition

from stream.kafka.connection import BROKER_ERRORS, describe, open_consumer, open_producer
from stream.kafka.progress import Offsets
from stream.kafka.tenure import LayoutChanged, Tenure
from stream.kafka.topics import LOADING, ensure_topics
from stream.service import Service

log = logging.getLogger(__name__)

_RETRY_S = 1.0
_HANDOVER_S = 4.0
_COMMIT_S = 2.0


class Worker(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, service: Service) -> None:
        self._service, self._settings = service, service.settings.kafka
        self._member: AIOKafkaConsumer | None = None
        self._owning: asyncio.Task[None] | None = None
        self._ending = asyncio.Event()
        self._last_fault = ""

    async def run(self, stop: asyncio.Event) -> None:
        """Rides out the broker's faults. Raises only what a restart could not mend."""
        member = asyncio.ensure_future(self._stay_a_member(stop))
        stopping = asyncio.ensure_future(stop.wait())
        try:
            await asyncio.wait([member, stopping], return_when=asyncio.FIRST_COMPLETED)
            await self._hand_over("stopping")
        finally:
            stopping.cancel()
            member.cancel()
            with suppress(asyncio.CancelledError):
                await member

    async def _stay_a_member(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            try:
                await self._be_a_member()
            except BROKER_ERRORS as error:
                self._report(error)
                await self._hand_over(self._service.link.not_ready)
                await asyncio.sleep(_RETRY_S)

    async def _be_a_member(self) -> None:
        layout = await ensure_topics(self._settings)
        session_ms = int(self._settings.session_timeout_s * 1000)
        async with open_consumer(
            self._settings,
            group_id=layout.topic("workers"),
            auto_offset_reset="latest",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // 10,
            rebalance_timeout_ms=10_000,
        ) as self._member:
            self._service.link.not_ready = "joining the consumer group"
            self._member.subscribe([layout.topic(LOADING)], listener=self)
            while True:
                await self._member.getmany(timeout_ms=200)
                if self._owning and self._owning.done():
                    self._owning.result()

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        await self._hand_over("rebalancing")

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        assert self._member
        partitions = list(assigned)
        self._member.pause(*partitions)
        await self._hand_over("restoring")
        self._ending = asyncio.Event()
        numbers = [partition.partition for partition in partitions]
        self._owning = asyncio.ensure_future(self._own(numbers, self._ending))

    async def _own(self, partitions: list[int], ending: asyncio.Event) -> None:
        while not ending.is_set():
            try:
                layout = await ensure_topics(self._settings)
                if not partitions:
                    await self._stand_by(layout.home_count, ending)
                    return
                async with (
                    open_consumer(self._settings) as consumer,
                    open_producer(self._settings) as producer,
                ):
                    self._last_fault = ""
                    clients = consumer, producer, self._commit
                    await Tenure(self._service, layout, partitions, *clients).run(ending)
            except LayoutChanged as change:
                log.info("%s has new partitions", change)
            except BROKER_ERRORS as error:
                self._report(error)
                await asyncio.sleep(_RETRY_S)

    async def _stand_by(self, partition_count: int, ending: asyncio.Event) -> None:
        link = self._service.link
        self._service.stand_by(partition_count)
        log.info("There are more workers than partitions: standing by")
        while not ending.is_set():
            link.moving_at_s = time.time()
            await asyncio.sleep(0.1)

    async def _hand_over(self, reason: str | None) -> None:
        """Ends the tenure, giving it a moment to save. Without that, the next owner reads more."""
        owning, link = self._owning, self._service.link
        if owning and not owning.done():
            self._ending.set()
            await asyncio.wait([owning], timeout=_HANDOVER_S if link.not_ready is None else 0)
            owning.cancel()
            await asyncio.wait([owning])
        link.complete, link.not_ready = False, reason
        if owning and (owning.cancelled() or not owning.exception()) and owning is self._owning:
            self._owning = None

    async def _commit(self, offsets: Offsets) -> None:
        assert self._member
        try:
            async with asyncio.timeout(_COMMIT_S):
                await self._member.commit(dict(offsets))
        except BROKER_ERRORS as error:
            log.debug("Offsets were not committed: %s", describe(error))

    def _report(self, error: BaseException) -> None:
        fault = f"Kafka at {self._settings.brokers} failed: {describe(error)}"
        self._service.link.not_ready = fault
        if fault != self._last_fault:
            log.warning("%s; trying again", fault)
        self._last_fault = fault
