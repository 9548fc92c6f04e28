"""Other systems' JSON documents as gridrisk's events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from riskcore.network.model import Network
from riskcore.times import unix_time_s
from stream.events.batch import Rejection
from stream.events.files.bundled import metar, nws, open_meteo, telegraf
from stream.events.files.bundled.records import Context
from stream.events.files.json_records import Record, cell_of
from stream.events.files.mapping import read_mapping
from stream.events.files.tag_values import amount_of, state_of
from stream.events.files.tags import read_tags
from stream.events.quality import is_good
from stream.events.validation import Rejected


@dataclass
class Mapped:
    """The events of some documents, and what gave none."""

    messages: list[bytes] = field(default_factory=list)  # each states its type
    positions: list[int] = field(default_factory=list)  # of each message's document
    rejections: list[Rejection] = field(default_factory=list)  # at most one for a document
    ignored: int = 0  # values of tags that the table does not list


class Mapper:
    """Maps a topic's messages or a service's replies. `mapping` is a file or a bundled name."""

    def __init__(
        self, network: Network, mapping: str | Path | None = None, tags: Path | None = None
    ) -> None:
        self._mapping = read_mapping(mapping) if mapping else None
        self._tags = read_tags(tags, network) if tags else None

    def map(self, documents: Sequence[object], issued_s: float | None = None) -> Mapped:
        """Never raises. `issued_s` dates forecasts that state no time of issue."""
        base = self._mapping.base if self._mapping else None
        if base is None:
            return Mapped(list(map(msgspec.json.encode, documents)), list(range(len(documents))))
        mapped, faults = Mapped(), dict[int, Rejection]()
        for at, document in enumerate(documents):
            found: Iterable[Record | Rejected]
            if base == "telegraf":
                found = self._tagged(document, mapped)
            else:
                read = {"metar": metar, "nws": nws, "open-meteo": open_meteo}[base].read
                found = [record for _, record in read([(at, document)], Context(issued_s=issued_s))]
            for record in found:
                if isinstance(record, Rejected):
                    faults.setdefault(at, Rejection(at, record.code, record.reason))
                else:
                    given = {name: value for name, value in record.items() if value is not None}
                    mapped.messages.append(msgspec.json.encode(given))
                    mapped.positions.append(at)
        mapped.rejections = list(faults.values())
        return mapped

    def _tagged(self, document: object, mapped: Mapped) -> Iterable[Record | Rejected]:
        for record in telegraf.records_of(document, self._tags):
            if isinstance(record, Rejected) or self._tags is None:
                yield record
            elif not (tag := self._tags.get(record["tag"])):
                mapped.ignored += 1
            elif not is_good(cell_of(record.get("quality", "good"))):
                yield Rejected("bad_quality", "the quality is not good, so the value is not used")
            else:
                text = cell_of(record["value"])
                try:
                    is_state = tag.quantity == "state"
                    value = state_of(tag, text) if is_state else amount_of(tag, float(text), False)
                    yield {**tag.fields, "time": unix_time_s(record["time"]), tag.quantity: value}
                except (TypeError, ValueError) as error:
                    yield Rejected("bad_field", str(error))
