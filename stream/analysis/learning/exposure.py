"""What each class of device was exposed to over a history, and the conditions of each failure."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.failure import parameters
from riskcore.failure.bathtub import age_years, bathtub_factor
from riskcore.failure.model import ALL, Selection
from riskcore.failure.stress import overload_factor
from riskcore.hazards import HAZARDS, WEATHER_HAZARDS, ZoneWeather
from riskcore.network.kinds import KIND_NAMES
from riskcore.times import DAY_S, HOUR_S, HOURS_PER_YEAR
from stream.engine.monitor import Monitor
from stream.events.batch import Batch, Outage, Report

# Ageing exposure is kept by the logarithm of the bathtub's age ratio, on this grid.
AGE_POINTS = np.arange(0, 14, 0.01)
KINDS = len(KIND_NAMES)
# A breaker's opening may be logged this long before the outage that caused it.
_TRIP_LEAD_S = 900
# Arrays by hazard follow HAZARDS, which has the weather hazards first and construction last.
_WEATHER, _WORKS = slice(len(WEATHER_HAZARDS)), len(WEATHER_HAZARDS)


class Failure(NamedTuple):
    """An outage, with what its device was exposed to in that hour."""

    outage: Outage
    kind: int
    age_point: float
    ageing: Floats  # in the two parts of `Exposure.ageing`
    hazards: Floats  # as in `Exposure.hazard_hours`


@dataclass(eq=False)
class Exposure:
    """What each kind of device met while live. A unit is a device, or a kilometre of line."""

    start_s: float
    end_s: float
    # By kind, part and age point, weighted by loading. The parts are the unit-years of devices with
    # the class's rate, and the expected failures of devices with their own.
    ageing: Floats = field(default_factory=lambda: np.zeros((KINDS, 2, len(AGE_POINTS))))
    # By kind and hazard: units times hours times severity, or devices times hours of works.
    hazard_hours: Floats = field(default_factory=lambda: np.zeros((KINDS, len(HAZARDS))))
    # For plain ratios: the same with the number of events for hours, and unit-years by kind.
    hazard_events: Floats = field(default_factory=lambda: np.zeros((KINDS, len(HAZARDS))))
    unit_years: Floats = field(default_factory=lambda: np.zeros(KINDS))
    failures: list[Failure] = field(default_factory=list)
    not_live: list[Outage] = field(default_factory=list)
    weather_cover: float = 0.0  # the share of zone-hours with a report in force


class ExposureCounter:
    """Measures exposure by moving a monitor from each change to the next. It never scores."""

    def __init__(self, monitor: Monitor, start_s: float, end_s: float) -> None:
        network, size = monitor.network, monitor.network.size
        self._monitor, self._view, self._table = monitor, monitor.view, network.devices
        self._settings, self._now_s = network.settings, start_s
        self._exposure = Exposure(start_s, end_s)
        self._coming: list[Outage] = []  # latest first
        self._units = parameters.exposure(network)
        own = self._table.failure_rate
        self._per_year = np.stack([self._units * np.isnan(own), np.nan_to_num(own)])
        self._knees = [
            parameters.class_table(self._settings, key)[self._table.kind] + 1e-12
            for key in ("run_in_years", "wear_out_years")
        ]
        # By weather hazard and place: a zone, or a device once stations or strikes have counted.
        self._place, self._is_by_device = self._table.weather_zone.codes, False
        shape = len(WEATHER_HAZARDS), len(self._table.weather_zone.names)
        self._severity, self._severity_h = np.zeros(shape), np.zeros(shape)
        self._cover = 0.0
        self._occurs = np.zeros(shape, dtype=np.bool_)
        self._event_until_s = np.full(shape, -math.inf)
        # By device: when it was last updated, and the conditions that it has had since.
        self._updated_s = np.full(size, float(start_s))
        self._live_until_s = np.full(size, -math.inf)
        self._severity_h_then = np.zeros((len(WEATHER_HAZARDS), size))
        self._loading, self._works, self._live = np.zeros((3, size))
        # By device: today's hours in service, those weighted by loading, and those by hazard.
        self._live_h, self._loaded_h = np.zeros((2, size))
        self._hazard_h = np.zeros((len(HAZARDS), size))

    def run(
        self, blocks: Iterator[tuple[float, Batch]], on_progress: Callable[[int], None]
    ) -> Exposure:
        """Reads `History.blocks`, and calls `on_progress(1)` after each day."""
        exposure, view, upcoming = self._exposure, self._view, next(blocks, None)
        day_start_s, coming = self._now_s, self._coming
        self._monitor.skip_to(self._now_s)
        while True:
            day_end_s = min((self._now_s // DAY_S + 1) * DAY_S, exposure.end_s)
            while upcoming and upcoming[0] <= self._now_s:
                self._offer(upcoming[1])
                upcoming = next(blocks, None)
            self._apply_changes(everything=self._now_s == exposure.start_s)
            if self._now_s >= exposure.end_s:
                while coming and coming[-1].time_s <= exposure.end_s:
                    self._record(coming.pop())
                return exposure
            while upcoming and upcoming[0] <= min(view.next_change_s, day_end_s):
                self._offer(upcoming[1])
                upcoming = next(blocks, None)
            until_s = max(min(view.next_change_s, day_end_s), self._now_s)
            while coming and coming[-1].time_s < until_s:
                self._record(coming.pop())
            self._advance(until_s)
            if until_s == day_end_s:
                self._add_day((day_start_s + until_s) / 2)
                day_start_s = until_s
                on_progress(1)

    def _offer(self, batch: Batch) -> None:
        start_s = self._exposure.start_s
        outages = (report for report in batch.reports if isinstance(report, Outage))
        # A record that is sent again with its end is the same failure.
        failures = (Outage(o.time_s, o.device, o.cause) for o in outages if o.is_failure)
        if found := [each for each in failures if each.time_s >= start_s]:
            self._coming[:] = sorted({*self._coming, *found}, reverse=True)
        others: list[Report] = [r for r in batch.reports if not isinstance(r, Outage)]
        self._monitor.offer(Batch(batch.readings, others))

    def _apply_changes(self, everything: bool) -> None:
        changes, view = self._monitor.skip_to(self._now_s), self._view
        if everything or changes.devices:
            self._update(ALL if everything else np.unique(np.concatenate(changes.devices)))
        if everything or changes.weather:
            weather = self._weather_by_place()
            self._severity = np.stack(list(view.failure.severities(weather).values()))
            self._cover = view.weather.wind_cover()
            self._count_weather_events(weather)

    def _weather_by_place(self) -> ZoneWeather:
        """Cells come and go, so they cannot carry a sum through time as zones do."""
        stress, zone = self._view.stress, self._place
        if not self._is_by_device and not self._view.weather.is_by_zone:
            self._severity_h, self._occurs = self._severity_h[:, zone], self._occurs[:, zone]
            self._event_until_s = self._event_until_s[:, zone]
            self._place, self._is_by_device = np.arange(len(zone)), True
        cell = stress.cell if self._is_by_device else ALL
        return {name: values[cell] for name, values in stress.weather.items()}

    def _count_weather_events(self, weather: ZoneWeather) -> None:
        """Reports of a hazard are one event until they have stopped for its typical duration."""
        limits, table = self._settings.environment, self._table
        lengths_s = np.array([[hazard.hours(limits) * HOUR_S] for hazard in WEATHER_HAZARDS])
        self._event_until_s = np.where(self._occurs, self._now_s + lengths_s, self._event_until_s)
        self._occurs = np.stack([hazard.occurs(weather, limits) for hazard in WEATHER_HAZARDS])
        for hazard, begins in enumerate(self._occurs & (self._now_s > self._event_until_s)):
            if begins.any():
                units = self._units * self._live * begins[self._place]
                self._exposure.hazard_events[:, hazard] += np.bincount(table.kind, units, KINDS)

    def _advance(self, until_s: float) -> None:
        exposure, seconds = self._exposure, until_s - self._now_s
        self._severity_h += self._severity * seconds / HOUR_S
        exposure.weather_cover += self._cover * seconds / (exposure.end_s - exposure.start_s)
        self._now_s = until_s

    def _update(self, which: Selection) -> None:
        """Adds these devices' hours in the conditions that they had, then notes the new ones."""
        view, table, now_s = self._view, self._table, self._now_s
        was_live, had_works = self._live[which], self._works[which]
        hours = was_live * (now_s - self._updated_s[which]) / HOUR_S
        severity_h = self._severity_h[:, self._place[which]]
        self._live_h[which] += hours
        self._loaded_h[which] += self._loading[which] * hours
        self._hazard_h[_WEATHER, which] += was_live * (severity_h - self._severity_h_then[:, which])
        self._hazard_h[_WORKS, which] += had_works * hours

        live = view.indicators.scored[which] & ~(table.commissioned_s[which] > now_s)
        begun = np.maximum(view.stress.works[which] - had_works, 0) * live
        self._exposure.hazard_events[:, _WORKS] += np.bincount(table.kind[which], begun, KINDS)
        self._updated_s[which], self._severity_h_then[:, which] = now_s, severity_h
        self._live_until_s[which] = np.where(was_live, now_s, self._live_until_s[which])
        self._live[which], self._works[which] = live, view.stress.works[which]
        self._loading[which] = self._loading_factor(which)

    def _loading_factor(self, which: Selection) -> Floats:
        ratio = self._view.stress.load_ratio[which]
        return 1 + overload_factor(ratio, self._settings.overload.onset_ratio)

    def _age_point(self, time_s: float, which: Selection) -> Floats:
        age = age_years(time_s, self._table.commissioned_s[which])
        ratio = bathtub_factor(age, 0.0, *(knee[which] for knee in self._knees))
        points: Floats = np.minimum(np.log(ratio), AGE_POINTS[-2])
        return points

    def _add_day(self, middle_s: float) -> None:
        """Adds up a day's hours by kind, with the devices' ages at the middle of the day."""
        self._update(ALL)
        exposure, kind = self._exposure, self._table.kind.astype(np.int64)
        lower, share = np.divmod(self._age_point(middle_s, ALL) / AGE_POINTS[1], 1)
        cell: Ints = kind * len(AGE_POINTS) + lower.astype(np.int64)
        for part, years in enumerate(self._per_year * self._loaded_h / HOURS_PER_YEAR):
            for cells, weight in ((cell, 1 - share), (cell + 1, share)):
                sums = np.bincount(cells, years * weight, KINDS * len(AGE_POINTS))
                exposure.ageing[:, part] += sums.reshape(KINDS, -1)
        self._hazard_h[_WEATHER] *= self._units
        for hazard, hours in enumerate(self._hazard_h):
            exposure.hazard_hours[:, hazard] += np.bincount(kind, hours, KINDS)
        exposure.unit_years += np.bincount(kind, self._units * self._live_h / HOURS_PER_YEAR, KINDS)
        self._live_h[:] = self._loaded_h[:] = self._hazard_h[:] = 0

    def _record(self, outage: Outage) -> None:
        """Of an outage's repeats the first is kept, since a named cause sorts before "unknown"."""
        failures, device = self._exposure.failures, self._view.network.device_index[outage.device]
        last = failures[-1].outage if failures else None
        if last and (last.time_s, last.device) == (outage.time_s, outage.device):
            return
        if not self._live[device] and self._live_until_s[device] < outage.time_s - _TRIP_LEAD_S:
            self._exposure.not_live.append(outage)
            return
        one, place = np.array([device]), self._place[device]
        kind, age_point = int(self._table.kind[device]), self._age_point(outage.time_s, one).item()
        ageing = self._per_year[:, device] * self._loading_factor(one) / HOURS_PER_YEAR
        weather = self._units[device] * self._severity[:, place]
        hazards = np.append(weather, self._view.stress.works[device])
        failures.append(Failure(outage, kind, age_point, ageing, hazards))
