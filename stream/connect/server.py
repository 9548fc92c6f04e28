"""The metrics and health of one copy of `connect`, over HTTP."""

import errno
import logging
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import cast

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, ProcessCollector, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from riskcore.errors import InputError, Problem
from stream.connect.conversion import MAPPING_FAILED
from stream.connect.feeds import Feeds
from stream.engine.findings import Code
from stream.events.decoder import REJECTION_CODES
from stream.events.schemas import EVENT_TYPES
from stream.metrics.families import counters, gauge, gauges
from stream.runtime.service import Service
from stream.web.access import guard_reads
from stream.web.common import SERVICE

log = logging.getLogger(__name__)

DEFAULT_PORT = 6067
_PROCESS = ProcessCollector(namespace="gridrisk_connect", registry=None)
_CODES: tuple[Code, ...] = ("feed_down", "topic_reset", "rejected_reports")


class Scrape(Collector):
    """The names differ from the workers', so that no sum over both counts anything twice."""

    def __init__(self, feeds: Feeds) -> None:
        self._feeds = feeds

    def collect(self) -> Iterator[Metric]:
        yield from _PROCESS.collect()
        yield gauge("connect_ready", "1 while every feed is served.", not self._feeds.not_ready)
        found = Counter(dict.fromkeys(_CODES, 0))
        found.update(finding.code for finding in self._feeds.findings())
        samples = (((code,), count) for code, count in found.items())
        yield gauges("connect_findings", "What is wrong with the feeds now.", ("code",), samples)
        yield from self._of_topics()
        yield from self._of_pollers()

    def _of_topics(self) -> Iterator[Metric]:
        feeds, codes = self._feeds.topics, (*REJECTION_CODES, MAPPING_FAILED)
        read = [((feed.name,), feed.messages) for feed in feeds]
        yield counters("connect_messages", "Messages read and finished.", ("feed",), read)
        sent = [((feed.name, kind), feed.events[kind]) for feed in feeds for kind in EVENT_TYPES]
        yield counters("connect_events", "Events sent.", ("feed", "type"), sent)
        dead = [((feed.name, code), feed.dead_letters[code]) for feed in feeds for code in codes]
        yield counters("connect_dead_letters", "Dead letters sent.", ("feed", "reason"), dead)
        ignored = [((feed.name,), feed.ignored) for feed in feeds]
        yield counters("connect_ignored_values", "Values of unlisted tags.", ("feed",), ignored)
        lag = [((feed.name,), feed.source.lag) for feed in feeds]
        yield gauges("connect_lag_messages", "Messages not yet finished.", ("feed",), lag)
        last = [((feed.name,), feed.last_message_s) for feed in feeds]
        meaning = "When this copy last finished a message; 0 if it has not."
        yield gauges("connect_last_message_timestamp_seconds", meaning, ("feed",), last)

    def _of_pollers(self) -> Iterator[Metric]:
        leading = [((feed.name,), feed.election.is_leader) for feed in self._feeds.polled]
        yield gauges("connect_polling", "1 in the copy that polls a service.", ("feed",), leading)
        families: dict[str, Metric] = {}
        for feed in self._feeds.polled:
            for family in feed.pollers.collect():
                if families.setdefault(family.name, family) is not family:
                    families[family.name].samples += family.samples
        yield from families.values()


def _health(fault: str | None) -> web.Response:
    if fault:
        return web.json_response({"status": "failing", "reason": fault}, status=503)
    return web.json_response({"status": "ok"})


def _build_app(feeds: Feeds) -> web.Application:
    async def metrics(_: web.Request) -> web.Response:
        body = generate_latest(Scrape(feeds))
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def healthz(_: web.Request) -> web.Response:
        return _health(feeds.unhealthy)

    async def readyz(_: web.Request) -> web.Response:
        return _health(feeds.not_ready)

    app = web.Application(middlewares=[guard_reads])
    app[SERVICE] = cast(Service, feeds)  # the guard reads only its settings
    app.add_routes(web.get(f"/{each.__name__}", each) for each in (metrics, healthz, readyz))
    return app


@asynccontextmanager
async def serving(feeds: Feeds, port: int | None) -> AsyncIterator[str]:
    """Serves while the block runs, and yields the URL. Without `port`, any free one will do."""
    host = feeds.settings.server.host
    runner = web.AppRunner(_build_app(feeds), access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        for attempt in [DEFAULT_PORT, 0] if port is None else [port]:
            try:
                await web.TCPSite(runner, host, attempt).start()
                break
            except OSError as error:
                if port is not None or not attempt or error.errno != errno.EADDRINUSE:
                    message = f"Cannot listen on {host}:{attempt}: {error.strerror}"
                    raise InputError(Problem(message, "Choose another --port or --host")) from None
                log.warning("Port %d is taken, so a free one is used", attempt)
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
