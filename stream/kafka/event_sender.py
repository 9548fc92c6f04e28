"""Sending events to their topics: which are worth sending, and where each goes."""

import asyncio
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import msgspec
from aiokafka import TopicPartition

from riskcore.arrays import Ints
from riskcore.network.model import Network
from stream.events.batch import Batch
from stream.events.decoder import Decoder
from stream.events.files.chunks import RawChunk
from stream.events.validation import parse_object
from stream.kafka.connection import one_attempt, open_producer
from stream.kafka.outbox import Outbox
from stream.kafka.topic_admin import ensure_topics
from stream.kafka.topics import LOADING, Topics
from stream.settings import service_settings

_MOST_KEY_BYTES = 1000  # so that a long id cannot double a message's size


def publish(network: Network, chunks: Iterable[tuple[RawChunk, Batch]]) -> int:
    """Sends each event of which anything is usable, as it was written. Returns their number."""
    with one_attempt(service_settings(network.settings).kafka):
        return asyncio.run(_publish(network, chunks))


async def _publish(network: Network, chunks: Iterable[tuple[RawChunk, Batch]]) -> int:
    settings = service_settings(network.settings).kafka
    decoder, sent = Decoder(network), 0
    router = Router(network, Topics(settings.topic_prefix, {}))
    async with open_producer(settings) as producer:
        outbox = Outbox(producer)
        for chunk, batch in chunks:
            unusable = unusable_positions(decoder, chunk.messages, chunk.event_type, batch)
            messages = [m.strip() for at, m in enumerate(chunk.messages) if at not in unusable]
            events = list(map(parse_event, messages))
            types = [chunk.event_type or event["type"] for event in events]
            # A sender may be allowed only the topics that it writes.
            if missing := set(types) - set(router.topics.partition_counts):
                router = Router(network, await ensure_topics(settings, missing))
            for event_type, event, message in zip(types, events, messages, strict=True):
                outbox.add(*router.route(event_type, event), message)
            await outbox.flush()
            sent += len(messages)
    return sent


def unusable_positions(
    decoder: Decoder, messages: Sequence[bytes], event_type: str | None, batch: Batch
) -> set[int]:
    """The rejected messages, except frames and works that also name good devices."""
    positions = set()
    for position, code, _ in batch.rejections:
        alone = decoder.decode([messages[position]], event_type)
        if code == "future_time" or not (alone.readings or alone.reports):
            positions.add(position)
    return positions


def parse_event(message: bytes) -> Any:
    try:
        return msgspec.json.decode(message)
    except (msgspec.MsgspecError, ValueError):
        return parse_object(message)


class Router:
    """Chooses the topic, partition and key of each message."""

    def __init__(self, network: Network, topics: Topics) -> None:
        self._network, self.topics = network, topics

    @cached_property
    def _homes(self) -> Ints:
        return self.topics.homes(self._network)

    def route(self, event_type: str, event: Any) -> tuple[TopicPartition, bytes]:
        if event_type != LOADING:
            key = str(event.get("zone") or event.get("id") or event.get("device") or "").encode()
            key = key[:_MOST_KEY_BYTES]
            return self.topics.keyed(event_type, key), key
        # The worker forwards whatever part of a frame belongs elsewhere.
        index = self._network.device_index
        names = event.get("devices") or [event.get("device")]
        device = next((index[name] for name in names if name in index), 0)
        to = self.topics.partition(LOADING, int(self._homes[device]))
        return to, self._network.feeders[device].encode()
