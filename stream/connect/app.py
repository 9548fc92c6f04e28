"""Runs the feeds as a Faust app: a topic and an agent for each source, and timers for the rest."""

import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from functools import wraps
from typing import Any

from stream.connect.feeds import Feeds
from stream.connect.server import serving
from stream.connect.transport import ConnectApp
from stream.kafka.app import hush_abandoned_sends

log = logging.getLogger(__name__)

_TIMER_S = 0.5
_STOP_S = 4.0

Work = Callable[..., Awaitable[None]]


class _Ending:
    """A signal stops the app. So does an exception, after which Faust would skip messages."""

    def __init__(self) -> None:
        self.stop = asyncio.Event()
        self.error: Exception | None = None

    def guard(self, work: Work) -> Work:
        @wraps(work)
        async def guarded(*arguments: Any) -> None:
            try:
                await work(*arguments)
            except Exception as error:
                self.error = self.error or error
                self.stop.set()
                await asyncio.Event().wait()

        return guarded

    def start(self, work: Work, *arguments: Any) -> asyncio.Future[None]:
        return asyncio.ensure_future(self.guard(work)(*arguments))


async def run(feeds: Feeds, port: int | None) -> None:
    """Runs until a signal, or until something fails that trying again could not correct."""
    loop, ending = asyncio.get_running_loop(), _Ending()
    loop.set_exception_handler(hush_abandoned_sends)
    with suppress(NotImplementedError):  # Windows has only KeyboardInterrupt
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, ending.stop.set)
    async with AsyncExitStack() as stack:
        url = await stack.enter_async_context(serving(feeds, port))
        log.info("Connecting %s; metrics at %s/metrics", ", ".join(f.name for f in feeds.all), url)
        stack.push_async_callback(_close_publishers, feeds)
        await stack.enter_async_context(feeds.unwrapper)
        for polled in feeds.polled:
            await stack.enter_async_context(polled.pollers)
        app = await stack.enter_async_context(_build_app(feeds, ending))
        members = [ending.start(feed.election.run, ending.stop) for feed in feeds.polled]
        members += [
            ending.start(feed.source.run, app.consumer.deliver, ending.stop)
            for feed in feeds.topics
        ]
        await ending.stop.wait()
        # The agents still run, so the sources can commit what they had handed out.
        await asyncio.wait(members, timeout=_STOP_S)
        for member in members:
            member.cancel()
        await asyncio.wait(members, timeout=_STOP_S)
    if ending.error:
        raise ending.error


def _build_app(feeds: Feeds, ending: _Ending) -> ConnectApp:
    for name in ("faust", "mode", ConnectApp.__module__):
        logging.getLogger(name).setLevel(logging.ERROR)  # each start, stop and late timer
    app = ConnectApp(feeds.prefix, {feed.name: feed.source for feed in feeds.topics})
    for feed in feeds.topics:
        app.agent(app.topic(feed.name), name=feed.name)(ending.guard(feed.agent))

    async def log_findings() -> None:
        feeds.findings()

    for timer in (feeds.heartbeat, log_findings, *(feed.timer for feed in feeds.polled)):
        app.timer(_TIMER_S)(ending.guard(timer))
    return app


async def _close_publishers(feeds: Feeds) -> None:
    await asyncio.gather(feeds.publisher.close(), *(feed.publisher.close() for feed in feeds.all))
