"""All the feeds of one copy of `connect`, and what it tells the workers of them."""

import time

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from stream.connect.polled_feed import PolledFeed
from stream.connect.publisher import Keyed, Publisher
from stream.connect.registry import Unwrapper
from stream.connect.topic_feed import TopicFeed
from stream.engine.findings import Finding
from stream.kafka import feed_status
from stream.kafka.topics import FEEDS, WORKER_TOPICS
from stream.runtime.finding_log import FindingLog
from stream.settings import service_settings


class Feeds:
    """Raises InputError for a feed that cannot work. Nothing is contacted yet."""

    def __init__(self, network: Network) -> None:
        self.settings = settings = service_settings(network.settings)
        if not settings.feeds:
            mend = "Add --from TOPIC with --mapping NAME, or --poll NAME, or [[feeds]] in --config"
            raise InputError(Problem("There is no feed to connect", mend))
        _check_topics([feed.topic for feed in settings.feeds if feed.topic], self.prefix)
        self.unwrapper = Unwrapper(settings.kafka)
        self.topics = [TopicFeed(network, f, self.unwrapper) for f in settings.feeds if f.topic]
        self.polled = [PolledFeed(network, feed) for feed in settings.feeds if feed.poll]
        self.all: list[TopicFeed | PolledFeed] = [*self.topics, *self.polled]
        self.publisher = Publisher(network)
        self._log = FindingLog()
        self._told: set[str] | None = None
        self._told_at_s = 0.0

    @property
    def prefix(self) -> str:
        return self.settings.kafka.topic_prefix

    @property
    def unhealthy(self) -> str | None:
        """A fault that only a restart would correct."""
        stalled = (feed.name for feed in self.topics if feed.source.is_stalled and not feed.fault)
        return next((f"the agent of {name} has stalled" for name in stalled), None)

    @property
    def not_ready(self) -> str | None:
        faults = [self.publisher.fault, *(f.fault and f"{f.name}: {f.fault}" for f in self.all)]
        groups = [feed.source.is_joined for feed in self.topics]
        groups += [feed.election.is_joined for feed in self.polled]
        joining = None if all(groups) and self._told is not None else "joining the consumer groups"
        return next(filter(None, faults), None) or self.unhealthy or joining

    def findings(self) -> list[Finding]:
        """Logs those that are new."""
        found = [finding for feed in self.all for finding in feed.findings()]
        if fault := self.publisher.fault:
            message = f"The workers cannot be told that the feeds are served: {fault.rstrip('.')}."
            found.append(Finding("feed_down", message, "It is tried again by itself."))
        return self._log.current(found, time.time())

    async def heartbeat(self) -> None:
        """Tells the workers at intervals, and at once of a new finding."""
        found = {feed: list(feed.findings()) for feed in self.all}
        subjects = {finding.subject for some in found.values() for finding in some}
        is_due = time.monotonic() - self._told_at_s >= feed_status.HEARTBEAT_S
        if is_due or self._told is None or subjects - self._told:
            beats = (
                feed_status.heartbeat(feed.id, some, fingerprint=feed.fingerprint)
                for feed, some in found.items()
            )
            await self.publisher.send(others=[Keyed(FEEDS, *m) for beat in beats for m in beat])
            self._told, self._told_at_s = subjects, time.monotonic()


def _check_topics(topics: list[str], prefix: str) -> None:
    own = {f"{prefix}.{name}" for name in (*WORKER_TOPICS, FEEDS)}
    for topic in topics:
        if topic in own:
            message = f"{topic} is one of gridrisk's own topics, so its messages would go round"
            raise InputError(Problem(message, "Read the other system's topic instead"))
        if topics.count(topic) > 1:
            mend = "Make them one, or give one of them to another `gridrisk connect`"
            raise InputError(Problem(f"Two feeds read the topic {topic}", mend))
