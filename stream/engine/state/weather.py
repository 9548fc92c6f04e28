"""Each weather zone's latest report, and whether it still holds."""

import math

import numpy as np

from riskcore.arrays import Flags, Floats
from riskcore.failure.model import Stress
from stream.events.batch import Weather

_CALM = Weather(0.0, "")


class WeatherState:
    def __init__(self, zones: list[str], stress: Stress, hold_s: float) -> None:
        """Keeps the weather in `stress` at each zone's report, or calm without one that holds."""
        self._stress = stress
        self._zone_code = {zone: code for code, zone in enumerate(zones)}
        self.hold_s = hold_s
        self.latest: dict[str, Weather] = {}
        self.time_s = np.full(len(zones), -np.inf)
        self.next_expiry_s = math.inf

    def apply(self, report: Weather) -> None:
        """Follow with `expire`, since the report may be too old already."""
        if report.zone in self.latest and report <= self.latest[report.zone]:
            return
        self.latest[report.zone] = report
        if (zone := self._zone_code.get(report.zone)) is not None:
            self.time_s[zone] = report.time_s
            self._stress.wind_ms[zone] = report.wind_ms
            self._stress.rain_mm_h[zone] = report.rain_mm_h
            self._stress.lightning[zone] = report.lightning
            self.next_expiry_s = -math.inf

    def last_known(self) -> tuple[Floats, Floats, Flags]:
        """Each zone's wind, rain and lightning by its last report, expired or not."""
        known = [self.latest.get(zone, _CALM) for zone in self._zone_code]
        return (
            np.array([report.wind_ms for report in known]),
            np.array([report.rain_mm_h for report in known]),
            np.array([report.lightning for report in known]),
        )

    def expire(self, now_s: float) -> bool:
        """Returns whether any zone's weather may have changed since the last call."""
        if now_s < self.next_expiry_s:
            return False
        until_s = self.time_s + self.hold_s
        stale = until_s < now_s
        self._stress.wind_ms[stale] = self._stress.rain_mm_h[stale] = 0.0
        self._stress.lightning[stale] = False
        self.next_expiry_s = math.nextafter(until_s.min(where=~stale, initial=math.inf), math.inf)
        return True
