"""From other systems' documents to events that a worker will accept, and why the rest is not."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec

from riskcore.network.model import Network
from riskcore.times import HOUR_S
from stream.events.batch import Rejection
from stream.events.decoder import Decoder
from stream.events.files.mapper import Mapper
from stream.kafka.event_sender import parse_event, unusable_positions
from stream.kafka.topics import LOADING
from stream.settings import service_settings

log = logging.getLogger(__name__)

MAPPING_FAILED = "mapping_failed"
# With its key and its batch's header, an event must fit a broker's default limit of 1 MiB.
_MOST_EVENT_BYTES = 1_000_000
_NOTICE_FIELDS = ("type", "time", "device", "phase", "on_change")


class Event(NamedTuple):
    """A checked event, as it will be sent and as it is routed."""

    message: bytes
    fields: dict[str, Any]

    @classmethod
    def of(cls, message: bytes) -> "Event":
        return cls(message, parse_event(message))


class Fault(NamedTuple):
    """A rejection whose position is a document's, and the event that it concerns, if any."""

    rejection: Rejection
    event: bytes = b""


@dataclass
class Converted:
    """What some documents gave. One document may have both events and faults."""

    events: list[Event] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    ignored: int = 0
    switched: set[tuple[int, str]] = field(default_factory=set)  # documents and their devices


class Converter:
    """Maps and checks the documents of one feed. No document can make it raise."""

    def __init__(self, network: Network, mapper: Mapper) -> None:
        self._mapper, self._decoder = mapper, Decoder(network)
        self._max_future_s = service_settings(network.settings).events.max_future_h * HOUR_S
        self._logged: set[type[Exception]] = set()

    def convert(self, documents: Sequence[object], first: int = 0) -> Converted:
        """Positions count from `first`. After an exception, halving finds the document at fault."""
        try:
            return self._convert(documents, first)
        except MemoryError:
            raise
        except Exception as error:
            if len(documents) <= 1:
                return Converted(faults=[Fault(self.failure(first, error))])
        half = len(documents) // 2
        a, b = self.convert(documents[:half], first), self.convert(documents[half:], first + half)
        return Converted(
            a.events + b.events, a.faults + b.faults, a.ignored + b.ignored, a.switched | b.switched
        )

    def failure(self, position: int, error: Exception) -> Rejection:
        if type(error) not in self._logged:
            self._logged.add(type(error))
            log.error("A message could not be mapped, and is dead-lettered", exc_info=error)
        reason = f"mapping it raised {type(error).__name__}; report this, with connect's log"
        return Rejection(position, MAPPING_FAILED, reason)

    def _convert(self, documents: Sequence[object], first: int) -> Converted:
        mapped = self._mapper.map(documents)
        messages = mapped.messages
        batch = self._decoder.decode(messages, None, time.time() + self._max_future_s)
        unusable = unusable_positions(self._decoder, messages, None, batch)
        rejected = {rejection.position: rejection for rejection in batch.rejections}
        faults = [
            Fault(each._replace(position=first + each.position)) for each in mapped.rejections
        ]
        events, switched = [], set()
        for at, message in enumerate(messages):
            rejection = rejected.get(at)
            if len(message) > _MOST_EVENT_BYTES:
                rejection = Rejection(at, "too_large", "its event is over 1 MB; send smaller ones")
            elif rejection and rejection.code == "bad_quality":
                events += _notices(parse_event(message))
            elif at not in unusable:
                events.append(event := Event.of(message))
                if event.fields["type"] == "switching":
                    switched.add((first + mapped.positions[at], str(event.fields["device"])))
            if rejection:
                position = first + mapped.positions[at]
                faults.append(Fault(rejection._replace(position=position), message))
        return Converted(events, faults, mapped.ignored, switched)


def _notices(fields: dict[str, Any]) -> list[Event]:
    """A feed that sends only changes must withdraw the value that the worker holds."""
    if fields["type"] != LOADING or fields.get("on_change") is not True:
        return []
    notice = {name: fields[name] for name in _NOTICE_FIELDS if name in fields} | {"quality": "bad"}
    notices = [notice | {"device": name} for name in fields.get("devices") or ()] or [notice]
    return [Event(msgspec.json.encode(each), each) for each in notices]
