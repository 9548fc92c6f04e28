"""What the service knows of its Kafka consumer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ConsumerState:
    """How far a worker is with reading Kafka. The defaults describe the embedded mode."""

    not_ready: str | None = None
    # Whether the monitor holds all that is known of its feeders. It may still be going stale.
    complete: bool = True
    moving_at_s: float = math.inf  # in monotonic time: when no partition was last stuck
    partitions: tuple[int, ...] = (0,)
    partition_count: int = 1
    lag: Mapping[str, int] = field(default_factory=dict)  # messages, by event type
    backlog: int = 0  # risk rows that are due and not yet sent
    # The event clock waits here for partitions that are still behind.
    watermark_s: float = math.inf

    @property
    def is_whole(self) -> bool:
        return len(self.partitions) >= self.partition_count
