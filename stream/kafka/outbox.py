"""Messages gathered into batches, then sent and acknowledged together."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.producer.message_accumulator import BatchBuilder

from stream.kafka.connection import BATCH_BYTES, REQUEST_TIMEOUT_S

Headers = Sequence[tuple[str, bytes]]


class Outbox:
    """Messages that wait for the next flush, by partition."""

    def __init__(
        self, producer: AIOKafkaProducer | None, may_send: Callable[[], None] = lambda: None
    ) -> None:
        """Without a producer, it drops what it is given. `may_send` raises to forbid a send."""
        self._may_send = may_send
        self._producer = producer
        self._batches: defaultdict[TopicPartition, list[BatchBuilder]] = defaultdict(list)
        # The offset after each partition's last acknowledged message.
        self.acknowledged: dict[TopicPartition, int] = {}

    def add(
        self, to: TopicPartition, key: bytes | None, value: bytes | None, headers: Headers = ()
    ) -> None:
        if self._producer is None:
            return
        batches, headers = self._batches[to], list(headers)
        # A large message gets a batch of its own, so no batch passes the broker's size limit.
        if batches and len(value or b"") > BATCH_BYTES:
            batches[-1].close()
        while not (
            batches and batches[-1].append(timestamp=None, key=key, value=value, headers=headers)
        ):
            batches.append(self._producer.create_batch())

    async def flush(self) -> None:
        """Returns once all is acknowledged."""
        if not self._batches:
            return
        batches, self._batches = self._batches, defaultdict(list)
        results = await asyncio.gather(
            *(self._send(to, part) for to, part in batches.items()), return_exceptions=True
        )
        for to, result in zip(batches, results, strict=True):
            if isinstance(result, BaseException):
                raise result
            self.acknowledged[to] = result

    async def _send(self, to: TopicPartition, batches: list[BatchBuilder]) -> int:
        assert self._producer
        end = 0
        for batch in batches:
            self._may_send()
            batch.close()
            async with asyncio.timeout(2 * REQUEST_TIMEOUT_S):
                sent = await self._producer.send_batch(batch, to.topic, partition=to.partition)
                end = (await sent).offset + batch.record_count()
        return end
