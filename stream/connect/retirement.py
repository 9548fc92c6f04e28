"""Telling the workers that a feed is no longer expected."""

from riskcore.errors import InputError, Problem
from riskcore.wording import quoted
from stream.kafka import feed_status
from stream.kafka.connection import open_admin, open_consumer, open_producer
from stream.kafka.outbox import Outbox
from stream.kafka.reading import read_to_end
from stream.kafka.topic_admin import describe_topics
from stream.kafka.topics import FEEDS, Topics
from stream.settings import Kafka


async def retire(settings: Kafka, feed_ids: list[str]) -> None:
    """Raises InputError, and retires none, if the workers do not expect one of them."""
    async with open_admin(settings) as admin:
        topics = await describe_topics(admin, settings.topic_prefix, [FEEDS])
    expected = await _expected(settings, topics)
    if unknown := [name for name in feed_ids if name not in expected]:
        mend = f"Choose from {', '.join(expected)}" if expected else "Check --topic-prefix"
        message = f"The workers expect no feed {quoted(unknown[0])}"
        raise InputError(Problem(message, mend, field="--retire"))
    async with open_producer(settings) as producer:
        outbox = Outbox(producer)
        for key, value in map(feed_status.retirement, feed_ids):
            outbox.add(topics.keyed(FEEDS, key), key, value)
        await outbox.flush()


async def _expected(settings: Kafka, topics: Topics) -> list[str]:
    statuses = feed_status.FeedStatuses()
    if partitions := topics.partitions(FEEDS):
        async with open_consumer(settings) as consumer:
            consumer.assign(partitions)
            async for _, records in read_to_end(consumer, partitions):
                for record in records:
                    statuses.take(record.key or b"", record.value, 0.0, is_news=False)
    return statuses.feed_ids
