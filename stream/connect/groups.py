"""The consumer groups through which copies of `connect` share the work."""

import asyncio
import hashlib
import logging
import re
from collections.abc import Iterable
from contextlib import AbstractAsyncContextManager, suppress
from pathlib import Path

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, ConsumerRecord, TopicPartition

from stream.kafka.connection import (
    BROKER_ERRORS,
    REQUEST_TIMEOUT_S,
    describe_failure,
    open_consumer,
)
from stream.kafka.topic_admin import ensure_topics
from stream.kafka.topics import CONNECT_GROUP, FEEDS
from stream.settings import Feed, Kafka

log = logging.getLogger(__name__)

RETRY_S = 1.0


def feed_id(feed: Feed) -> str:
    """The same in every copy of a feed. One topic can carry several feeds."""
    if feed.poll:
        return f"poll-{feed.poll}"
    files = (re.sub(r"[^\w.-]", "_", Path(name).name) for name in (feed.mapping, feed.tags) if name)
    return ".".join([feed.topic or "", *files])


def feed_fingerprint(feed: Feed) -> str:
    """Copies with one id share the work, so they must agree on this too."""
    paths = (Path(name) for name in (feed.mapping, feed.tags) if name)
    contents = [path.read_bytes().splitlines() for path in paths if path.is_file()]
    return hashlib.sha256(repr((contents, sorted(feed.stations))).encode()).hexdigest()[:12]


def group_name(prefix: str, feed: Feed) -> str:
    """Each feed has its own group, so no copy is given messages that are meant for another feed."""
    return f"{prefix}.{CONNECT_GROUP}.{feed_id(feed)}"


def open_member(settings: Kafka, group: str) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
    session_ms = int(settings.session_timeout_s * 1000)
    return open_consumer(
        settings,
        group_id=group,
        session_timeout_ms=session_ms,
        heartbeat_interval_ms=session_ms // 10,
        rebalance_timeout_ms=10_000,
    )


async def fetch(member: AIOKafkaConsumer, most: int) -> dict[TopicPartition, list[ConsumerRecord]]:
    # While it joins its group, the consumer ignores its own time limit.
    async with asyncio.timeout(2 * REQUEST_TIMEOUT_S):
        fetched: dict[TopicPartition, list[ConsumerRecord]]
        fetched = await member.getmany(timeout_ms=200, max_records=most)
    return fetched


class Election(ConsumerRebalanceListener):  # type: ignore[misc]
    """The leader is the copy that is given the first partition of `FEEDS`. It reads nothing."""

    def __init__(self, settings: Kafka, group: str) -> None:
        self._settings, self._group = settings, group
        self._topic = f"{settings.topic_prefix}.{FEEDS}"
        self._member: AIOKafkaConsumer | None = None
        self.is_joined = self.is_leader = False
        self.fault = ""

    async def run(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            try:
                await ensure_topics(self._settings, [FEEDS])
                async with open_member(self._settings, self._group) as self._member:
                    self._member.subscribe([self._topic], listener=self)
                    while not stop.is_set():
                        await fetch(self._member, 1)
                        if self.is_joined and not self._member.partitions_for_topic(self._topic):
                            break  # it was deleted, so every copy would stand by
            except BROKER_ERRORS as error:
                self.fault = describe_failure(self._settings, error)
            self.is_joined = self.is_leader = False
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), RETRY_S)

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self.is_joined = self.is_leader = False

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        assert self._member
        partitions = list(assigned)
        self._member.pause(*partitions)
        self.is_joined, self.fault = True, ""
        self.is_leader = any(part.partition == 0 for part in partitions)
        log.info("%s in the group %s", "Polling" if self.is_leader else "Standing by", self._group)
