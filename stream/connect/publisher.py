"""Sending to gridrisk's topics until the broker has acknowledged it."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import NamedTuple

from aiokafka import AIOKafkaProducer

from riskcore.network.model import Network
from stream.connect.conversion import Event
from stream.connect.groups import RETRY_S
from stream.kafka.connection import BROKER_ERRORS, describe_failure, open_producer
from stream.kafka.event_sender import Router
from stream.kafka.outbox import Outbox
from stream.kafka.topic_admin import ensure_connect_topics
from stream.settings import service_settings


class Keyed(NamedTuple):
    """A message that is not an event. Its key chooses the partition."""

    name: str  # of the topic, without the prefix
    key: bytes
    value: bytes | None


class Publisher:
    """A producer for one sender at a time, so that a feed that is refused holds up no other."""

    def __init__(self, network: Network) -> None:
        self._network, self._settings = network, service_settings(network.settings).kafka
        self._clients = AsyncExitStack()
        self._open: tuple[AIOKafkaProducer, Router] | None = None
        self.fault = ""  # why nothing can be sent now

    async def send(self, events: Sequence[Event] = (), others: Sequence[Keyed] = ()) -> None:
        """Returns only once all is acknowledged. A retry may repeat some, which does no harm."""
        while True:
            try:
                await self.send_once(events, others)
            except BROKER_ERRORS as error:
                self.fault = describe_failure(self._settings, error)
                await self.close()
                await asyncio.sleep(RETRY_S)
            else:
                self.fault = ""
                return

    async def send_once(self, events: Sequence[Event], others: Sequence[Keyed]) -> None:
        if not self._open:
            router = Router(self._network, await ensure_connect_topics(self._settings))
            producer = await self._clients.enter_async_context(open_producer(self._settings))
            self._open = producer, router
        producer, router = self._open
        outbox = Outbox(producer)
        for message, fields in events:
            outbox.add(*router.route(fields["type"], fields), message)
        for name, key, value in others:
            outbox.add(router.topics.keyed(name, key), key, value)
        await outbox.flush()

    async def close(self) -> None:
        self._open = None
        await self._clients.aclose()
