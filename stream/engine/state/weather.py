"""The latest weather of each zone."""

import math

import numpy as np

from riskcore.hazards import ZoneWeather
from stream.engine.state.hold import Observed
from stream.events.batch import Weather


class WeatherState(Observed):
    """Keeps `in_force` at each zone's report, or calm without one that holds."""

    def __init__(self, zones: list[str], in_force: ZoneWeather, hold_s: float) -> None:
        super().__init__(len(zones), hold_s)
        self._in_force = in_force
        self.zone_codes = {zone: code for code, zone in enumerate(zones)}
        self.latest: dict[str, Weather] = {}
        self.last_known = {name: np.zeros(len(zones)) for name in in_force}  # expired or not
        self.next_expiry_s = math.inf

    def apply(self, report: Weather) -> None:
        """Follow with `expire`, since the report may be too old already."""
        if report.zone in self.latest and report <= self.latest[report.zone]:
            return
        self.latest[report.zone] = report
        if (zone := self.zone_codes.get(report.zone)) is not None:
            self.time_s[zone] = report.time_s
            for name, values in self.last_known.items():
                values[zone] = getattr(report, name)
            self.next_expiry_s = -math.inf

    def at(self, time_s: float) -> ZoneWeather:
        """The weather in force at a time from now on, if no further report comes."""
        holds = self.holds(time_s)
        return {name: values * holds for name, values in self.last_known.items()}

    def expire(self, now_s: float) -> bool:
        """Returns whether any zone's weather may have changed since the last call."""
        if now_s < self.next_expiry_s:
            return False
        for name, values in self.at(now_s).items():
            self._in_force[name][:] = values
        oldest_s = self.time_s.min(where=self.holds(now_s), initial=math.inf)
        self.next_expiry_s = self.expiry_s(oldest_s)
        return True
