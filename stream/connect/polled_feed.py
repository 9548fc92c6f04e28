"""One weather service: its Faust timer, which polls only in the copy that is elected."""

from collections.abc import Iterator
from dataclasses import replace

from riskcore.network.model import Network
from stream.connect.conversion import Event
from stream.connect.groups import Election, feed_fingerprint, feed_id, group_name
from stream.connect.publisher import Publisher
from stream.engine.findings import Finding
from stream.feeds.polling import Pollers
from stream.settings import Feed, service_settings


class PolledFeed:
    """Each service has its own election, since copies need not poll the same services."""

    def __init__(self, network: Network, feed: Feed) -> None:
        assert feed.poll
        settings = service_settings(network.settings)
        self.name: str = feed.poll
        self.id, self.fingerprint = feed_id(feed), feed_fingerprint(feed)
        alone = settings.model_copy(update={"feeds": (feed,)})
        self.pollers = Pollers(replace(network, settings=alone))
        self.election = Election(settings.kafka, group_name(settings.kafka.topic_prefix, feed))
        self.publisher = Publisher(network)

    @property
    def fault(self) -> str:
        return self.election.fault or (self.publisher.fault if self.election.is_leader else "")

    async def timer(self) -> None:
        if self.election.is_leader:
            await self.pollers.poll_due(self._deliver)

    async def _deliver(self, messages: list[bytes]) -> None:
        await self.publisher.send(list(map(Event.of, messages)))

    def findings(self) -> Iterator[Finding]:
        if self.fault:
            message = f"No weather is coming from {self.name}: {self.fault.rstrip('.')}."
            yield Finding("feed_down", message, "It is tried again by itself.", self.name)
        if self.election.is_leader:
            yield from self.pollers.findings()
