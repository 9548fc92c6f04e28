"""How far a worker has read each partition, and whether it is still moving."""

import math
import time
from collections import Counter
from collections.abc import Mapping

from aiokafka import TopicPartition

Offsets = Mapping[TopicPartition, int]


class Progress:
    """Positions and end offsets of the partitions that one assignment reads."""

    def __init__(self, positions: Offsets, ends: Offsets) -> None:
        self.positions = dict(positions)
        self._ends = dict(ends)
        self._ends_at_start = dict(ends)
        self._event_time_s = dict.fromkeys(positions, -math.inf)
        self._moved_at = dict.fromkeys(positions, time.monotonic())
        self._unproven = set(positions)

    def moved(self, partition: TopicPartition, position: int, end: int | None) -> None:
        self._ends[partition] = max(self._ends[partition], end or 0)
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
        """Whether everything written before the start has been read."""
        return all(self.positions[part] >= end for part, end in self._ends_at_start.items())

    @property
    def watermark_s(self) -> float:
        """The event time reached by the slowest partition that still has messages."""
        return min((self._event_time_s[part] for part in self._behind()), default=math.inf)

    @property
    def lag(self) -> Counter[str]:
        """Unread messages by topic."""
        lag: Counter[str] = Counter()
        for part, position in self.positions.items():
            lag[part.topic] += max(self._ends[part] - position, 0)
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

    def _behind(self) -> list[TopicPartition]:
        return [part for part, position in self.positions.items() if position < self._ends[part]]
