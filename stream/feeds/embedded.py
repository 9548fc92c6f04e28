"""The pollers inside the embedded server."""

import asyncio
import logging
from collections.abc import Iterator, Sequence

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from stream.engine.findings import Finding, named
from stream.feeds.polling import Pollers, sources_of, with_polls
from stream.runtime.service import Service
from stream.settings import ServiceSettings, service_settings

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.25
_RESTART_AFTER_S = 60.0
_SOURCE = "pollers"


def with_checked_polls(network: Network, names: Sequence[str]) -> Network:
    """Adds `serve --poll` to the network's settings, and refuses feeds that cannot work."""
    if not service_settings(network.settings).kafka.brokers:
        network = with_polls(network, names)
        sources_of(network)
    elif names:
        mend = "Leave out --poll, and run `gridrisk connect` with it beside the workers"
        raise InputError(Problem("A Kafka worker does not poll", mend))
    return network


async def keep_polling(service: Service) -> None:
    """Feeds the service from the pollers of its settings. Scoring goes on if they crash."""
    while True:
        try:
            await _poll(service)
        except Exception as error:
            log.exception("The pollers crashed")
            message = f"No weather is polled: the pollers crashed ({type(error).__name__})."
            finding = Finding("feed_down", message, "Report this, with the log.", _SOURCE)
            service.finding_log.replace(_SOURCE, [finding, *_unread_topics(service.settings)])
        await asyncio.sleep(_RESTART_AFTER_S)


async def _poll(service: Service) -> None:
    async def deliver(messages: list[bytes]) -> None:
        service.ingest(messages)

    network = service.view.network
    async with Pollers(network) as pollers:
        service.export_metrics_of(pollers)
        while True:
            findings = [*pollers.findings(), *_unread_topics(service.settings)]
            service.finding_log.replace(_SOURCE, findings)
            if service.view.network is not network:
                pollers.adopt(network := service.view.network)
            await pollers.poll_due(deliver)
            await asyncio.sleep(_LOOK_EVERY_S)


def _unread_topics(settings: ServiceSettings) -> Iterator[Finding]:
    if topics := {feed.topic for feed in settings.feeds if feed.topic}:
        message = f"Without Kafka, these topics of the feeds are not read: {named(topics)}."
        mend = "Run `gridrisk connect` and `gridrisk serve` with --kafka, or remove those feeds."
        yield Finding("feed_down", message, mend, "topics")
