"""The Faust app of `connect`, and the consumer that feeds its topics.

Faust's own consumer cannot be used. It reads aborted transactions, has one group for all topics,
counts a message that it has dropped as finished, and does not stop while the broker is away.
"""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any

import faust
import mode
from aiokafka import ConsumerRecord, TopicPartition
from faust.types.tuples import TP, ConsumerMessage

from stream.connect.source import MOST_PENDING_MESSAGES, Source


class Consumer(mode.Service):  # type: ignore[misc]
    """Gives the sources' messages to Faust's topics, and the agents' acks to the sources."""

    def __init__(self, app: "ConnectApp", sources: Mapping[str, Source]) -> None:
        super().__init__()
        self._app, self._sources = app, sources
        self._known: set[TP] = set()
        self._subscribed = asyncio.Event()
        self.unacked = self._unacked_messages = set[ConsumerMessage]()  # Faust's streams add to it

    async def subscribe(self, topics: Iterable[str]) -> None:
        self._app.flow_control.resume()
        self._subscribed.set()

    async def deliver(self, partition: TopicPartition, records: list[ConsumerRecord]) -> None:
        await self._subscribed.wait()
        tp, topics = TP(*partition), self._app.topics
        if tp not in self._known:
            self._known.add(tp)
            await topics.on_partitions_assigned(self._known)
        for record in records:
            message = ConsumerMessage.from_message(record, tp)
            message.generation_id = self._app.consumer_generation_id
            await topics.on_message(message)

    def ack(self, message: ConsumerMessage) -> bool:
        message.acked = True
        self.unacked.discard(message)
        self._sources[message.topic].finish(len(message.value or b""))
        return True

    def on_buffer_full(self, tp: TP) -> None:
        """A source pauses by itself before a buffer is full."""

    def on_buffer_drop(self, tp: TP) -> None:
        """See `on_buffer_full`."""


class ConnectApp(faust.App):  # type: ignore[misc]
    """Runs agents, topics and timers. It has no tables, web server, folders or internal topics."""

    class BootStrategy(faust.App.BootStrategy):  # type: ignore[misc]
        """Starts only the agents and the conductor, which leads messages to them."""

        def server(self) -> list[Any]:
            return [self.app.agents, self.app.topics]

    def __init__(self, name: str, sources: Mapping[str, Source]) -> None:
        super().__init__(
            name,
            env={},  # Faust's environment variables are not gridrisk's settings
            key_serializer="raw",
            value_serializer="raw",
            stream_buffer_maxsize=2 * MOST_PENDING_MESSAGES,
        )
        self.consumer = Consumer(self, sources)

    def on_init_dependencies(self) -> list[Any]:
        """Leaves out Faust's monitor, which costs time for each message."""
        return list(self.boot_strategy.server())

    async def on_first_start(self) -> None:
        self.tables._tables_registered.set()  # the conductor waits for it

    async def on_stop(self) -> None:
        """The sources have committed and closed already."""
