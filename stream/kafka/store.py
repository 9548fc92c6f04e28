"""Snapshots in the compacted state topic.

A snapshot is cut into pieces keyed `partition/snapshot id/index/count`. The pieces of older ones
are deleted only after all of a new one is acknowledged, so a whole one is always there.

A first start marks every partition of the topic before anything is published. So an empty
partition, beside published rows or alerts, has lost what it held.
"""

import uuid
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from aiokafka import AIOKafkaConsumer

from stream.kafka import formats
from stream.kafka.outbox import Outbox
from stream.kafka.progress import Offsets
from stream.kafka.reading import read_to_end
from stream.kafka.topics import ALERTS, RISK, STATE, Topics

_PIECE_BYTES = 512 << 10
_MARK = b"started"


class Store:
    """Loads and saves each partition's snapshot."""

    def __init__(self, topics: Topics, outbox: Outbox) -> None:
        self._topics, self._outbox = topics, outbox
        self._keys: dict[int, list[bytes]] = {}

    def follow(self, topics: Topics) -> None:
        """Saves to the state topic as it is now, which may be a new one."""
        self._topics = topics

    async def load(
        self, consumer: AIOKafkaConsumer, partitions: Sequence[int]
    ) -> dict[int, formats.Snapshot]:
        """The last whole snapshot of each partition that has one."""
        pieces: defaultdict[int, dict[bytes, bytes]] = defaultdict(dict)
        sources = sorted({self._topics.partition(STATE, number) for number in partitions})
        async for _, records in read_to_end(consumer, sources):
            for record in records:
                owner = (record.key or b"").partition(b"/")[0]
                if owner.isdigit() and record.value is None:
                    pieces[int(owner)].pop(record.key, None)
                elif owner.isdigit():
                    pieces[int(owner)][record.key] = record.value
        self._keys = {number: list(pieces[number]) for number in partitions}
        where = self._topics.topic(STATE)
        return {
            number: formats.decode(data, formats.Snapshot, where)
            for number in partitions
            if (data := _last_whole(pieces[number]))
        }

    async def is_lost(
        self, consumer: AIOKafkaConsumer, unsaved: Collection[int], ends: Offsets
    ) -> bool:
        """Whether partitions with no snapshot once had one. At a first start, sets the marks."""
        topics = self._topics
        if not any(ends[output] for output in topics.partitions(RISK, ALERTS)):
            for partition in topics.partitions(STATE):
                self._outbox.add(partition, _MARK, _MARK)
            await self._outbox.flush()
            return False
        # These are asked for after `ends`, so they include the marks of whoever has published.
        homes = list({topics.partition(STATE, n) for n in unsaved if n < topics.home_count})
        if not homes:
            return False
        oldest, newest = await consumer.beginning_offsets(homes), await consumer.end_offsets(homes)
        return any(oldest[home] == newest[home] for home in homes)

    async def save(self, snapshots: Mapping[int, formats.Snapshot]) -> None:
        outdated = {number: list(self._keys[number]) for number in snapshots}
        for number, snapshot in snapshots.items():
            data, name = formats.encode(snapshot), uuid.uuid4().hex
            starts = range(0, len(data), _PIECE_BYTES)
            for index, start in enumerate(starts):
                key = f"{number}/{name}/{index}/{len(starts)}".encode()
                self._keys[number].append(key)
                to = self._topics.partition(STATE, number)
                self._outbox.add(to, key, data[start : start + _PIECE_BYTES])
            await self._outbox.flush()
        for number, keys in outdated.items():
            for key in keys:
                self._outbox.add(self._topics.partition(STATE, number), key, None)
            del self._keys[number][: len(keys)]
        await self._outbox.flush()


def _last_whole(pieces: Mapping[bytes, bytes]) -> bytes | None:
    found: defaultdict[bytes, dict[int, bytes]] = defaultdict(dict)
    last = None
    for key, piece in pieces.items():
        _, name, index, count = key.split(b"/")
        found[name][int(index)] = piece
        if len(found[name]) == int(count):
            last = found[name]
    return b"".join(last[index] for index in sorted(last)) if last else None
