"""Reading partitions up to their present end, outside any consumer group, and their events."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from stream.events.batch import Batch
from stream.events.envelopes import unwrap_events
from stream.kafka.connection import REQUEST_TIMEOUT_S
from stream.runtime import feed_checks
from stream.runtime.service import Service

MOST_RECORDS_A_FETCH = 10_000

Fetched = tuple[TopicPartition, list[ConsumerRecord]]


async def read_to_end(
    consumer: AIOKafkaConsumer,
    partitions: Sequence[TopicPartition],
    starts: Mapping[TopicPartition, int] | None = None,
    stops: Mapping[TopicPartition, int] | None = None,
) -> AsyncIterator[Fetched]:
    """Raises TimeoutError rather than end early."""
    if not partitions:
        return
    consumer.assign(partitions)
    ends = stops or await consumer.end_offsets(partitions)
    positions = await consumer.beginning_offsets(partitions)
    for partition in partitions:
        start = (starts or {}).get(partition, 0)
        if positions[partition] < start <= ends[partition]:
            positions[partition] = start
        consumer.seek(partition, positions[partition])
    while behind := [part for part in partitions if positions[part] < ends[part]]:
        consumer.pause(*(part for part in partitions if part not in behind))
        before = dict(positions)
        async with asyncio.timeout(2 * REQUEST_TIMEOUT_S):
            while positions == before:
                fetched = await consumer.getmany(timeout_ms=200, max_records=MOST_RECORDS_A_FETCH)
                positions |= {part: await consumer.position(part) for part in behind}
                if fetched:
                    break
        for partition, records in fetched.items():
            yield partition, [record for record in records if record.offset < ends[partition]]


async def offsets_since(
    consumer: AIOKafkaConsumer, partitions: Sequence[TopicPartition], time_s: float
) -> dict[TopicPartition, int]:
    """Where the messages written at or after a time start."""
    ends = await consumer.end_offsets(partitions)
    found = await consumer.offsets_for_times(dict.fromkeys(partitions, int(max(time_s, 0) * 1000)))
    return {part: found[part].offset if found.get(part) else ends[part] for part in partitions}


def decode_records(service: Service, records: Sequence[ConsumerRecord], event_type: str) -> Batch:
    """The events of one topic's messages, with or without envelopes and framing."""
    messages, faults = unwrap_events([record.value or b"" for record in records])
    batch = service.decode(messages, event_type)
    if faults:  # the decoder has rejected these too, but for a vaguer reason
        batch.rejections = [faults.get(each.position, each) for each in batch.rejections]
        for timed in feed_checks.rejections(batch, messages, event_type):
            service.finding_log.record(*timed)
    return batch
