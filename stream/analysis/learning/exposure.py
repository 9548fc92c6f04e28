"""What each class of device was exposed to over a history, and the conditions of each failure."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.failure import parameters
from riskcore.failure.bathtub import age_years, bathtub_factor
from riskcore.failure.model import ALL, Selection
from riskcore.failure.stress import overload_factor
from riskcore.hazards import WEATHER_HAZARDS
from riskcore.network.kinds import KIND_NAMES
from riskcore.times import DAY_S, HOUR_S, HOURS_PER_YEAR
from stream.engine.monitor import Monitor
from stream.events.batch import Batch, Outage, Report

# Ageing exposure is kept by the logarithm of the bathtub's age ratio, on this grid.
AGE_POINTS = np.arange(0, 14, 0.01)
KINDS = len(KIND_NAMES)
# A breaker's opening may be logged this long before the outage that caused it.
_TRIP_LEAD_S = 900


@dataclass(eq=False)
class Record:
    """Hours are weighted as the hazard model weights them, and count while a device is live."""

    start_s: float
    end_s: float
    # By kind and age point: unit-years of the class's rate, and failures of devices' own rates.
    ageing: Floats = field(default_factory=lambda: np.zeros((KINDS, 2, len(AGE_POINTS))))
    hours: Floats = field(default_factory=lambda: np.zeros((KINDS, 3)))  # storm, lightning, works
    # For plain counts, by kind: unit-years, and units times storms, thunderstorms and works.
    occasions: Floats = field(default_factory=lambda: np.zeros((KINDS, 4)))
    outages: list[Outage] = field(default_factory=list)
    # By outage: kind, age point, then the five weights at that moment.
    at_outages: list[Floats] = field(default_factory=list)
    not_live: list[Outage] = field(default_factory=list)
    weather_cover: float = 0.0  # the share of zone-hours with a report in force


class ExposureCounter:
    """Moves a monitor's conditions from each change to the next. It never scores."""

    def __init__(self, monitor: Monitor, start_s: float, end_s: float) -> None:
        network = monitor.network
        self._monitor, self._view, self._table = monitor, monitor.view, network.devices
        self._settings, self._now_s = network.settings, start_s
        self.record = Record(start_s, end_s)
        self._units = parameters.exposure(network)
        own = self._table.failure_rate
        self._per_year = np.stack([self._units * np.isnan(own), np.nan_to_num(own)])
        self._knees = [
            parameters.class_table(self._settings, key)[self._table.kind] + 1e-12
            for key in ("run_in_years", "wear_out_years")
        ]
        # By device: hours so far of loaded ageing, severity, lightning, works and service.
        self._gathered, self._in_force = np.zeros((5, network.size)), np.zeros((3, network.size))
        zones = len(self._table.weather_zone.names)
        self._zone_hours, self._zone_rates = np.zeros((2, 2, zones))
        self._marks = np.zeros((3, network.size))  # time and zone hours when each was last settled
        self._marks[0], self._spell_until_s = start_s, np.full((2, zones), -math.inf)
        self._live_until_s = np.full(network.size, -math.inf)
        self._stormy = np.zeros((2, zones), dtype=np.bool_)

    def run(
        self, blocks: Iterator[tuple[float, Batch]], on_progress: Callable[[int], None]
    ) -> Record:
        record, view, upcoming = self.record, self._view, next(blocks, None)
        outages: list[Outage] = []
        folded_s = self._now_s
        self._monitor.skip_to(self._now_s)
        while True:
            day_end_s = min((self._now_s // DAY_S + 1) * DAY_S, record.end_s)
            first = self._now_s == record.start_s
            while upcoming and upcoming[0] <= self._now_s:
                upcoming = self._offer(upcoming[1], outages, blocks)
            self._take_changes(first)
            if self._now_s >= record.end_s:
                while outages and outages[-1].time_s <= record.end_s:
                    self._note(outages.pop())
                return record
            until_s = min(view.next_change_s, day_end_s)
            while upcoming and upcoming[0] <= until_s:
                upcoming = self._offer(upcoming[1], outages, blocks)
                until_s = min(view.next_change_s, day_end_s)
            until_s = max(until_s, self._now_s)
            while outages and outages[-1].time_s < until_s:
                self._note(outages.pop())
            self._pass(until_s)
            if until_s == day_end_s:
                self._fold((folded_s + until_s) / 2)
                folded_s = until_s
                on_progress(1)

    def _offer(
        self, batch: Batch, outages: list[Outage], blocks: Iterator[tuple[float, Batch]]
    ) -> tuple[float, Batch] | None:
        """Keeps `outages` latest first, and returns the following block."""
        if found := [
            r for r in batch.reports if isinstance(r, Outage) and r.time_s >= self.record.start_s
        ]:
            outages[:] = sorted({*outages, *found}, reverse=True)
        others: list[Report] = [
            report for report in batch.reports if not isinstance(report, Outage)
        ]
        self._monitor.offer(Batch(batch.readings, others))
        return next(blocks, None)

    def _take_changes(self, everything: bool) -> None:
        changes, stress = self._monitor.skip_to(self._now_s), self._view.stress
        if everything or changes.devices:
            self._settle(ALL if everything else np.unique(np.concatenate(changes.devices)))
        if changes.weather or everything:
            self._zone_rates = np.stack(
                list(self._view.failure.severities(stress.weather).values())
            )
            self._count_spells()

    def _count_spells(self) -> None:
        """Reports of a storm are one storm until they have stopped for its typical length."""
        stress, limits = self._view.stress, self._settings.environment
        lengths_s = np.array([[hazard.hours(limits) * HOUR_S] for hazard in WEATHER_HAZARDS])
        self._spell_until_s = np.where(self._stormy, self._now_s + lengths_s, self._spell_until_s)
        self._stormy = np.stack(
            [hazard.occurs(stress.weather, limits) for hazard in WEATHER_HAZARDS]
        )
        for cause, new in enumerate(self._stormy & (self._now_s > self._spell_until_s), 1):
            if new.any():
                units = self._units * self._in_force[2] * new[self._table.weather_zone.codes]
                self.record.occasions[:, cause] += np.bincount(self._table.kind, units, KINDS)

    def _pass(self, until_s: float) -> None:
        record = self.record
        self._zone_hours += self._zone_rates * (until_s - self._now_s) / HOUR_S
        covered = float(self._view.has_weather().mean())
        record.weather_cover += covered * (until_s - self._now_s) / (record.end_s - record.start_s)
        self._now_s = until_s

    def _settle(self, which: Selection) -> None:
        """Books these devices' hours at the conditions that they had, and takes up the new ones."""
        stress, table = self._view.stress, self._table
        marks = np.vstack([np.full(self._zone_hours.shape[1], self._now_s), self._zone_hours])
        marks = marks[:, table.weather_zone.codes[which]]
        seconds, severity_h, lightning_h = marks - self._marks[:, which]
        loaded, works, live = self._in_force[:, which]
        hours = seconds / HOUR_S
        self._gathered[:, which] += live * np.stack(
            [loaded * hours, severity_h, lightning_h, works * hours, hours]
        )
        now_live = self._view.indicators.scored[which] & ~(
            table.commissioned_s[which] > self._now_s
        )
        begun = np.maximum(stress.works[which] - works, 0) * now_live
        self.record.occasions[:, 3] += np.bincount(table.kind[which], begun, KINDS)
        self._marks[:, which] = marks
        self._live_until_s[which] = np.where(live, self._now_s, self._live_until_s[which])
        self._in_force[:, which] = self._loading(which), stress.works[which], now_live

    def _loading(self, which: Selection) -> Floats:
        ratio = self._view.stress.load_ratio[which]
        return 1 + overload_factor(ratio, self._settings.overload.onset_ratio)

    def _age_point(self, time_s: float, which: Selection) -> Floats:
        age = age_years(time_s, self._table.commissioned_s[which])
        ratio = bathtub_factor(age, 0.0, *(knee[which] for knee in self._knees))
        points: Floats = np.minimum(np.log(ratio), AGE_POINTS[-2])
        return points

    def _fold(self, middle_s: float) -> None:
        """Adds up a day by kind, with ages as at its middle."""
        self._settle(ALL)
        record, kind = self.record, self._table.kind.astype(np.int64)
        loaded_h, severity_h, lightning_h, works_h, live_h = self._gathered
        lower, share = np.divmod(self._age_point(middle_s, ALL) / AGE_POINTS[1], 1)
        cell: Ints = kind * len(AGE_POINTS) + lower.astype(np.int64)
        for row, years in enumerate(self._per_year * loaded_h / HOURS_PER_YEAR):
            for cells, part in ((cell, 1 - share), (cell + 1, share)):
                record.ageing[:, row] += np.bincount(
                    cells, years * part, KINDS * len(AGE_POINTS)
                ).reshape(KINDS, -1)
        for column, hours in enumerate(
            (self._units * severity_h, self._units * lightning_h, works_h)
        ):
            record.hours[:, column] += np.bincount(kind, hours, KINDS)
        record.occasions[:, 0] += np.bincount(kind, self._units * live_h / HOURS_PER_YEAR, KINDS)
        self._gathered[:] = 0

    def _note(self, outage: Outage) -> None:
        """In the conditions of its moment."""
        record, device = self.record, self._monitor.network.device_index[outage.device]
        if record.outages and _is_repeat(record.outages[-1], outage):
            return
        if (
            not self._in_force[2, device]
            and self._live_until_s[device] < outage.time_s - _TRIP_LEAD_S
        ):
            record.not_live.append(outage)
            return
        one, zone = np.array([device]), self._table.weather_zone.codes[device]
        record.outages.append(outage)
        record.at_outages.append(
            np.concatenate(
                [
                    [self._table.kind[device], *self._age_point(outage.time_s, one)],
                    self._per_year[:, device] * self._loading(one) / HOURS_PER_YEAR,
                    self._units[device] * self._zone_rates[:, zone],
                    self._view.stress.works[one],
                ]
            )
        )


def _is_repeat(earlier: Outage, outage: Outage) -> bool:
    """In sorted order, a named cause comes before "unknown"."""
    return (earlier.time_s, earlier.device) == (outage.time_s, outage.device)
