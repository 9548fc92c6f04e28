"""Membership of the workers' consumer group.

The group's consumer only decides who owns which partition, and commits. It reads nothing: each
assignment has clients of its own, so that it can restore first and be discarded whole.
"""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import nullcontext, suppress

import numpy as np
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from stream.kafka.assignment import Assignment, Clients
from stream.kafka.connection import (
    BROKER_ERRORS,
    describe_failure,
    open_admin,
    open_consumer,
    open_producer,
)
from stream.kafka.fingerprint import fingerprint
from stream.kafka.group import Group
from stream.kafka.lease import Lease
from stream.kafka.topic_admin import ensure_topics, find_topics
from stream.kafka.topics import GROUP, LOADING, WORKER_TOPICS, Topics
from stream.runtime.service import Service

log = logging.getLogger(__name__)

_RETRY_S = 1.0
_HANDOVER_S = 4.0


class Worker(ConsumerRebalanceListener):  # type: ignore[misc]
    """Stays in the consumer group, and runs an `Assignment` for the partitions it is given."""

    def __init__(self, service: Service) -> None:
        self._service, self._settings = service, service.settings.kafka
        self._read_only = service.settings.server.read_only
        self._lease = Lease(self._settings.session_timeout_s)
        self._member: AIOKafkaConsumer | None = None
        self._owning: asyncio.Task[None] | None = None
        self._ending = asyncio.Event()
        self._last_error = ""
        self._fingerprint = ""  # of the running network, once it is needed

    async def run(self, stop: asyncio.Event) -> None:
        """Retries after the broker's faults. Raises only what trying again could not correct."""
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
            self._lease = Lease(self._settings.session_timeout_s)
            keeping = asyncio.ensure_future(self._lease.keep())
            try:
                await self._be_a_member()
            except BROKER_ERRORS as error:
                self._report(error)
                await self._hand_over(self._service.consumer.not_ready)
                await asyncio.sleep(_RETRY_S)
            finally:
                keeping.cancel()

    async def _be_a_member(self) -> None:
        topics = await self._find_topics()
        if self._read_only:
            await self._take_up(list(range(topics.partition_counts[LOADING])))
            while True:
                await asyncio.sleep(0.2)
                self._check_assignment()
        session_ms = int(self._settings.session_timeout_s * 1000)
        async with open_consumer(
            self._settings,
            group_id=topics.topic(GROUP),
            auto_offset_reset="latest",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // 10,
            rebalance_timeout_ms=10_000,
        ) as self._member:
            self._service.report_not_ready("joining the consumer group")
            self._member.subscribe([topics.topic(LOADING)], listener=self)
            while True:
                await self._member.getmany(timeout_ms=200)
                try:
                    self._lease.check()
                except TimeoutError as error:
                    self._report(error)
                    await self._hand_over(self._service.consumer.not_ready)
                    return
                self._check_assignment()

    async def _find_topics(self) -> Topics:
        if not self._read_only:
            return await ensure_topics(self._settings)
        topics = await find_topics(self._settings)
        if missing := [name for name in WORKER_TOPICS if name not in topics.partition_counts]:
            raise TimeoutError(f"no worker has created {topics.topic(missing[0])} yet")
        return topics

    def _check_assignment(self) -> None:
        if self._owning and self._owning.done():
            self._owning.result()

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        await self._hand_over("rebalancing")

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        assert self._member
        partitions = list(assigned)
        self._member.pause(*partitions)
        await self._take_up([partition.partition for partition in partitions])

    async def _take_up(self, partitions: list[int]) -> None:
        await self._hand_over("restoring")
        self._ending = asyncio.Event()
        self._owning = asyncio.ensure_future(self._own(partitions, self._ending))

    async def _own(self, partitions: list[int], ending: asyncio.Event) -> None:
        service = self._service
        while not ending.is_set():
            try:
                topics = await self._find_topics()
                if service.successor:
                    service.suspend("reloading")
                    service.adopt(service.successor)
                    self._fingerprint = ""
                if not self._fingerprint:
                    self._fingerprint = await asyncio.to_thread(fingerprint, service.view.network)
                if self._read_only:
                    partitions = list(range(topics.partition_counts[LOADING]))
                async with open_admin(self._settings) as admin:
                    group = Group(admin, self._member, topics, partitions, self._fingerprint)
                    if partitions:
                        await self._run_assignment(topics, partitions, admin, group, ending)
                    else:
                        await self._stand_by(topics.home_count, group, ending)
            except BROKER_ERRORS as error:
                self._report(error)
                await asyncio.sleep(_RETRY_S)

    async def _run_assignment(
        self,
        topics: Topics,
        partitions: list[int],
        admin: AIOKafkaAdminClient,
        group: Group,
        ending: asyncio.Event,
    ) -> None:
        # With a reset policy, the consumer would pass over deleted messages in silence.
        reading = open_consumer(self._settings, auto_offset_reset="none")
        writing = nullcontext() if self._read_only else open_producer(self._settings)
        async with reading as consumer, writing as producer:
            self._last_error = ""
            clients = Clients(admin, consumer, producer)
            await Assignment(self._service, topics, partitions, clients, group, self._lease).run(
                ending
            )

    async def _stand_by(self, partition_count: int, group: Group, ending: asyncio.Event) -> None:
        for source in ("topics", "transactions"):
            self._service.finding_log.replace(source, [])
        self._service.take_up([], partition_count, np.zeros_like(self._service.view.owned_feeders))
        self._service.report_caught_up()
        log.info("There are more workers than partitions: standing by")
        while not (ending.is_set() or self._service.successor):
            self._service.report_progress({})
            self._service.finding_log.replace("workers", await group.compare())
            await asyncio.sleep(0.25)

    async def _hand_over(self, reason: str | None) -> None:
        """Ends the assignment. If it cannot save in time, the next owner has more to read."""
        owning, is_ready = self._owning, self._service.consumer.not_ready is None
        if owning and not owning.done():
            self._ending.set()
            await asyncio.wait([owning], timeout=_HANDOVER_S if is_ready else 0)
            owning.cancel()
            await asyncio.wait([owning])
        self._service.suspend(reason)
        if owning and (owning.cancelled() or not owning.exception()) and owning is self._owning:
            self._owning = None

    def _report(self, error: BaseException) -> None:
        fault = describe_failure(self._settings, error)
        self._service.report_not_ready(fault)
        if fault != self._last_error:
            log.warning("%s; trying again", fault)
        self._last_error = fault
