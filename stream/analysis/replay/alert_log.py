"""A replay's alert events, and how many notifications an operator would have had."""

from collections import deque
from typing import IO

from stream.analysis.replay.spool import Spool
from stream.engine.alerts.rows import RAISE, AlertEvent, AlertEvents
from stream.views.counts import Counts

# ISA-18.2 calls more than ten alarms in ten minutes a flood.
FLOOD_WINDOW_S = 600


class AlertLog:
    """Counts alert events, and keeps their rows in a private temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self.rows = Spool[AlertEvent](file)
        self._recent_s: deque[float] = deque()
        self._busiest = 0
        self.counts = Counts()

    def record(self, events: AlertEvents) -> None:
        for row in events.rows():
            self.rows.append(row)
        self.counts.count_alerts(events)
        now_s = events.facts.time_s
        self._recent_s += [now_s] * int(events.notify.sum())
        while self._recent_s and self._recent_s[0] < now_s - FLOOD_WINDOW_S:
            self._recent_s.popleft()
        self._busiest = max(self._busiest, len(self._recent_s))

    def summary(self) -> dict[str, int]:
        return {
            "raised": int(self.counts.alert_events[:, RAISE].sum()),
            "notifications": self.counts.notifications,
            "most_notifications_in_ten_minutes": self._busiest,
        }
