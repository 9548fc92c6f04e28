"""Sending event files to the topics."""

import asyncio
from collections.abc import Iterable

import msgspec

from riskcore.network.model import Network
from stream.events.batch import Batch
from stream.events.decoder import Decoder
from stream.events.files.chunks import RawChunk
from stream.events.schemas import EVENT_TYPES
from stream.events.validation import parse_object
from stream.kafka.connection import one_attempt, open_producer
from stream.kafka.outbox import Outbox
from stream.kafka.topics import LOADING, Topics, ensure_topics
from stream.settings import service_settings


def publish(network: Network, chunks: Iterable[tuple[RawChunk, Batch]]) -> int:
    """Sends each event of which anything is usable, as it was written. Returns their number."""
    with one_attempt(service_settings(network.settings).kafka):
        return asyncio.run(_publish(network, chunks))


async def _publish(network: Network, chunks: Iterable[tuple[RawChunk, Batch]]) -> int:
    settings = service_settings(network.settings).kafka
    topics = await ensure_topics(settings, EVENT_TYPES)
    router, sent = _Router(network, topics), 0
    async with open_producer(settings) as producer:
        outbox = Outbox(producer)
        for chunk, batch in chunks:
            unusable = router.unusable(chunk, batch)
            for position, message in enumerate(chunk.messages):
                if position not in unusable:
                    router.route(outbox, message.strip(), chunk.event_type)
                    sent += 1
            await outbox.flush()
    return sent


class _Router:
    """Chooses the topic, partition and key of each message."""

    def __init__(self, network: Network, topics: Topics) -> None:
        self._network, self._topics = network, topics
        self._homes = topics.homes(network)
        self._decoder = Decoder(network)

    def unusable(self, chunk: RawChunk, batch: Batch) -> set[int]:
        """The rejected messages, except frames and works that also name good devices."""
        positions = set()
        for position, code, _ in batch.rejections:
            alone = self._decoder.decode([chunk.messages[position]], chunk.event_type)
            if code == "future_time" or not (alone.readings or alone.reports):
                positions.add(position)
        return positions

    def route(self, outbox: Outbox, message: bytes, event_type: str | None) -> None:
        try:
            event = msgspec.json.decode(message)
        except (msgspec.MsgspecError, ValueError):
            event = parse_object(message)
        event_type = event_type or event["type"]
        if event_type != LOADING:
            key = str(event.get("zone") or event.get("id") or event.get("device") or "").encode()
            outbox.add(self._topics.keyed(event_type, key), key, message)
            return
        # The worker forwards whatever part of a frame belongs elsewhere.
        index = self._network.device_index
        names = event.get("devices") or [event.get("device")]
        device = next((index[name] for name in names if name in index), 0)
        to = self._topics.partition(LOADING, int(self._homes[device]))
        outbox.add(to, self._network.feeders[device].encode(), message)
