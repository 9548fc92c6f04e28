"""The topics: their names, and which partition a feeder belongs to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from aiokafka import TopicPartition
from aiokafka.partitioner import murmur2

from riskcore.arrays import Ints
from riskcore.network.model import Network
from stream.events.schemas import EVENT_TYPES

LOADING = "loading"
RISK, ALERTS, DEAD_LETTER = "risk", "alerts", "dead-letter"
FORWARDED, STATE, CLOCK = "internal.forwarded", "internal.state", "internal.clock"
REPORT_TYPES = tuple(name for name in EVENT_TYPES if name != LOADING)
WORKER_TOPICS = (*EVENT_TYPES, RISK, ALERTS, DEAD_LETTER, FORWARDED, STATE, CLOCK)
GROUP = "workers"
# Only `gridrisk connect` creates this topic. Workers follow it if it exists.
FEEDS = "internal.feeds"
CONNECT_TOPICS = (*EVENT_TYPES, DEAD_LETTER, FEEDS)
CONNECT_GROUP = "connect"


@dataclass(frozen=True)
class Topics:
    """The topics that exist, by their names without the prefix."""

    prefix: str
    partition_counts: Mapping[str, int]
    ids: Mapping[str, str] = field(default_factory=dict)  # where the broker gives them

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
