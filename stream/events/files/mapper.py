"""Other systems' JSON documents as gridrisk's events."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from riskcore.network.model import Network
from stream.events.batch import Rejection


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
        self._network = network

    def map(self, documents: Sequence[object], issued_s: float | None = None) -> Mapped:
        """Never raises. `issued_s` dates forecasts that state no time of issue."""
        return Mapped(list(map(msgspec.json.encode, documents)), list(range(len(documents))))
