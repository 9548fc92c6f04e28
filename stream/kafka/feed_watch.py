"""Follows what `gridrisk connect` says of its feeds, apart from any assignment.

The topic is optional. A worker that does not find it, or may not see it, says nothing.
"""

import asyncio
import time

from aiokafka import AIOKafkaConsumer
from aiokafka.admin import AIOKafkaAdminClient

from stream.engine.findings import Finding
from stream.kafka.connection import (
    BROKER_ERRORS,
    REQUEST_TIMEOUT_S,
    describe,
    open_admin,
    open_consumer,
)
from stream.kafka.feed_status import FeedStatuses
from stream.kafka.reading import read_to_end
from stream.kafka.topic_admin import check_settings, describe_topics
from stream.kafka.topics import FEEDS, Topics
from stream.runtime.service import Service

_LONGEST_CHECK_S = 5.0


class FeedWatch:
    """Keeps the feeds' findings in the service's list."""

    def __init__(self, service: Service) -> None:
        self._log, self._settings = service.finding_log, service.settings.kafka
        self._check_s = min(4 * service.settings.server.tick_s, _LONGEST_CHECK_S)
        self._statuses = FeedStatuses()
        self._is_unread = False  # the topic was found, and has not been read since

    async def run(self) -> None:
        while True:
            try:
                async with open_admin(self._settings) as admin:
                    while True:
                        await self._follow(admin)
                        await asyncio.sleep(self._check_s)
            except BROKER_ERRORS as error:
                if self._is_unread:
                    self._log.replace("feeds topic", [self._unread(error)])
                self._show()
                await asyncio.sleep(self._check_s)

    async def _follow(self, admin: AIOKafkaAdminClient) -> None:
        """Returns once the topic is missing or is no longer the same, or reading has stalled."""
        topics = await self._find(admin)
        partitions, statuses = topics.partitions(FEEDS), FeedStatuses()
        self._is_unread = bool(partitions)
        if not partitions:
            self._statuses = statuses
            self._log.replace("feeds topic", [])
            self._show()
            return
        async with open_consumer(self._settings, fetch_max_wait_ms=500) as consumer:
            consumer.assign(partitions)
            async with asyncio.timeout(REQUEST_TIMEOUT_S):
                ends = await consumer.end_offsets(partitions)
            async for _, records in read_to_end(consumer, partitions, stops=ends):
                for record in records:
                    statuses.take(record.key or b"", record.value, time.monotonic(), is_news=False)
            consumer.resume(*partitions)
            for partition, end in ends.items():
                consumer.seek(partition, end)
            self._statuses, self._is_unread = statuses, False
            # A consumer can stall without an error. By now it must have reached the earlier ends.
            while all([await consumer.position(part) >= end for part, end in ends.items()]):
                async with asyncio.timeout(REQUEST_TIMEOUT_S):
                    ends = await consumer.end_offsets(partitions)
                found = await check_settings(admin, topics)
                self._log.replace("feeds topic", (f for f in found if f.severity == "warning"))
                until_s = time.monotonic() + self._settings.stall_timeout_s / 2
                while time.monotonic() < until_s:
                    await self._read_news(consumer)
                    if await self._find(admin) != topics:
                        return

    async def _read_news(self, consumer: AIOKafkaConsumer) -> None:
        self._show()
        await asyncio.sleep(self._check_s / 4)
        for records in (await consumer.getmany(timeout_ms=500)).values():
            for record in records:
                self._statuses.take(record.key or b"", record.value, time.monotonic(), is_news=True)

    async def _find(self, admin: AIOKafkaAdminClient) -> Topics:
        return await describe_topics(admin, self._settings.topic_prefix, [FEEDS])

    def _show(self) -> None:
        self._log.replace("feeds", self._statuses.findings(time.monotonic()))

    def _unread(self, error: BaseException) -> Finding:
        topic = f"{self._settings.topic_prefix}.{FEEDS}"
        message = f"The topic {topic} cannot be read ({describe(error)}), so a feed may be down."
        return Finding("feed_down", message, "Allow what `gridrisk topics` lists.", topic)
