"""Past events from the topics, for replay. It joins no group and commits nothing."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Iterator

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from riskcore.errors import InputError, Problem
from riskcore.times import HOUR_S
from stream.events.envelopes import unwrap_events
from stream.events.files.chunks import RawChunk
from stream.events.schemas import EVENT_TYPES
from stream.kafka.connection import one_attempt, open_consumer
from stream.kafka.reading import offsets_since, read_to_end
from stream.kafka.topic_admin import find_topics
from stream.kafka.topics import LOADING
from stream.settings import Kafka, ServiceSettings

log = logging.getLogger(__name__)


def read_topics(settings: ServiceSettings, since_s: float) -> Iterator[RawChunk]:
    """All that can matter from `since_s` on. A late arrival can be anywhere, so it reads on to
    the end of every topic."""
    with one_attempt(settings.kafka), asyncio.Runner() as runner:
        chunks = _read(settings, since_s)

        async def following() -> RawChunk | None:
            return await anext(chunks, None)

        while chunk := runner.run(following()):
            yield chunk


async def _read(settings: ServiceSettings, since_s: float) -> AsyncGenerator[RawChunk]:
    topics = await find_topics(settings.kafka)
    partitions = topics.partitions(*EVENT_TYPES)
    if not partitions:
        message = f"Kafka at {settings.kafka.brokers} has no topic such as {topics.topic(LOADING)}"
        raise InputError(Problem(message, "Check --topic-prefix"))
    async with open_consumer(settings.kafka) as consumer:
        await _warn_of_open_transactions(settings.kafka, consumer, partitions)
        starts = {}
        if since_s and (loading := topics.partitions(LOADING)):
            # A reading may be written this long before the last moment at which it holds.
            # Every other topic is read whole, so the holds of weather need no lead.
            events = settings.events
            lead_h = max(events.loading_hold_h, events.on_change_hold_h) + events.max_future_h
            consumer.assign(loading)
            starts = await offsets_since(consumer, loading, since_s - lead_h * HOUR_S)
        async for partition, records in read_to_end(consumer, partitions, starts):
            yield _chunk(partition, records, topics.name(partition.topic))


def _chunk(partition: TopicPartition, records: list[ConsumerRecord], event_type: str) -> RawChunk:
    origin = f"{partition.topic}[{partition.partition}]"
    messages, faults = unwrap_events([record.value or b"" for record in records])
    offsets = [record.offset for record in records]
    rejected = [
        (code, Problem(reason, file=f"{origin}, offset {offsets[position]}"))
        for position, code, reason in faults.values()
    ]
    if faults:
        messages = [message for at, message in enumerate(messages) if at not in faults]
        offsets = [offset for at, offset in enumerate(offsets) if at not in faults]
    return RawChunk(messages, event_type, origin, offsets, rejected)


async def _warn_of_open_transactions(
    settings: Kafka, consumer: AIOKafkaConsumer, partitions: list[TopicPartition]
) -> None:
    async with open_consumer(settings, isolation_level="read_uncommitted") as unfiltered:
        written = await unfiltered.end_offsets(partitions)
    ends = await consumer.end_offsets(partitions)
    for topic in sorted({part.topic for part in partitions if ends[part] < written[part]}):
        log.warning(
            "warning: A producer's open transaction holds back %s: its newer events are left out.",
            topic,
        )
