"""The latest value of each weather measurement in each zone, or at each station.

Measurements come from different feeds, and sensors fail. So a report that lacks a measurement
says nothing about it: the last value is carried for a while, and after that it is unknown.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.times import DAY_S
from riskcore.weather import MEASUREMENTS, WEATHER_FIELDS, Measurement
from stream.engine.findings import Finding, named
from stream.engine.state.hold import Observed
from stream.engine.state.sensors import SensorChecks
from stream.events.batch import StationWeather, Weather

# Stations leave the gust out when there is none, so an old gust soon gives way to a newer wind.
PEAK_CARRY_S = 600.0
# A gauge may have been removed, and some feeds leave out rain while it is dry.
_MISSED_FOR_S = DAY_S
_REPORT, _NEVER = "", (-math.inf, 0.0)


class Measurements(Observed):
    """The measurements of some named places. Arrays are by place."""

    def __init__(self, names: list[str], hold_s: float, carry_s: float) -> None:
        super().__init__(len(names), hold_s)
        self.names, self._carry_s = names, min(carry_s, hold_s)
        self.codes = {name: code for code, name in enumerate(names)}
        # By place and field: the latest time and value. `_REPORT` has the time of any report.
        self._latest: defaultdict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
        # By measurement and place: the value last reported, and a greater one from just before.
        shape = 2, len(MEASUREMENTS), len(names)
        self._values, self._until_s = np.zeros(shape), np.full(shape, -np.inf)
        self._sensors = SensorChecks()
        self.next_expiry_s = math.inf

    def _add(self, name: str) -> None:
        self.codes[name] = len(self.names)
        self.names.append(name)
        self.time_s, blank = np.append(self.time_s, -np.inf), np.zeros((2, len(MEASUREMENTS), 1))
        self._values = np.append(self._values, blank, axis=2)
        self._until_s = np.append(self._until_s, blank - np.inf, axis=2)

    def _keep(self, places: Ints) -> None:
        """Forgets the others, and numbers these afresh."""
        self.names = [self.names[place] for place in places.tolist()]
        self.codes = {name: code for code, name in enumerate(self.names)}
        self._latest = defaultdict(dict, {name: self._latest[name] for name in self.names})
        self._values, self._until_s = self._values[..., places], self._until_s[..., places]
        self.time_s, self.next_expiry_s = self.time_s[places], -math.inf
        self._sensors.keep(self.codes)

    def take(self, name: str, report: Weather | StationWeather) -> None:
        """Follow with `expire`, since the report may be too old already."""
        latest = self._latest[name]
        given = {f: value for f in WEATHER_FIELDS if (value := getattr(report, f)) is not None}
        newer = {
            field: (report.time_s, value)
            for field, value in (given | {_REPORT: 0.0}).items()
            if (report.time_s, value) > latest.get(field, _NEVER)
        }
        latest |= newer
        if newer and (place := self.codes.get(name)) is not None:
            self.time_s[place], self.next_expiry_s = latest[_REPORT][0], -math.inf
            for row, measured in enumerate(MEASUREMENTS):
                self._combine(name, row, measured)

    def _combine(self, name: str, row: int, measured: Measurement) -> None:
        latest, place = self._latest[name], self.codes[name]
        known = {field: latest[field] for field in measured.fields if field in latest}
        if not known:
            return
        time_s, value = max(known.values())
        peak_s, peak = known.get(measured.peak or "", _NEVER)
        held_s = self._carry_s if self.time_s[place] > time_s else self.hold_s
        self._values[:, row, place] = value, peak
        self._until_s[:, row, place] = time_s + held_s, peak_s + min(PEAK_CARRY_S, self._carry_s)
        current = {field: value for field, (at_s, value) in known.items() if at_s == time_s}
        self._sensors.inspect(name, measured, time_s, current)

    def at(self, time_s: float) -> dict[str, Floats]:
        """The weather in force at a time from now on, if no further report comes."""
        values = (self._values * (self._until_s >= time_s)).max(axis=0)
        return {measured.name: values[row] for row, measured in enumerate(MEASUREMENTS)}

    def known(self, time_s: float) -> dict[str, Flags]:
        """By measurement, whether there is a value in force."""
        known = (self._until_s[0] >= time_s) & np.isfinite(self._until_s[0])
        return {measured.name: known[row] for row, measured in enumerate(MEASUREMENTS)}

    def until_s(self, measurement: str) -> Floats:
        """The last moment at which it is in force; -inf if it was never reported."""
        until_s: Floats = self._until_s[0, [m.name for m in MEASUREMENTS].index(measurement)]
        return until_s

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

    def but_for_expiry(self, places: Ints, since_s: Floats) -> dict[str, Floats]:
        """The weather at each of these places, had nothing expired since its time."""
        means, peaks = self._values[:, :, places] * (self._until_s[:, :, places] >= since_s)
        return {
            m.name: np.maximum(means[row], peaks[row] * (means[row] > m.peak_likely_above))
            for row, m in enumerate(MEASUREMENTS)
        }

    def expire(self, now_s: float) -> bool:
        """Returns whether any weather may have changed since the last call."""
        if now_s < self.next_expiry_s:
            return False
        ends_s = np.vstack(
            [*self._until_s, self._until_s[0] + _MISSED_FOR_S, self.time_s + self.hold_s]
        )
        first_s = ends_s.min(where=ends_s >= now_s, initial=math.inf)
        self.next_expiry_s = math.nextafter(first_s, math.inf)
        return True

    def reported(self) -> list[tuple[tuple[float, str], dict[str, Any]]]:
        """The time, the place and the fields of each report that would rebuild this state."""
        reports: defaultdict[tuple[float, str], dict[str, Any]] = defaultdict(dict)
        for name, latest in self._latest.items():
            for field, (time_s, value) in latest.items():
                reports[time_s, name] |= {field: value} if field != _REPORT else {}
        return sorted(reports.items())

    def doubts(self, now_s: float, where: str, among: Flags | bool = True) -> Iterator[Finding]:
        """`where` is the word that goes before the places' names."""
        counts = {name: known & among for name, known in self.known(now_s).items()}
        return self._sensors.findings(lambda m, place: counts[m][self.codes[place]], where)


class ZoneReports(Measurements):
    """The measurements of the network's zones. Those of a zone that it has lost are kept too."""

    def contents(self) -> list[Weather]:
        return [Weather(*key, **fields) for key, fields in self.reported()]

    def orphans(self, now_s: float) -> Iterator[Finding]:
        gone = self._latest.keys() - self.codes.keys()
        if held := [zone for zone in gone if now_s < self.expiry_s(self._latest[zone][_REPORT][0])]:
            message = f"The weather of {named(held)} no longer counts: no device is in that zone."
            mend = "If the zone was renamed, send its weather under the new name."
            yield Finding("state_orphaned", message, mend, "weather")
