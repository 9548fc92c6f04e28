"""The weather services that the settings ask to have polled."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Self

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.wording import quoted, suggestion
from stream.engine.findings import Finding
from stream.feeds.area import Area
from stream.feeds.poller import Clocks, Deliver, Poller
from stream.feeds.selection import Selector
from stream.feeds.sources import SOURCES, Source
from stream.settings import Feed, service_settings

_REAL_CLOCKS = Clocks(time.time, time.monotonic)
# A slower poll goes on in the background, so that it does not hold up the other services.
_LONGEST_WAIT_S = 10.0


def with_polls(network: Network, names: Iterable[str]) -> Network:
    """Adds a feed for each `--poll NAME`, unless the settings already have one of that name."""
    settings = service_settings(network.settings)
    feeds = list(settings.feeds)
    for name in names:
        if name not in SOURCES:
            mend = f"{suggestion(name, SOURCES)}Choose from {', '.join(SOURCES)}"
            raise InputError(Problem(f"There is no poller {quoted(name)}", mend, field="--poll"))
        if all(feed.poll != name for feed in feeds):
            feeds.append(Feed.model_validate({"poll": name}))
    if len(feeds) == len(settings.feeds):
        return network
    return replace(network, settings=settings.model_copy(update={"feeds": tuple(feeds)}))


def sources_of(network: Network) -> list[Source]:
    """Raises InputError if a feed cannot work for this network. Nothing is contacted."""
    settings = service_settings(network.settings)
    if not any(feed.poll for feed in settings.feeds):
        return []
    area = Area(network, settings.events.station_range_km)
    if area.is_empty:
        message = "Weather is polled by longitude and latitude, and this network has none"
        mend = "Give nodes.csv the columns lon and lat, or send weather by zone and poll nothing"
        raise InputError(Problem(message, mend))
    return [SOURCES[feed.poll](feed, area) for feed in settings.feeds if feed.poll]


class Pollers(Collector):
    """The pollers of a network's `[[feeds]]`. Nothing is asked until `poll_due` is called."""

    def __init__(self, network: Network, clocks: Clocks = _REAL_CLOCKS) -> None:
        self._clocks = clocks
        # One that is taken out of the settings stays known, with any wait that it was asked for.
        self._known: dict[tuple[object, str], Poller] = {}
        self._active: list[Poller] = []
        self._running: dict[Poller, asyncio.Task[None]] = {}
        self.adopt(network)

    def adopt(self, network: Network) -> None:
        """Continues with another network or other feeds. After an InputError, the old ones stay."""
        planned = [(source, Selector(network, source)) for source in sources_of(network)]
        self._active = []
        for source, selector in planned:
            if (key := (source.feed.poll, source.base_url)) in self._known:
                self._known[key].adopt(source, selector)
            else:
                self._known[key] = Poller(source, selector, self._clocks)
            self._active.append(self._known[key])
        for poller in self._running.keys() - self._active:
            self._running[poller].cancel()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._running.values():
            task.cancel()
        await asyncio.gather(*self._running.values(), return_exceptions=True)
        for poller in self._known.values():
            await poller.client.close()

    async def poll_due(self, deliver: Deliver) -> None:
        """Call this about once a second. Events for which `deliver` raises are offered again."""
        started = []
        for poller in self._active:
            if poller.is_due and (poller not in self._running or self._running[poller].done()):
                self._running[poller] = asyncio.ensure_future(poller.run(deliver))
                started.append(self._running[poller])
        if started:
            await asyncio.wait(started, timeout=_LONGEST_WAIT_S)

    def findings(self) -> list[Finding]:
        return [finding for poller in self._active for finding in poller.findings()]

    def collect(self) -> Iterator[Metric]:
        if not self._active:
            return
        polls, errors, events = (
            CounterMetricFamily(f"gridrisk_{name}", meaning, labels=["feed"])
            for name, meaning in (
                ("polls", "Polls of a weather service."),
                ("poll_errors", "Polls that failed, in whole or in part."),
                ("polled_events", "Events delivered by a poller."),
            )
        )
        succeeded = GaugeMetricFamily(
            "gridrisk_poll_last_success_timestamp_seconds",
            "When a poll last succeeded in whole; 0 if none has.",
            labels=["feed"],
        )
        for poller in self._active:
            labels = [str(poller.source.feed.poll)]
            polls.add_metric(labels, poller.polls)
            errors.add_metric(labels, poller.polling.total_failures)
            events.add_metric(labels, poller.delivered_events)
            succeeded.add_metric(labels, poller.polling.succeeded_s or 0.0)
        yield from (polls, errors, events, succeeded)
