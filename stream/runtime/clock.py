"""The event clock: now is the newest event time that can be believed."""

import math
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple, assert_never

import numpy as np

from riskcore.times import DAY_S
from stream.events.batch import Batch, Forecast, Outage, Report, Switching, Weather, Work

# A leap of more than a day needs this many different events within a day of each other.
WITNESSES_NEEDED = 3
_MOST_WITNESSES_KEPT = 256


class _Witness(NamedTuple):
    """An event that is dated far ahead of the clock."""

    time_s: float
    key: Hashable


class EventClock:
    """Follows event times, but does not let one sender's wrong clock expire all other data."""

    def __init__(self) -> None:
        self.newest_s = -math.inf
        self._ahead: deque[_Witness] = deque(maxlen=_MOST_WITNESSES_KEPT)
        self._keys: set[Hashable] = set()  # only whether there is more than one matters

    def set_at_least(self, time_s: float) -> None:
        self.newest_s = max(self.newest_s, time_s)

    def observe(self, batch: Batch) -> int:
        """Returns how many of the batch's readings and reports are left too far ahead."""
        readings = batch.readings
        if len(self._keys) < 2:
            self._keys.update(
                np.unique(readings.device)[:2].tolist(), map(_key, batch.reports[:99])
            )
        times_s = np.append(readings.time_s, [report.time_s for report in batch.reports])
        if not len(times_s):
            return 0
        if times_s.max() <= self.newest_s + DAY_S and not self._ahead:
            self.set_at_least(float(times_s.max()))
            return 0

        order = np.argsort(times_s, kind="stable")
        sorted_s = times_s[order]
        if math.isinf(self.newest_s):
            self.newest_s = float(sorted_s[0])
        events = np.ones(len(times_s), dtype=np.bool_)
        for frame in batch.frames:
            events[frame.start + 1 : frame.stop] = False
        self._follow(sorted_s.tolist())
        for item in order[(sorted_s > self.newest_s) & events[order]].tolist():
            report = item - len(readings)
            key = _key(batch.reports[report]) if report >= 0 else int(readings.device[item])
            self._hear(_Witness(float(times_s[item]), key))
        return int((times_s > self.newest_s).sum())

    def _follow(self, times_s: list[float]) -> None:
        """Advances through these times and the postponed ones, while no gap exceeds a day."""
        for time_s in sorted([*times_s, *(witness.time_s for witness in self._ahead)]):
            if time_s <= self.newest_s + DAY_S:
                self.set_at_least(time_s)
        for witness in [witness for witness in self._ahead if witness.time_s <= self.newest_s]:
            self._ahead.remove(witness)

    def _hear(self, witness: _Witness) -> None:
        if witness.time_s > self.newest_s + DAY_S:
            if witness in self._ahead:
                return
            self._ahead.append(witness)
            near = [other for other in self._ahead if abs(other.time_s - witness.time_s) <= DAY_S]
            senders = len({other.key for other in near})
            if len(near) < WITNESSES_NEEDED or senders < min(len(self._keys), 2):
                return
        self.set_at_least(witness.time_s)
        if self._ahead:
            self._follow([])


def _key(report: Report) -> Hashable:
    """What a report is about, which stands for its sender."""
    match report:
        case Weather() | Forecast():
            return "weather", report.zone
        case Work():
            return "work", report.id
        case Switching() | Outage():
            return "device", report.device
    assert_never(report)
