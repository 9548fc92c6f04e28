"""Pollers on a clock that the test moves, against the stand-in services."""

import asyncio
import json
import os
import time
from contextlib import AsyncExitStack

import pytest

from stream.feeds.poller import Clocks
from stream.feeds.polling import Pollers
from tests.support.weather_services import network_at, weather_services


@pytest.fixture
def services(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    with weather_services() as running:
        yield running


class Rig:
    """Drives pollers, and collects what they deliver."""

    def __init__(self, services, runner, stack):
        self.services, self.run, self._stack = services, runner.run, stack
        self.now_s = time.time()
        self.can_deliver = True

    def network(self, *names, at=((7.8, 48.4),), settings=None, **keys):
        feeds = [{"poll": name, "url": self.services.url} | keys for name in names]
        return network_at(at, feeds=feeds, **settings or {})

    def start(self, *names, **options):
        clocks = Clocks(lambda: self.now_s, lambda: self.now_s)
        self.pollers = Pollers(self.network(*names, **options), clocks)
        self.run(self._stack.enter_async_context(self.pollers))

    def poll(self, after_s=0):
        """The events that are delivered this much later."""
        self.now_s += after_s
        events = []

        async def deliver(messages):
            if not self.can_deliver:
                raise ConnectionError
            events.extend(map(json.loads, messages))

        self.run(self.pollers.poll_due(deliver))
        return events

    def wait_for_request_s(self, step_s=1):
        """How long it is until the service is asked again."""
        before, began_s = len(self.services.requests), self.now_s
        while len(self.services.requests) == before:
            assert self.now_s < began_s + 100_000
            self.poll(step_s)
        return self.now_s - began_s

    @property
    def down(self):
        return " ".join(str(f) for f in self.pollers.findings() if f.code == "feed_down")

    def metric(self, name):
        families = self.pollers.collect()
        [value] = (s.value for family in families for s in family.samples if s.name == name)
        return value


@pytest.fixture
def rig(services, monkeypatch):
    monkeypatch.setattr("stream.feeds.polling._LONGEST_WAIT_S", 120)  # a busy machine is slow
    with asyncio.Runner() as runner:
        stack = AsyncExitStack()
        yield Rig(services, runner, stack)
        runner.run(stack.aclose())
