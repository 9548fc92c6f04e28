"""Watches the brokers beside an assignment's reading: the lag, the topics and the other workers."""

import asyncio
import math
import time

from aiokafka import AIOKafkaConsumer
from aiokafka.admin import AIOKafkaAdminClient

from stream.kafka.group import Group
from stream.kafka.progress import Progress
from stream.kafka.topic_admin import check_settings, describe_topics
from stream.kafka.topics import Topics
from stream.runtime.service import Service

_EVERY_S = 0.5


class Watch:
    """Reports to the service what the messages themselves cannot show."""

    def __init__(
        self, service: Service, topics: Topics, admin: AIOKafkaAdminClient, group: Group
    ) -> None:
        self._service, self._topics, self._admin, self._group = service, topics, admin, group
        self._patience_s = service.settings.kafka.stall_timeout_s / 2
        self._settings_due_s = -math.inf  # in monotonic time
        self.settled_s = math.inf  # the event clock may go this far

    async def check_setup(self) -> None:
        """Compares the workers, and now and then checks the topics' settings."""
        finding_log = self._service.finding_log
        finding_log.replace("workers", await self._group.compare())
        if time.monotonic() >= self._settings_due_s:
            finding_log.replace("topics", await check_settings(self._admin, self._topics))
            self._settings_due_s = time.monotonic() + self._patience_s

    def report(self, progress: Progress) -> None:
        lag = {self._topics.name(topic): count for topic, count in progress.lag.items()}
        self._service.report_progress(lag, progress.idle_s)
        self._service.finding_log.replace("transactions", progress.open_transactions)

    async def until_topics_change(self, consumer: AIOKafkaConsumer, progress: Progress) -> None:
        """Raises TimeoutError if reading stops, since a consumer can stall without an error."""
        service, newest_s = self._service, -math.inf
        while True:
            async with asyncio.timeout(self._patience_s):
                if await self._topics_changed() or not await self._learn_ends(consumer, progress):
                    return
            # Senders write to partitions at slightly different moments. The event clock stays a
            # round behind, so that what was sent along with an event is known to be coming.
            if service.consumer.complete:
                self.settled_s = newest_s if math.isfinite(newest_s) else self.settled_s
                newest_s = service.event_clock.newest_s
            self.report(progress)
            if stalled := progress.stalled(self._patience_s):
                raise TimeoutError(f"{stalled[0].topic}[{stalled[0].partition}] has stopped moving")
            await self.check_setup()
            await asyncio.sleep(min(_EVERY_S, service.settings.server.tick_s))

    async def _learn_ends(self, consumer: AIOKafkaConsumer, progress: Progress) -> bool:
        """Gives up if the topics change, because the request would wait for a deleted one."""
        asking = asyncio.ensure_future(consumer.end_offsets(list(progress.positions)))
        try:
            while not (await asyncio.wait([asking], timeout=_EVERY_S))[0]:
                if await self._topics_changed():
                    return False
            progress.learn_ends(asking.result())
            return True
        finally:
            asking.cancel()

    async def _topics_changed(self) -> bool:
        return await describe_topics(self._admin, self._topics.prefix) != self._topics
