"""How far a worker has read each partition, and whether it is still moving."""

import math
import time
from collections import Counter
from collections.abc import Mapping

from aiokafka import TopicPartition

from stream.engine.findings import Finding

Offsets = Mapping[TopicPartition, int]

# A transaction that hides messages for this long is a finding.
_LONGEST_TRANSACTION_S = 5.0


class Progress:
    """Positions and end offsets of the partitions that one assignment reads.

    An end is the last stable offset. Messages from there to the high watermark are written, but
    cannot be read while any producer's transaction is open before them.
    """

    def __init__(self, positions: Offsets, ends: Offsets) -> None:
        self.positions = dict(positions)
        self._ends = dict(ends)
        self._written = dict(ends)  # high watermarks
        self._written_at_start: dict[TopicPartition, int] = {}
        self._held_since_s: dict[TopicPartition, float] = {}
        self._event_time_s = dict.fromkeys(positions, -math.inf)
        self._moved_at = dict.fromkeys(positions, time.monotonic())
        self._unproven = set(positions)

    def moved(
        self, partition: TopicPartition, position: int, end: int | None, written: int | None
    ) -> None:
        """`end` and `written` are those of the last fetch, and None before the first."""
        self._ends[partition] = max(self._ends[partition], end or 0)
        if written is not None:
            self._written[partition] = written
            self._written_at_start.setdefault(partition, max(written, self._ends[partition]))
        is_held = end is not None and end <= position < self._written[partition]
        if not is_held or position != self.positions[partition]:
            self._held_since_s.pop(partition, None)
        if is_held:
            self._held_since_s.setdefault(partition, time.monotonic())
        if position != self.positions[partition] or position >= self._ends[partition]:
            self._moved_at[partition] = time.monotonic()
            self._unproven.discard(partition)
        self.positions[partition] = position

    def saw(self, partition: TopicPartition, event_time_s: float) -> None:
        self._event_time_s[partition] = event_time_s

    def learn_ends(self, ends: Offsets) -> None:
        self._ends.update(ends)

    @property
    def caught_up(self) -> bool:
        """Whether everything written before the start is read, or is in `open_transactions`."""
        blocked = self._blocked()
        return all(
            position >= self._written_at_start.get(part, math.inf) or part in blocked
            for part, position in self.positions.items()
        )

    @property
    def open_transactions(self) -> list[Finding]:
        mend = "Make that producer commit or abort. The broker aborts it at its timeout."
        return [
            Finding(
                "open_transaction",
                f"A producer's open transaction holds back {topic}: its newer events cannot be "
                "read, and do not count yet.",
                mend,
                topic,
            )
            for topic in sorted({part.topic for part in self._blocked()})
        ]

    @property
    def watermark_s(self) -> float:
        """The event time reached by the slowest partition that still has messages."""
        return min((self._event_time_s[part] for part in self._behind()), default=math.inf)

    @property
    def lag(self) -> Counter[str]:
        """Unread messages by topic."""
        lag: Counter[str] = Counter()
        for part, position in self.positions.items():
            lag[part.topic] += max(self._ends[part], self._written[part], position) - position
        return lag

    @property
    def idle_s(self) -> float:
        """How long the slowest partition has been stuck; infinite until each has moved once."""
        if self._unproven:
            return math.inf
        return time.monotonic() - min(self._moved_at.values())

    def stalled(self, patience_s: float) -> list[TopicPartition]:
        """The partitions that have had unread messages for this long without moving."""
        since = time.monotonic() - patience_s
        return [part for part in self._behind() if self._moved_at[part] < since]

    def _blocked(self) -> set[TopicPartition]:
        since_s = time.monotonic() - _LONGEST_TRANSACTION_S
        return {part for part, held_s in self._held_since_s.items() if held_s < since_s}

    def _behind(self) -> list[TopicPartition]:
        return [part for part, position in self.positions.items() if position < self._ends[part]]
