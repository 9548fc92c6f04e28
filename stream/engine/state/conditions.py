"""The latest event for each key, at or before now.

"Latest" goes by event time and then by content, never by arrival. So order, duplicates and
batching cannot change the state, and two saved states merge by applying one to the other.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import assert_never

import msgspec
import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.failure.model import Selection
from riskcore.failure.stress import Stress
from riskcore.network.model import Network
from riskcore.network.sites import Sites
from stream.engine.findings import Finding
from stream.engine.state.estimates import Estimates
from stream.engine.state.faults import FaultState
from stream.engine.state.forecasts import ENDED_KEPT_S, ForecastState
from stream.engine.state.interruptions import Interruptions
from stream.engine.state.loading import LoadingState
from stream.engine.state.local_weather import LocalWeather
from stream.engine.state.orphans import Orphans
from stream.engine.state.switching import SwitchingState
from stream.engine.state.waiting import Waiting
from stream.engine.state.weather_gaps import WeatherGaps
from stream.engine.state.works import WorksState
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
    Work,
    ZoneSizes,
    moved_back_s,
    redated,
)
from stream.settings import ServiceSettings


@dataclass
class Changes:
    """What has moved since the devices were last scored."""

    devices: list[Ints] = field(default_factory=list)
    weather: bool = False
    switching: set[str] = field(default_factory=set)

    def __bool__(self) -> bool:
        return bool(self.devices or self.weather or self.switching)

    def touch(self, devices: Ints | list[int]) -> None:
        if len(devices):
            self.devices.append(np.asarray(devices, dtype=np.int64))


def _moved_back(events: Batch, from_s: float, to_s: float) -> Batch:
    moved = partial(moved_back_s, from_s=from_s, to_s=to_s)
    old = events.readings
    reports = [redated(report, float(moved(report.time_s))) for report in events.reports]
    for at, report in enumerate(reports):
        if isinstance(report, Patrol):
            reports[at] = msgspec.structs.replace(report, tripped_s=float(moved(report.tripped_s)))
    return Batch(replace(old, time_s=moved(old.time_s)), reports)


class Conditions:
    """The loading, weather, works, switch states and faults in force, and the events to come."""

    def __init__(self, network: Network, settings: ServiceSettings) -> None:
        self._network, self._settings = network, settings
        self.stress = Stress.calm(network)
        self._sites = Sites(network)
        self._start(-math.inf)

    def _start(self, now_s: float) -> None:
        network, limits, stress = self._network, self._settings.events, self.stress
        self.now_s = now_s
        self.loading = LoadingState(stress.load_ratio, self._settings)
        self.estimates: Estimates | None = None
        if self._settings.loading.allocate:
            self.estimates = Estimates(network, stress.load_ratio, self.loading)
        self.weather = LocalWeather(network, self._sites, limits, now_s)
        self._show_weather()
        self.works = WorksState(network, stress.works)
        self.switching = SwitchingState(network)
        self.faults = FaultState(network, limits.fault_hold_h)
        self.interruptions = Interruptions(network, self.faults, self.switching)
        self.forecasts = ForecastState()
        self.weather_gaps = WeatherGaps(self.weather, self.forecasts)
        self._orphans = Orphans(network, self.weather.zones, self.forecasts, self.loading.hold_s)
        self.waiting = Waiting()
        self._changes = Changes()

    @property
    def next_change_s(self) -> float:
        """When an event next falls due, expires, starts or ends, or some time before that."""
        return min(
            self.waiting.first_s,
            self.loading.next_expiry_s,
            self.weather.next_expiry_s,
            self.works.next_change_s,
            self.faults.next_change_s,
        )

    @property
    def has_changes(self) -> bool:
        return bool(self._changes) or self.interruptions.is_behind or self.weather.strikes.has_news

    def is_estimated(self, which: Selection) -> Flags:
        if self.estimates is None:
            return np.zeros_like(self.stress.load_ratio[which], dtype=np.bool_)
        return self.estimates.is_estimated[which].copy()

    def offer(self, batch: Batch, due_s: float = -math.inf) -> None:
        """Applies the events dated up to now, or up to `due_s` if that is later. The rest wait."""
        readings, due_s = batch.readings, max(due_s, self.now_s)
        if len(readings):
            due = readings.time_s <= due_s
            if due.all():
                self._apply_readings(readings)
            elif not due.any():
                self.waiting.add_readings(readings)
            else:
                self._apply_readings(readings[due])
                self.waiting.add_readings(readings[~due])
        for report in batch.reports:
            if report.time_s <= due_s:
                self._apply_report(report)
            else:
                self.waiting.add_report(report)
        self._expire_weather(with_strikes=False)

    def _expire_weather(self, *, with_strikes: bool) -> None:
        if self.weather.expire(self.now_s, with_strikes=with_strikes):
            self._changes.weather = True
            self._show_weather()

    def _show_weather(self) -> None:
        now = self.weather.now
        self.stress.weather, self.stress.cell = now.values, now.cells.of_device

    def move_to(self, time_s: float) -> Changes:
        """Moves the clock on, never back, and hands over the changes since the last move."""
        self.now_s = max(self.now_s, time_s)
        self.offer(self.waiting.take_due(self.now_s))
        self._expire_weather(with_strikes=True)
        self._changes.touch(self.loading.expire(self.now_s))
        self._changes.touch(self.works.advance(self.now_s))
        self.switching.advance(self.now_s)
        self.faults.advance(self.now_s)
        self._orphans.advance(self.now_s)
        changes, self._changes = self._changes, Changes()
        return changes

    def rewind(self, time_s: float, redate: bool) -> None:
        """Sets the clock back. Events that were in force and are now dated ahead of it wait again.

        With `redate`, they stay in force instead, dated just before `time_s` in the same order.
        """
        events = self._events(time_s)
        self._rebuild(time_s, _moved_back(events, self.now_s, time_s) if redate else events)

    def restore_dates(self, originals: Batch, from_s: float, to_s: float, time_s: float) -> None:
        """Undoes a `rewind` from `from_s` to `to_s`, and sets the clock to `time_s`."""
        events, copies = self._events(time_s), set(_moved_back(originals, from_s, to_s).reports)
        # A copy that stayed would pass for the first report of a closing.
        reports = [report for report in events.reports if report not in copies]
        readings = Readings.join([events.readings, originals.readings])
        self._rebuild(time_s, Batch(readings, [*reports, *originals.reports]))

    def _events(self, time_s: float) -> Batch:
        """All that could count at this time or later."""
        readings = Readings.join([self.loading.contents(), self.waiting.contents().readings])
        long_ended_s = self.now_s - ENDED_KEPT_S
        ended = [each for each in self.forecasts.contents(time_s) if each.end_s <= long_ended_s]
        return Batch(readings, [*self.reports(), *ended])

    def _rebuild(self, time_s: float, events: Batch) -> None:
        for values in (self.stress.load_ratio, self.stress.works):
            values[:] = 0
        self._start(time_s)
        self.offer(events)
        self._changes.weather = True

    def findings(self) -> list[Finding]:
        parts = self.weather_gaps, self.forecasts, self.switching, self.faults, self._orphans
        found = [finding for part in parts for finding in part.findings(self.now_s)]
        return [
            *found,
            *self.works.findings(),
            *(self.estimates.findings() if self.estimates else ()),
        ]

    def reports(self) -> list[Report]:
        """The reports that would rebuild this state, those still waiting included."""
        return [
            *self.weather.contents(self.now_s),
            *self.works.contents(),
            *self.switching.contents(),
            *self.faults.contents(),
            *self.interruptions.contents(),
            *self.forecasts.contents(self.now_s - ENDED_KEPT_S),
            *self._orphans.contents(self.now_s),
            *self.waiting.contents().reports,
        ]

    def _apply_readings(self, readings: Readings) -> None:
        self._note(self.loading.apply(readings, self.now_s))

    def _apply_report(self, report: Report) -> None:
        match report:
            case Weather() | StationWeather() | Strike():
                self.weather.apply(report, self.now_s)
            case Work():
                self._note(self.works.apply(report, self.now_s))
            case Forecast():
                self.forecasts.apply(report, self.now_s)
                self._orphans.check_forecast(report)
            case Switching():
                if self.switching.apply(report):
                    self._changes.switching.add(report.device)
            case OrphanedReading():
                rows = self._network.rows_of([report.device])
                if rows[0] < 0:
                    self._orphans.keep_reading(report)
                else:
                    values = np.array([report.time_s]), np.array([report.load_ratio])
                    self._apply_readings(Readings(rows, *values))
            case ZoneSizes():
                self._orphans.compare_zones(report)
            case Outage():
                self.faults.apply(report, self.now_s)
            case Patrol():
                self.interruptions.keep_patrol(report)
            case _:
                assert_never(report)

    def _note(self, devices: Ints | list[int]) -> None:
        self._changes.touch(devices)
        # Many offers between two moves must not pile up.
        if len(self._changes.devices) > 64:
            touched = np.zeros(self._network.size, dtype=np.bool_)
            touched[np.concatenate(self._changes.devices)] = True
            self._changes.devices = [np.flatnonzero(touched)]
