"""The group's committed offsets. Each carries the fingerprint of the partition's owner.

So the workers can compare their networks and settings with no messages of their own, and what a
worker has said ends when the partition's next owner commits.
"""

import asyncio
import logging
import math
import time
from collections.abc import Sequence

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.structs import OffsetAndMetadata

from riskcore.wording import listed
from stream.engine.findings import Finding
from stream.kafka.connection import BROKER_ERRORS, describe, from_any_broker
from stream.kafka.progress import Offsets
from stream.kafka.topics import GROUP, LOADING, Topics

log = logging.getLogger(__name__)

_TIMEOUT_S = 2.0
# After a rebalance, every new owner has this long to state its fingerprint.
_SETTLING_S = 1.0


class Group:
    """One assignment's view of the workers' group. A read-only server is no `member`."""

    def __init__(
        self,
        admin: AIOKafkaAdminClient,
        member: AIOKafkaConsumer | None,
        topics: Topics,
        partitions: Sequence[int],
        fingerprint: str,
    ) -> None:
        self._admin, self._member, self._topics = admin, member, topics
        self._fingerprint = fingerprint
        self._own = {topics.partition(LOADING, n) for n in partitions} if member else set()
        self._committed: dict[TopicPartition, OffsetAndMetadata] = {}
        self._saved: dict[TopicPartition, int] = {}
        self._owns_all = len(partitions) >= topics.partition_counts[LOADING]
        self._agreed_at_s = math.inf  # in monotonic time
        self._is_first_look = True

    @property
    def agrees(self) -> bool:
        """Whether every partition's owner is known to have this network and these settings."""
        return self._owns_all or time.monotonic() >= self._agreed_at_s

    @property
    def once_saved(self) -> set[int]:
        """The partitions that have had a snapshot, since a commit only ever follows one."""
        return {partition.partition for partition in self._committed}

    async def commit(self, positions: Offsets) -> None:
        self._saved = {part: at for part, at in positions.items() if part in self._own}
        await self._commit(self._saved)

    async def compare(self) -> list[Finding]:
        """Reads the owners' fingerprints, and states this worker's where it is missing."""
        name, partitions = self._topics.topic(GROUP), self._topics.partitions(LOADING)
        try:
            async with asyncio.timeout(2 * _TIMEOUT_S):
                found = await from_any_broker(
                    lambda: self._admin.list_consumer_group_offsets(name, partitions=partitions)
                )
        except BROKER_ERRORS as error:
            log.debug("The group's offsets were not read: %s", describe(error))
            return self._findings()
        self._committed = {part: each for part, each in found.items() if each.offset >= 0}
        # A worker of an earlier release states nothing.
        if any(each.metadata not in ("", self._fingerprint) for each in self._committed.values()):
            self._agreed_at_s = math.inf
        else:
            wait_s = 0 if self._is_first_look else _SETTLING_S
            self._agreed_at_s = min(self._agreed_at_s, time.monotonic() + wait_s)
        self._is_first_look = False
        own = {part: each for part, each in self._committed.items() if part in self._own}
        offsets = {part: each.offset for part, each in own.items()} | self._saved
        if any(part not in own or own[part].metadata != self._fingerprint for part in offsets):
            await self._commit(offsets)
        return self._findings()

    def _findings(self) -> list[Finding]:
        others = {
            part.partition: each.metadata
            for part, each in self._committed.items()
            if part not in self._own and each.metadata not in ("", self._fingerprint)
        }
        if not others:
            return []
        tables, settings = self._fingerprint.split("/")
        differences = {
            "another network": any(not text.startswith(tables) for text in others.values()),
            "other settings": any(not text.endswith(settings) for text in others.values()),
        }
        what = " and ".join(name for name, differs in differences.items() if differs)
        message = (
            f"Another worker runs with {what} (partitions: {listed([*map(str, sorted(others))])}). "
            "Rows and alerts may be missing, outdated or in conflict."
        )
        mend = "Give every worker the same files and settings, and reload it."
        return [Finding("workers_differ", message, mend)]

    async def _commit(self, offsets: Offsets) -> None:
        assert self._member
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                await self._member.commit(
                    {part: OffsetAndMetadata(at, self._fingerprint) for part, at in offsets.items()}
                )
        except BROKER_ERRORS as error:
            log.debug("Offsets were not committed: %s", describe(error))
