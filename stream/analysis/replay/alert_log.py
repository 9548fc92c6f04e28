"""A replay's alert events, and how heavily they would have fallen on an operator."""

import pickle
from collections import deque
from collections.abc import Iterator
from typing import IO

from stream.engine.alerts.rows import RAISE, AlertEvent, AlertEvents
from stream.views.counts import Counts

# ISA-18.2 calls more than ten alarms in ten minutes a flood.
FLOOD_WINDOW_S = 600


class AlertLog:
    """Events go to `spool`, a private temporary file."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._recent_s: deque[float] = deque()
        self._busiest = 0
        self.counts = Counts()

    def record(self, events: AlertEvents) -> None:
        for row in events.rows():
            pickle.dump(row, self._spool)
        self.counts.count_alerts(events)
        now_s = events.facts.time_s
        self._recent_s += [now_s] * int(events.notify.sum())
        while self._recent_s and self._recent_s[0] < now_s - FLOOD_WINDOW_S:
            self._recent_s.popleft()
        self._busiest = max(self._busiest, len(self._recent_s))

    def rows(self) -> Iterator[AlertEvent]:
        self._spool.seek(0)
        return (pickle.load(self._spool) for _ in range(self.counts.alert_events.sum()))

    def summary(self) -> dict[str, int]:
        return {
            "raised": int(self.counts.alert_events[:, RAISE].sum()),
            "notifications": self.counts.notifications,
            "most_notifications_in_ten_minutes": self._busiest,
        }
