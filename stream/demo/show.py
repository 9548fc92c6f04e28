"""Plays the storm through the real service, faster than real time."""

import asyncio
import logging
import signal
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime

from rich.console import Console, Group
from rich.live import Live

from riskcore.errors import InputError
from riskcore.network.model import Network
from riskcore.times import HOUR_S
from stream.demo.screen import screen
from stream.demo.storm import CYCLE_S, LAST_PEAK_H, Storm
from stream.runtime import finding_log
from stream.runtime.service import Service
from stream.settings import service_settings
from stream.web.plans import SharedPlan
from stream.web.server import serving

# A fixed day, so that devices have the same ages and risks in every run.
START_S = datetime(2025, 10, 21, 12, tzinfo=UTC).timestamp()
SPEED = CYCLE_S / 120
UNATTENDED_S = 3.0
FRAME_S = 0.25


async def run(
    network: Network, console: Console, *, duration_s: float | None, live: bool, any_port: bool
) -> None:
    """Serve and play until the time is up or a signal comes, then print the last ranking."""
    speed = SPEED
    if duration_s is None and not live:
        duration_s, speed = UNATTENDED_S, LAST_PEAK_H * HOUR_S / UNATTENDED_S
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # Windows
            asyncio.get_running_loop().add_signal_handler(number, stop.set)

    # The screen shows the storm's findings, and their log lines would break it up.
    logging.getLogger(finding_log.__name__).setLevel(logging.ERROR)
    storm, plan = Storm(network), SharedPlan()
    async with AsyncExitStack() as stack:
        try:
            service, url = await _serve(stack, network, storm)
        except InputError:
            if not any_port:
                raise
            service, url = await _serve(stack, _on_free_port(network), storm)
        Console(stderr=True).print(f"Serving the demo at {url}", markup=False, soft_wrap=True)
        display = Live(console=console, auto_refresh=False, screen=True)

        async def picture(url: str | None = None) -> Group:
            faults = await plan.answer(lambda: service.view)
            return screen(service.view, storm, faults, console, url)

        async def draw() -> None:
            if live:
                display.update(await picture(url), refresh=True)

        if live:
            stack.enter_context(display)
        await _play(service, storm, speed, duration_s, stop, draw)
    console.print(await picture())


async def _serve(stack: AsyncExitStack, network: Network, storm: Storm) -> tuple[Service, str]:
    service = Service(network)
    _move(service, storm, START_S - 1, START_S)
    return service, await stack.enter_async_context(serving(service))


def _on_free_port(network: Network) -> Network:
    settings = service_settings(network.settings)
    server = settings.server.model_copy(update={"port": 0})
    return replace(network, settings=settings.model_copy(update={"server": server}))


async def _play(
    service: Service,
    storm: Storm,
    speed: float,
    duration_s: float | None,
    stop: asyncio.Event,
    draw: Callable[[], Awaitable[None]],
) -> None:
    played_s, now_s = 0.0, START_S
    while not stop.is_set() and (duration_s is None or played_s < duration_s):
        began = time.monotonic()
        await draw()
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), FRAME_S)
        # Capped, so that after Ctrl-Z the storm goes on from where it was.
        played_s += min(time.monotonic() - began, 2.0)
        if duration_s is not None:
            played_s = min(played_s, duration_s)
        before_s, now_s = now_s, START_S + round(played_s * speed)
        _move(service, storm, before_s, now_s)


def _move(service: Service, storm: Storm, before_s: float, now_s: float) -> None:
    """Feed the events after `before_s` up to and including `now_s` (whole seconds), and score."""
    if events := list(storm.events(before_s + 1, now_s + 1)):
        service.ingest(events)
    service.tick(now_s)
