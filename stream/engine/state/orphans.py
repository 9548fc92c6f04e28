"""Overloads, forecasts and weather that a changed network has left without their devices."""

import math
from collections.abc import Iterator

import numpy as np

from riskcore.network.model import Network
from stream.engine.findings import Finding, named
from stream.engine.state.forecasts import ForecastState
from stream.engine.state.weather import ZoneReports
from stream.events.batch import Forecast, OrphanedReading, Report, ZoneSizes


def zone_sizes(network: Network) -> tuple[tuple[str, int], ...]:
    zones = network.devices.weather_zone
    sizes = np.bincount(zones.codes, minlength=len(zones.names)).tolist()
    return tuple(sorted(zip(zones.names, sizes, strict=True)))


class Orphans:
    """Keeps what is needed to name them, after a restart too, until they would have expired."""

    def __init__(
        self, network: Network, weather: ZoneReports, forecasts: ForecastState, hold_s: float
    ) -> None:
        self._network, self._weather, self._forecasts = network, weather, forecasts
        self._loading_hold_s = hold_s
        self._readings: dict[str, OrphanedReading] = {}
        self._forecast_until_s: dict[str, float] = {}  # by the zone or device that is missing
        self._sizes = dict(zone_sizes(network))
        self._earlier: ZoneSizes | None = None  # kept only while it shows a loss

    def keep_reading(self, reading: OrphanedReading) -> None:
        self._readings[reading.device] = max(reading, self._readings.get(reading.device, reading))

    def check_forecast(self, forecast: Forecast) -> None:
        if forecast.point:
            return
        known = self._network.device_index if forecast.devices else self._sizes
        for name in forecast.devices or (forecast.zone,):
            if name not in known:
                until_s = self._forecast_until_s.get(name, -math.inf)
                self._forecast_until_s[name] = max(until_s, forecast.end_s)

    def compare_zones(self, saved: ZoneSizes) -> None:
        if dict(saved.devices) != self._sizes:
            self._earlier = max(saved, self._earlier or saved)

    def advance(self, now_s: float) -> None:
        oldest_s = now_s - self._loading_hold_s
        onset_ratio = self._network.settings.overload.onset_ratio
        self._readings = {
            name: reading
            for name, reading in self._readings.items()
            if reading.time_s >= oldest_s and reading.load_ratio > onset_ratio
        }
        self._forecast_until_s = {n: s for n, s in self._forecast_until_s.items() if s > now_s}
        if self._earlier and not any(self._split_zones(now_s)):
            self._earlier = None

    def contents(self, now_s: float) -> list[Report]:
        times_s = [at_s for zones in self._covered(now_s).values() for at_s in zones.values()]
        sizes = self._earlier.devices if self._earlier else tuple(self._sizes.items())
        return [*self._readings.values(), *([ZoneSizes(max(times_s), sizes)] if times_s else [])]

    def findings(self, now_s: float) -> Iterator[Finding]:
        if self._readings:
            names = named(f"{name} ({r.load_ratio:.0%})" for name, r in self._readings.items())
            message = f"The high loading of {names} no longer counts: the network lacks the id."
            mend = "If a device was renamed, send its readings under the new id."
            yield Finding("state_orphaned", message, mend, "loading")
        if self._forecast_until_s:
            names = named(self._forecast_until_s)
            message = f"The forecasts for {names} no longer count: the network lacks the name."
            mend = "If a zone or device was renamed, send its forecasts under the new name."
            yield Finding("state_orphaned", message, mend, "forecast")
        yield from self._split_zones(now_s)

    def _covered(self, now_s: float) -> dict[str, dict[str, float]]:
        """The zones that have weather, and those that have a forecast, with the latest times."""
        weather, holds = self._weather, self._weather.holds(now_s)
        codes = weather.codes.items()
        return {
            "weather": {zone: float(weather.time_s[code]) for zone, code in codes if holds[code]},
            "forecast": {f.zone: f.time_s for f in self._forecasts.contents(now_s) if f.zone},
        }

    def _split_zones(self, now_s: float) -> Iterator[Finding]:
        """Where a zone that has data has lost devices, and one that has none has gained some."""
        if self._earlier is None:
            return
        earlier = dict(self._earlier.devices)
        growth = {zone: size - earlier.get(zone, 0) for zone, size in self._sizes.items()}
        for what, covered in self._covered(now_s).items():
            left = [zone for zone, more in growth.items() if more < 0 and zone in covered]
            joined = [zone for zone, more in growth.items() if more > 0 and zone not in covered]
            if left and joined:
                message = (
                    f"The {what} of {named(left)} no longer counts for some devices: "
                    f"they are now in {named(joined)}, for which none has been sent."
                )
                mend = f"Send the {what} under the new name too."
                yield Finding("state_orphaned", message, mend, f"{what} of part of a zone")
