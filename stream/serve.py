"""Runs the service until it is told to stop."""

import asyncio
import logging
import signal
import time
from contextlib import suppress

from riskcore.network.model import Network
from stream.service import Link, Service
from stream.web.server import serving

log = logging.getLogger(__name__)


def serve(network: Network) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("stream").setLevel(logging.INFO)
    asyncio.run(_serve(Service(network)))


async def _serve(service: Service) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # Windows ends it with KeyboardInterrupt instead
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    if service.settings.kafka.brokers:
        from stream.kafka.app import run_worker as run

        service.link = Link("connecting to Kafka", complete=False, moving_at_s=time.time())
    else:
        run = _run_embedded
    async with serving(service) as url:
        log.info("Serving %s at %s", service.monitor.network.name, url)
        await run(service, stop)


async def _run_embedded(service: Service, stop: asyncio.Event) -> None:
    async with asyncio.TaskGroup() as tasks:
        ticking = tasks.create_task(service.keep_ticking())
        await stop.wait()
        ticking.cancel()
