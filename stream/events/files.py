"""Event files, read as chunks of undecoded messages."""

from collections.abc import Sequence
from typing import NamedTuple


class RawChunk(NamedTuple):
    messages: list[bytes]
    event_type: str | None  # None where each message states its own
    origin: str  # a file's name, or "topic[partition]"
    positions: Sequence[int]  # each message's line number or offset
