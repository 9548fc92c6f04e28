"""Runs the service until it is told to stop."""

import asyncio
import gc
import logging
import signal
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

from riskcore.errors import InputError, Problem
from riskcore.tables.workbook import SUFFIXES
from stream.feeds.embedded import keep_polling
from stream.runtime.reload import Files, keep_reloading
from stream.runtime.service import Service
from stream.runtime.state_keeper import IN_MEMORY
from stream.web.access import writes_are_closed
from stream.web.server import serving

log = logging.getLogger(__name__)

_INPUT_SUFFIXES = (".csv", ".tsv", ".gz", ".toml", *SUFFIXES)


def serve(files: Files, state: Path | None = None) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("stream").setLevel(logging.INFO)
    # Nothing has to be saved before the event loop runs, and a large network loads for a while.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    service = Service(files.load())
    if service.settings.server.read_only and not service.settings.kafka.brokers:
        raise InputError(Problem("--read-only follows Kafka's topics", "Add --kafka HOST:PORT"))
    if state and service.settings.kafka.brokers:
        message = "--state is for the embedded mode; a Kafka worker keeps its state in Kafka"
        raise InputError(Problem(message, "Leave out --state, or --kafka and kafka.brokers"))
    if state and state.suffix.lower() in _INPUT_SUFFIXES:
        message = "A file with this name could be taken for a table or for settings"
        raise InputError(Problem(message, "Give --state a name such as state.db", str(state)))
    if not state and not service.settings.kafka.brokers:
        service.finding_log.replace("state", [IN_MEMORY])
    gc.freeze()  # otherwise each full garbage collection would visit every device's id
    with service.keeping_state(state) if state else nullcontext():
        asyncio.run(_serve(service, files))


async def _serve(service: Service, files: Files) -> None:
    stop, hung_up = asyncio.Event(), asyncio.Event()
    with suppress(NotImplementedError, AttributeError):  # Windows has only KeyboardInterrupt
        events = {signal.SIGINT: stop, signal.SIGTERM: stop, signal.SIGHUP: hung_up}
        for number, event in events.items():
            asyncio.get_running_loop().add_signal_handler(number, event.set)
    if service.settings.kafka.brokers:
        from stream.kafka.app import run_worker as run

        service.suspend("connecting to Kafka")
        service.report_progress({})
    else:
        run = _run_embedded
    async with serving(service) as url:
        log.info("Serving %s at %s", service.view.network.name, url)
        if not service.settings.kafka.brokers and writes_are_closed(service.settings.server):
            log.warning("Events will be refused: set server.token to take them on this address")
        reloading = asyncio.ensure_future(keep_reloading(service, files, hung_up))
        try:
            await run(service, stop)
        finally:
            reloading.cancel()


async def _run_embedded(service: Service, stop: asyncio.Event) -> None:
    async with asyncio.TaskGroup() as tasks:
        ticking = tasks.create_task(service.keep_ticking())
        polling = tasks.create_task(keep_polling(service))
        await stop.wait()
        ticking.cancel()
        polling.cancel()
