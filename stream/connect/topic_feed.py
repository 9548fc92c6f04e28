"""One source topic: its Faust agent, its counts and its findings."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import faust
from faust.types.tuples import Message

from riskcore.network.model import Network
from riskcore.times import DAY_S, HOUR_S
from stream.connect.conversion import Converter, Fault
from stream.connect.groups import RETRY_S, feed_fingerprint, feed_id, group_name
from stream.connect.publisher import Keyed, Publisher
from stream.connect.registry import RegistryUnavailable, Unwrapper
from stream.connect.source import MOST_PENDING_MESSAGES, Source
from stream.connect.subjects import Subjects
from stream.engine.findings import Finding
from stream.events.batch import Rejection
from stream.events.files.mapper import Mapper
from stream.events.validation import Rejected
from stream.kafka import feed_status
from stream.kafka.dead_letters import dead_letter
from stream.kafka.topics import DEAD_LETTER, FEEDS
from stream.settings import Feed, service_settings

_GATHER_S = 0.1
# Mapping blocks the group's heartbeats, so it takes about this much at a time.
_SLICE_BYTES = 512 << 10
_MOST_REASONS = 5


class TopicFeed:
    """Turns one topic's messages into events and dead letters."""

    def __init__(self, network: Network, feed: Feed, unwrapper: Unwrapper) -> None:
        assert feed.topic
        settings = service_settings(network.settings)
        self.name, self._unwrapper = feed.topic, unwrapper
        self._hold_h = settings.events.loading_hold_h
        mapper = Mapper(network, feed.mapping, Path(feed.tags) if feed.tags else None)
        self._converter = Converter(network, mapper)
        self._subjects = Subjects(network, feed)
        self.id, self.fingerprint = feed_id(feed), feed_fingerprint(feed)
        group = group_name(settings.kafka.topic_prefix, feed)
        self.source = Source(settings.kafka, feed.topic, group, self._hold_h * HOUR_S)
        self.publisher = Publisher(network)
        self.messages = self.ignored = 0
        self.events, self.dead_letters = Counter[str](), Counter[str]()
        self.last_message_s = 0.0
        self._registry_fault = ""
        self._message_at_s = self._event_at_s = self._told_at_s = -math.inf  # in monotonic time

    @property
    def fault(self) -> str:
        return self.source.fault or self.publisher.fault or self._registry_fault

    async def agent(self, stream: faust.StreamT) -> None:
        """Acks by hand: Faust's own acks would also cover the messages of a failed batch."""
        async for taken in stream.noack_take(MOST_PENDING_MESSAGES // 2, within=_GATHER_S):
            for events in _slices(taken):
                await self._forward([event.message for event in events])
                for event in events:
                    event.ack()

    async def _forward(self, messages: Sequence[Message]) -> None:
        """Returns once the broker has acknowledged all that these messages give."""
        documents, origins, faults = await self._unwrap(messages)
        converted = self._converter.convert(documents)
        for rejection, event in converted.faults:
            faults.append(Fault(rejection._replace(position=origins[rejection.position]), event))
        letters = _one_for_each_message(faults)
        others = [_dead_letter(messages[letter.position], letter) for letter in letters]
        switched = {(origins[at], device) for at, device in converted.switched}
        others += self._rejection_findings(faults, messages, switched)
        if converted.events and time.monotonic() - self._told_at_s >= feed_status.HEARTBEAT_S:
            for_s = self._hold_h * HOUR_S + feed_status.HEARTBEAT_S
            others.append(Keyed(FEEDS, *feed_status.gave_events(self.id, for_s)))
            self._told_at_s = time.monotonic()
        await self.publisher.send(converted.events, others)

        self.messages += len(messages)
        self.ignored += converted.ignored
        self.events.update(event.fields["type"] for event in converted.events)
        self.dead_letters.update(letter.code for letter in letters)
        self.last_message_s, self._message_at_s = time.time(), time.monotonic()
        if converted.events:
            self._event_at_s = self._message_at_s
        await asyncio.sleep(0)

    async def _unwrap(
        self, messages: Sequence[Message]
    ) -> tuple[list[object], list[int], list[Fault]]:
        """The documents, the position of each one's message, and the other messages' faults."""
        documents, origins, faults = [], [], []
        for position, message in enumerate(messages):
            try:
                documents.append(await self._document(message.value))
                origins.append(position)
            except Rejected as fault:
                faults.append(Fault(Rejection(position, fault.code, fault.reason)))
            except MemoryError:
                raise
            except Exception as error:
                faults.append(Fault(self._converter.failure(position, error)))
        return documents, origins, faults

    async def _document(self, value: bytes | None) -> object:
        if value is None:
            raise Rejected("bad_json", "a tombstone has no value; leave such messages out")
        try:
            while True:
                try:
                    return await self._unwrapper.document(value)
                except RegistryUnavailable as error:
                    self._registry_fault = str(error)
                    await asyncio.sleep(RETRY_S)
        finally:
            self._registry_fault = ""

    def _rejection_findings(
        self, faults: list[Fault], messages: Sequence[Message], switched: set[tuple[int, str]]
    ) -> list[Keyed]:
        """Workers never see what is rejected here, so they must be told of it."""
        rejections = [fault.rejection._replace(position=at) for at, fault in enumerate(faults)]
        evidence = [
            self._subjects.of(rejection, event, messages[rejection.position].value or b"", switched)
            for rejection, event in faults
        ]
        found = feed_status.rejected(self.id, rejections, evidence)
        return [Keyed(FEEDS, *each) for each in found]

    def findings(self) -> Iterator[Finding]:
        name, source, hold_s = self.name, self.source, self._hold_h * HOUR_S
        if fault := self.fault or (source.is_stalled and "its agent has stalled; restart connect"):
            message = f"No events are coming from the topic {name}: {fault.rstrip('.')}."
            yield Finding("feed_down", message, "Its messages wait in the topic.", f"{name} fault")
        elif source.is_silent:
            message = (
                f"The topic {name} has had no message for over {self._hold_h:g} h. "
                "Values that it sent only on change are still held, and may be out of date."
            )
            yield Finding("feed_down", message, "Check its sender.", f"{name} silent")
        if self._event_at_s < time.monotonic() - hold_s < self._message_at_s:
            message = f"The topic {name} has messages, but none gives a good value of a listed tag."
            mend = "Read the dead letters, and compare the tags table with the messages."
            yield Finding("feed_down", message, mend, f"{name} {feed_status.NO_EVENTS}")
        if source.deleted_unread and time.time() - source.deleted_at_s < DAY_S:
            message = (
                f"The topic {name} deleted {source.deleted_unread:,} messages "
                "before connect had read them."
            )
            mend = "Send the breakers' positions again, and keep the topic's messages for longer."
            yield Finding("topic_reset", message, mend, name, source.deleted_at_s)


def _slices(events: Sequence[faust.EventT]) -> Iterator[Sequence[faust.EventT]]:
    start = size_bytes = 0
    for end, event in enumerate(events, 1):
        size_bytes += len(event.message.value or b"")
        if size_bytes >= _SLICE_BYTES or end == len(events):
            yield events[start:end]
            start, size_bytes = end, 0


def _one_for_each_message(faults: Sequence[Fault]) -> list[Rejection]:
    """With the first fault's code, and the first few reasons."""
    found: dict[int, list[Rejection]] = {}
    for rejection, _ in faults:
        found.setdefault(rejection.position, []).append(rejection)
    return [
        some[0]._replace(reason="; ".join(dict.fromkeys(r.reason for r in some[:_MOST_REASONS])))
        for some in found.values()
    ]


def _dead_letter(message: Message, rejection: Rejection) -> Keyed:
    place = message.topic, message.partition, message.offset
    written_s = (message.timestamp or 0) / 1000
    letter = dead_letter(*place, written_s, message.value, rejection.code, rejection.reason)
    return Keyed(DEAD_LETTER, *letter)
