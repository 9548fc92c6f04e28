"""The Faust app that hosts a worker's services.

Events come through an aiokafka service rather than Faust agents. An agent handles one event at a
time, and commits the offset of an event that it failed on.
"""

import asyncio
import logging
from collections.abc import Awaitable
from typing import Any

import faust
import mode

from stream.kafka.connection import BROKER_ERRORS
from stream.kafka.feed_watch import FeedWatch
from stream.kafka.worker import Worker
from stream.runtime.service import Service


class _WorkerApp(faust.App):  # type: ignore[misc]
    """With no agents or tables, it needs none of Faust's own topics, clients or folders."""

    producer_only = True

    class BootStrategy(faust.App.BootStrategy):  # type: ignore[misc]
        """Starts neither Faust's Kafka clients nor its web server."""

        enable_kafka = False
        enable_web = False

    async def on_first_start(self) -> None:
        pass


def hush_abandoned_sends(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """The sends of an assignment that has ended fail later, with nobody waiting."""
    if not ("future" in context and isinstance(context.get("exception"), BROKER_ERRORS)):
        loop.default_exception_handler(context)


async def run_worker(service: Service, stop: asyncio.Event) -> None:
    """Runs until `stop` is set, or until reading or scoring fails; then raises that failure."""
    logging.getLogger(__name__).setLevel(logging.WARNING)  # Faust logs each start and stop here
    settings = service.settings.kafka
    app = _WorkerApp(settings.topic_prefix, broker=f"kafka://{settings.brokers}")
    asyncio.get_running_loop().set_exception_handler(hush_abandoned_sends)
    outcome: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def report(work: Awaitable[None]) -> None:
        try:
            await work
        except Exception as error:
            if not outcome.done():
                outcome.set_exception(error)
        if not outcome.done():
            outcome.set_result(None)

    @app.service
    class Scoring(mode.Service):  # type: ignore[misc]
        """Reads the topics, and scores at each tick."""

        async def on_start(self) -> None:
            self.add_future(report(Worker(service).run(stop)))
            self.add_future(report(FeedWatch(service).run()))
            self.add_future(report(service.keep_ticking()))

    async with app:
        await outcome
