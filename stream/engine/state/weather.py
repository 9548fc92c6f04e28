"""The latest value of each weather measurement in each zone.

Measurements come from different feeds, and sensors fail. So a report that lacks a measurement
says nothing about it: the last value is carried for a while, and after that it is unknown.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.hazards import ZoneWeather
from riskcore.times import DAY_S
from riskcore.weather import MEASUREMENTS, WEATHER_FIELDS, Measurement
from stream.engine.findings import Finding, named
from stream.engine.state.hold import Observed
from stream.engine.state.sensors import SensorChecks
from stream.events.batch import Weather

# Stations leave the gust out when there is none, so an old gust soon gives way to a newer wind.
PEAK_CARRY_S = 600.0
# A gauge may have been removed, and some feeds leave out rain while it is dry.
_MISSED_FOR_S = DAY_S
_REPORT, _NEVER = "", (-math.inf, 0.0)


class WeatherState(Observed):
    """Keeps `in_force` at each zone's measurements, or 0 for one that is unknown."""

    def __init__(
        self, zones: list[str], in_force: ZoneWeather, hold_s: float, carry_s: float
    ) -> None:
        super().__init__(len(zones), hold_s)
        self._zones, self._in_force, self._carry_s = zones, in_force, min(carry_s, hold_s)
        self.zone_codes = {zone: code for code, zone in enumerate(zones)}
        # By zone and field: the latest time and value. `_REPORT` has the time of any report.
        self._latest: defaultdict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
        # By measurement and zone: the value last reported, and a greater one from just before it.
        shape = 2, len(MEASUREMENTS), len(zones)
        self._values, self._until_s = np.zeros(shape), np.full(shape, -np.inf)
        self._sensors = SensorChecks()
        self._findings: list[Finding] | None = None
        self.next_expiry_s = math.inf

    def apply(self, report: Weather) -> None:
        """Follow with `expire`, since the report may be too old already."""
        latest = self._latest[report.zone]
        given = {f: value for f in WEATHER_FIELDS if (value := getattr(report, f)) is not None}
        newer = {
            field: (report.time_s, value)
            for field, value in (given | {_REPORT: 0.0}).items()
            if (report.time_s, value) > latest.get(field, _NEVER)
        }
        latest |= newer
        self._findings = None
        if newer and (zone := self.zone_codes.get(report.zone)) is not None:
            self.time_s[zone], self.next_expiry_s = latest[_REPORT][0], -math.inf
            for row, measured in enumerate(MEASUREMENTS):
                self._combine(report.zone, row, measured)

    def _combine(self, name: str, row: int, measured: Measurement) -> None:
        latest, zone = self._latest[name], self.zone_codes[name]
        known = {field: latest[field] for field in measured.fields if field in latest}
        if not known:
            return
        time_s, value = max(known.values())
        peak_s, peak = known.get(measured.peak or "", _NEVER)
        held_s = self._carry_s if self.time_s[zone] > time_s else self.hold_s
        self._values[:, row, zone] = value, peak
        self._until_s[:, row, zone] = time_s + held_s, peak_s + min(PEAK_CARRY_S, self._carry_s)
        current = {field: value for field, (at_s, value) in known.items() if at_s == time_s}
        self._sensors.inspect(name, measured, time_s, current)

    def at(self, time_s: float) -> ZoneWeather:
        """The weather in force at a time from now on, if no further report comes."""
        values = (self._values * (self._until_s >= time_s)).max(axis=0)
        return {measured.name: values[row] for row, measured in enumerate(MEASUREMENTS)}

    def known(self, time_s: float) -> dict[str, Flags]:
        """By measurement and zone, whether there is a value in force."""
        return {m.name: self._until_s[0, row] >= time_s for row, m in enumerate(MEASUREMENTS)}

    def lapsed(self, time_s: float) -> dict[str, Flags]:
        """Where a measurement is missed: an essential one, or one whose sensor has just stopped.

        A feed of flags may be silent while nothing happens, so those are never missed.
        """
        until_s, has_reported = self._until_s[0], np.isfinite(self.time_s)
        return {
            m.name: (until_s[row] < time_s)
            & (has_reported if m.is_essential else time_s <= until_s[row] + _MISSED_FOR_S)
            for row, m in enumerate(MEASUREMENTS)
            if m.unit
        }

    def but_for_expiry(self, zones: Ints, since_s: Floats) -> ZoneWeather:
        """The weather in each of these zones, had nothing expired since its time."""
        means, peaks = self._values[:, :, zones] * (self._until_s[:, :, zones] >= since_s)
        return {
            m.name: np.maximum(means[row], peaks[row] * (means[row] > m.peak_likely_above))
            for row, m in enumerate(MEASUREMENTS)
        }

    def expire(self, now_s: float) -> bool:
        """Returns whether any zone's weather may have changed since the last call."""
        if now_s < self.next_expiry_s:
            return False
        for name, values in self.at(now_s).items():
            self._in_force[name][:] = values
        ends_s = np.vstack(
            [*self._until_s, self._until_s[0] + _MISSED_FOR_S, self.time_s + self.hold_s]
        )
        first_s = ends_s.min(where=ends_s >= now_s, initial=math.inf)
        self.next_expiry_s, self._findings = math.nextafter(first_s, math.inf), None
        return True

    def contents(self) -> list[Weather]:
        """The reports that would rebuild this state."""
        reports: defaultdict[tuple[float, str], dict[str, Any]] = defaultdict(dict)
        for zone, latest in self._latest.items():
            for field, (time_s, value) in latest.items():
                reports[time_s, zone] |= {field: value} if field != _REPORT else {}
        return [Weather(*key, **fields) for key, fields in sorted(reports.items())]

    def findings(self, now_s: float) -> list[Finding]:
        if self._findings is None:
            known = self.known(now_s)
            doubts = self._sensors.findings(lambda m, zone: known[m][self.zone_codes[zone]])
            self._findings = [*self._gaps(now_s), *doubts]
        return [*self._findings, *self._orphans(now_s)]

    def _gaps(self, now_s: float) -> Iterator[Finding]:
        known, lapsed = self.known(now_s), self.lapsed(now_s)
        for row, measured in enumerate(MEASUREMENTS):
            name, label = measured.name, measured.label
            stopped = lapsed.get(name, np.zeros_like(known[name]))
            if stopped.any():
                message = f"{label} is unknown in {self._named(stopped)}, so risk may be too low."
                ends_s = self._until_s[0, row, stopped]
                since_s = min(ends_s[np.isfinite(ends_s)].tolist(), default=None)
                mend = "Check the sensor and its feed."
                yield Finding("weather_unknown", message, mend, name, since_s)
            if (absent := ~known[name] & ~stopped).any():
                message = f"{label} is not being reported in {self._named(absent)}."
                mend = f"It adds no risk there. Send {name}, also when it is 0."
                yield Finding("weather_not_reported", message, mend, name)

    def _orphans(self, now_s: float) -> Iterator[Finding]:
        gone = self._latest.keys() - self.zone_codes.keys()
        if held := [zone for zone in gone if now_s < self.expiry_s(self._latest[zone][_REPORT][0])]:
            message = f"The weather of {named(held)} no longer counts: no device is in that zone."
            mend = "If the zone was renamed, send its weather under the new name."
            yield Finding("state_orphaned", message, mend, "weather")

    def _named(self, zones: Flags) -> str:
        return named(self._zones[zone] for zone in np.flatnonzero(zones).tolist())
