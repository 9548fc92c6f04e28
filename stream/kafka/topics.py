"""The topics: their names, their creation, and which partition a feeder belongs to."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import (
    InvalidConfigurationError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    for_code,
)
from aiokafka.partitioner import murmur2

from riskcore.arrays import Ints
from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from stream.events.schemas import EVENT_TYPES
from stream.kafka.connection import REQUEST_TIMEOUT_S, open_admin
from stream.settings import Kafka

LOADING = "loading"
RISK, ALERTS, DEAD_LETTER = "risk", "alerts", "dead-letter"
FORWARDED, STATE, CLOCK = "internal.forwarded", "internal.state", "internal.clock"
REPORT_TYPES = tuple(name for name in EVENT_TYPES if name != LOADING)
WORKER_TOPICS = (*EVENT_TYPES, RISK, ALERTS, DEAD_LETTER, FORWARDED, STATE, CLOCK)

_FOR_EVER = {"retention.ms": "-1"}
# Small segments let the cleaner keep up, so a new worker has little to read.
_COMPACT = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 << 20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.2",
}
# Inputs are never compacted: that keeps the last arrival, not the latest event, and needs keys.
_CONFIGS: dict[str, dict[str, str]] = {
    "switching": _FOR_EVER,
    "construction": _FOR_EVER,
    "outage": _FOR_EVER,
    RISK: _COMPACT,
    STATE: _COMPACT,
    CLOCK: _COMPACT,
}
_AS_MANY_AS_LOADING = (RISK, FORWARDED, STATE)


@dataclass(frozen=True)
class Topics:
    """The topics that exist, by their names without the prefix."""

    prefix: str
    partition_counts: Mapping[str, int]

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def name(self, topic: str) -> str:
        return topic[len(self.prefix) + 1 :]

    def partition(self, name: str, number: int) -> TopicPartition:
        return TopicPartition(self.topic(name), number % self.partition_counts[name])

    def partitions(self, *names: str) -> list[TopicPartition]:
        counts = self.partition_counts
        return [self.partition(name, n) for name in names for n in range(counts.get(name, 0))]

    @property
    def all_partitions(self) -> list[TopicPartition]:
        return self.partitions(*self.partition_counts)

    def keyed(self, name: str, key: bytes) -> TopicPartition:
        return self.partition(name, key_hash(key) if self.partition_counts[name] > 1 else 0)

    @property
    def home_count(self) -> int:
        """How many partitions own feeders. Partitions added to `loading` later only forward."""
        return self.partition_counts.get(FORWARDED) or self.partition_counts[LOADING]

    def feeder_homes(self, network: Network) -> Ints:
        """Each feeder's home partition: the one that Java's partitioner gives its name."""
        return key_hashes([name.encode() for name in network.feeders.names]) % self.home_count

    def homes(self, network: Network) -> Ints:
        """Each device's partition."""
        return self.feeder_homes(network)[network.feeders.codes]


def key_hash(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF


def key_hashes(keys: Sequence[bytes]) -> Ints:
    """`key_hash` of many keys at once: MurmurHash2 with Kafka's seed."""
    multiplier = np.uint32(0x5BD1E995)
    lengths = np.fromiter(map(len, keys), np.uint32, len(keys))
    width = int(lengths.max(initial=0)) // 4 + 1
    words = np.array(keys, dtype=f"S{4 * width}").view("<u4").reshape(len(keys), width)
    hashes = np.uint32(0x9747B28C) ^ lengths
    for place in range(width - 1):
        word = words[:, place] * multiplier
        mixed = (hashes * multiplier) ^ ((word ^ (word >> 24)) * multiplier)
        hashes = np.where(lengths // 4 > place, mixed, hashes)
    tail = words[np.arange(len(keys)), lengths // 4]
    hashes = np.where(lengths % 4, (hashes ^ tail) * multiplier, hashes)
    hashes = (hashes ^ (hashes >> 13)) * multiplier
    positive: Ints = ((hashes ^ (hashes >> 15)) & 0x7FFFFFFF).astype(np.int64)
    return positive


async def find_topics(settings: Kafka) -> Topics:
    async with open_admin(settings) as admin:
        return await _describe(admin, settings.topic_prefix)


async def ensure_topics(settings: Kafka, names: Iterable[str] = WORKER_TOPICS) -> Topics:
    """Creates those that are missing, and leaves the others as they are."""
    async with open_admin(settings) as admin, asyncio.timeout(2 * REQUEST_TIMEOUT_S):
        topics = await _describe(admin, settings.topic_prefix)
        # Loading comes first, since others take its number of partitions.
        for wanted in ([LOADING], list(names)):
            missing = [name for name in wanted if name not in topics.partition_counts]
            if missing:
                await _create(admin, settings, topics, missing)
            while any(name not in topics.partition_counts for name in missing):
                await asyncio.sleep(0.05)
                topics = await _describe(admin, settings.topic_prefix)
    if topics.home_count > topics.partition_counts[LOADING]:
        message = f"{topics.topic(LOADING)} has fewer partitions than {topics.topic(FORWARDED)}"
        raise InputError(Problem(message, f"Give it at least {topics.home_count}"))
    return topics


async def _describe(admin: AIOKafkaAdminClient, prefix: str) -> Topics:
    # Asking for topics by name would make a broker create them with its own defaults.
    names = {f"{prefix}.{name}": name for name in WORKER_TOPICS}
    counts = {
        names[topic["topic"]]: len(topic["partitions"])
        for topic in await admin.describe_topics()
        if topic["topic"] in names and topic["partitions"]
    }
    return Topics(prefix, counts)


async def _create(
    admin: AIOKafkaAdminClient, settings: Kafka, topics: Topics, names: list[str], tune: bool = True
) -> None:
    partitions = topics.partition_counts.get(LOADING, settings.partitions)
    wanted = []
    for name in names:
        configs = _CONFIGS.get(name, {})
        topic = NewTopic(
            topics.topic(name),
            partitions if name in (LOADING, *_AS_MANY_AS_LOADING) else 1,
            replication_factor=1,
            topic_configs={k: v for k, v in configs.items() if tune or k == "cleanup.policy"},
        )
        # NewTopic refuses -1, the broker's default, which the protocol allows.
        topic.replication_factor = settings.replication_factor
        wanted.append(topic)
    for topic_name, code, *detail in (await admin.create_topics(wanted)).topic_errors:
        error = for_code(code)
        if tune and error in (PolicyViolationError, InvalidConfigurationError):
            await _create(admin, settings, topics, [topics.name(topic_name)], tune=False)
        elif code and error is not TopicAlreadyExistsError:
            raise error(f"cannot create {topic_name}: {' '.join(map(str, detail))}")
