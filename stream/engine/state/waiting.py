"""Events dated after now, held until the clock reaches them."""

import heapq
import math
from itertools import count

import numpy as np

from stream.events.batch import Batch, Readings, Report


class Waiting:
    """A queue of readings and reports, in order of event time."""

    def __init__(self) -> None:
        self._sorted = Readings.none()
        self._unsorted: list[Readings] = []
        self._first_reading_s = math.inf
        self._reports: list[tuple[float, int, Report]] = []
        self._arrivals = count()

    @property
    def readings(self) -> int:
        return len(self._sorted) + sum(len(part) for part in self._unsorted)

    @property
    def reports(self) -> int:
        return len(self._reports)

    @property
    def first_s(self) -> float:
        return min(self._first_reading_s, self._reports[0][0] if self._reports else math.inf)

    def add_readings(self, readings: Readings) -> None:
        if len(readings):
            self._unsorted.append(readings)
            self._first_reading_s = min(self._first_reading_s, float(readings.time_s.min()))

    def add_report(self, report: Report) -> None:
        heapq.heappush(self._reports, (report.time_s, next(self._arrivals), report))

    def take_due(self, time_s: float) -> Batch:
        due = Batch()
        while self._reports and self._reports[0][0] <= time_s:
            due.reports.append(heapq.heappop(self._reports)[2])
        if self._first_reading_s <= time_s:
            self._sort()
            split = int(np.searchsorted(self._sorted.time_s, time_s, side="right"))
            due.readings, self._sorted = self._sorted[:split], self._sorted[split:]
            self._first_reading_s = float(self._sorted.time_s[0]) if self._sorted else math.inf
        return due

    def drop_furthest(self, most_readings: int, most_reports: int) -> int:
        """Past a limit, keeps the earliest events, up to 75% of it. Returns the number dropped."""
        before = self.readings + self.reports
        if self.readings > most_readings:
            self._sort()
            self._sorted = self._sorted[np.arange(max(most_readings * 3 // 4, 1))]
        if self.reports > most_reports:
            self._reports = sorted(self._reports)[: most_reports * 3 // 4]
        return before - self.readings - self.reports

    def contents(self) -> Batch:
        self._sort()
        return Batch(self._sorted, [report for _, _, report in self._reports])

    def _sort(self) -> None:
        if self._unsorted:
            joined = Readings.join([part for part in (self._sorted, *self._unsorted) if part])
            if (joined.time_s[1:] < joined.time_s[:-1]).any():
                joined = joined[np.argsort(joined.time_s, kind="stable")]
            self._sorted, self._unsorted = joined, []
