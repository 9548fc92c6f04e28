"""The event clock, on which now is the newest event time that can be believed."""

import math
from collections import deque
from collections.abc import Hashable
from heapq import nlargest
from operator import attrgetter
from typing import NamedTuple, assert_never

import numpy as np

from riskcore.arrays import Flags
from riskcore.times import DAY_S
from stream.events.batch import (
    Batch,
    Forecast,
    OrphanedReading,
    Outage,
    Patrol,
    Readings,
    Report,
    StationWeather,
    Strike,
    Switching,
    Weather,
    WeatherReport,
    Work,
    ZoneSizes,
)

# A leap of more than a day needs this many different events within a day of each other.
WITNESSES_NEEDED = 3
_MOST_WITNESSES_KEPT = 256


class _Witness(NamedTuple):
    """An event's time, and what it is about."""

    time_s: float
    key: Hashable


class EventClock:
    """Follows event times, but does not let one sender's wrong clock expire all other data."""

    def __init__(self) -> None:
        self.newest_s = -math.inf
        # Until events of enough times agree with it, the clock may have been set by a wrong one.
        self.is_confirmed = False
        self._first_s: set[float] = set()  # events of one time are a single burst
        self._behind: set[_Witness] = set()
        self._ahead: deque[_Witness] = deque(maxlen=_MOST_WITNESSES_KEPT)
        self._keys: set[Hashable] = set()  # only whether there is more than one matters

    def set_at_least(self, time_s: float) -> None:
        self.newest_s = max(self.newest_s, time_s)

    def hear_worker(self, time_s: float, is_confirmed: bool) -> None:
        """Takes another worker's clock. Where the two are far apart, a confirmed one decides."""
        if is_confirmed and not self.is_confirmed and time_s < self.newest_s - DAY_S:
            self.newest_s = time_s
        elif is_confirmed or not self.is_confirmed or time_s <= self.newest_s + DAY_S:
            self.set_at_least(time_s)
        self.is_confirmed |= is_confirmed

    def observe(self, batch: Batch) -> int:
        """Returns how many of the batch's readings and reports are left too far ahead."""
        ahead = self._move_on(batch)
        if not self.is_confirmed:
            self._confirm(batch)
        return ahead

    def witnesses(self, batch: Batch) -> Readings:
        """Those of an observed batch's readings that argue for a leap which has not been made."""
        readings = batch.readings
        is_far = readings.time_s > self.newest_s
        if not self.is_confirmed:
            is_far |= readings.time_s < self.newest_s - DAY_S
        if is_far.any():
            is_far &= _starts_an_event(batch)[: len(readings)]
        return readings[np.flatnonzero(is_far)[-_MOST_WITNESSES_KEPT:]]

    def _confirm(self, batch: Batch) -> None:
        """Goes back if enough readings or weather reports agree on an earlier day first."""
        readings, is_first = batch.readings, _starts_an_event(batch)[: len(batch.readings)]
        times_s, devices = readings.time_s[is_first].tolist(), readings.device[is_first].tolist()
        expiring = set(map(_Witness, times_s, devices))
        weather = (each for each in batch.reports if isinstance(each, WeatherReport))
        expiring |= {_Witness(each.time_s, _key(each)) for each in weather}
        heard_s = {*self._first_s, *times_s, *(report.time_s for report in batch.reports)}
        self._first_s = {at_s for at_s in heard_s if abs(at_s - self.newest_s) <= DAY_S}
        behind = self._behind | {each for each in expiring if each.time_s < self.newest_s - DAY_S}
        latest = nlargest(_MOST_WITNESSES_KEPT, behind, key=attrgetter("time_s"))
        self._behind, self.is_confirmed = set(latest), len(self._first_s) >= WITNESSES_NEEDED
        for last, first in zip(latest, latest[WITNESSES_NEEDED - 1 :], strict=False):
            if not self.is_confirmed and last.time_s - first.time_s <= DAY_S:
                self.newest_s, self.is_confirmed = last.time_s, True

    def _move_on(self, batch: Batch) -> int:
        readings = batch.readings
        if len(self._keys) < 2:
            self._keys.update(
                np.unique(readings.device)[:2].tolist(), map(_key, batch.reports[:99])
            )
        times_s = batch.times_s
        if not len(times_s):
            return 0
        if times_s.max() <= self.newest_s + DAY_S and not self._ahead:
            self.set_at_least(float(times_s.max()))
            return 0

        order = np.argsort(times_s, kind="stable")
        sorted_s = times_s[order]
        if math.isinf(self.newest_s):
            self.newest_s = float(sorted_s[0])
        self._follow(sorted_s.tolist())
        for item in order[(sorted_s > self.newest_s) & _starts_an_event(batch)[order]].tolist():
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


def _starts_an_event(batch: Batch) -> Flags:
    """For the readings and then the reports. A frame's readings are one event."""
    starts = np.ones(len(batch.readings) + len(batch.reports), dtype=np.bool_)
    for frame in batch.frames:
        starts[frame.start + 1 : frame.stop] = False
    return starts


def _key(report: Report) -> Hashable:
    """What a report is about, which stands for its sender."""
    match report:
        case Weather() | Forecast():
            return "weather", report.zone
        case StationWeather() | Strike():
            return "weather", report.point
        case Work():
            return "work", report.id
        case Switching() | Outage() | OrphanedReading() | Patrol():
            return "device", report.device
        case ZoneSizes():
            return "zones"
    assert_never(report)
