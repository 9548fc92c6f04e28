"""Undecoded messages, as files and topics give them."""

from collections.abc import Sequence
from typing import NamedTuple

from riskcore.errors import Problem

RejectedRow = tuple[str, Problem]  # the rejection code, and why a table's row made no message


class RawChunk(NamedTuple):
    """Consecutive messages of one file or partition, with the position of each."""

    messages: list[bytes]
    event_type: str | None  # None where each message states its own
    origin: str  # a file's name, or "topic[partition]"
    positions: Sequence[int]  # each message's line number or offset
    rejected_rows: Sequence[RejectedRow] = ()
    notes: Sequence[Problem] = ()  # what was assumed or ignored
    ignored: int = 0  # values of tags that the table does not list
