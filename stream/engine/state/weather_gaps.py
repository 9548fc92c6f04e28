"""Findings about weather that is unknown, doubted, or reported too far away to count."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from riskcore.arrays import Flags
from riskcore.network.sites import Point
from riskcore.weather import MEASUREMENTS, WIND
from stream.engine.findings import Finding, named
from stream.engine.state.forecasts import ForecastState
from stream.engine.state.local_weather import CellWeather, LocalWeather, of_stations
from stream.events.batch import Forecast, Report, StationWeather, Strike

_POINTS_REMEMBERED = 20_000
_DEVICES_NAMED = 5


class WeatherGaps:
    """Works the findings out again only when the weather has changed."""

    def __init__(self, weather: LocalWeather, forecasts: ForecastState) -> None:
        self._weather, self._forecasts = weather, forecasts
        self._found: tuple[CellWeather, list[Finding]] | None = None
        self._gap_m = lru_cache(_POINTS_REMEMBERED)(weather.stations.gap_m)

    def findings(self, now_s: float) -> list[Finding]:
        weather = self._weather
        if math.isinf(now_s):
            return []
        if self._found is None or self._found[0] is not weather.now:
            cells, _, known = weather.now
            has_gaps = bool(cells.sizes[~known[WIND.name]].any())
            doubts = *weather.zones.doubts(now_s, "in"), *weather.stations.findings(now_s, has_gaps)
            self._found = weather.now, [*self._gaps(now_s), *self._unreached(), *doubts]
        return [
            *self._found[1],
            *weather.zones.orphans(now_s),
            *weather.strikes.findings(now_s),
            *self._far_forecasts(self._forecasts.points(now_s)),
        ]

    def out_of_range_among(self, reports: list[Report]) -> Iterator[Finding]:
        """For the sender of these reports."""
        stations, strikes = self._weather.stations, self._weather.strikes
        gaps_m = {
            each.station: self._gap_m(each.point, each.geographic)
            for each in reports
            if isinstance(each, StationWeather)
        }
        yield from stations.out_of_range("stations", gaps_m)
        yield from self._far_forecasts(
            {(f.point, f.geographic) for f in reports if isinstance(f, Forecast) and f.point}
        )
        sent = [each for each in reports if isinstance(each, Strike)]
        if sent and not any(strikes.are_near(sent)):
            message = "Every lightning strike is far from the network, so none counts."
            yield Finding("weather_out_of_range", message, "If not, check the coordinates' order.")

    def _far_forecasts(self, places: Iterable[tuple[Point, bool]]) -> Iterator[Finding]:
        gaps_m = {f"{x:g} {y:g}": self._gap_m((x, y), geographic) for (x, y), geographic in places}
        return self._weather.stations.out_of_range("forecasts", gaps_m)

    def _gaps(self, now_s: float) -> Iterator[Finding]:
        (cells, _, known), lapsed = self._weather.now, self._weather.lapsed(now_s)
        used = cells.sizes > 0
        for measured in MEASUREMENTS:
            name, label = measured.name, measured.label
            if (stopped := lapsed.get(name, False) & used).any():
                yield self._stopped(name, label, stopped)
            if (absent := ~known[name] & ~stopped & used).any():
                message = f"{label} is not being reported in {self._named(absent)}."
                mend = f"It adds no risk there. Send {name}, also when it is 0."
                yield Finding("weather_not_reported", message, mend, name)

    def _stopped(self, name: str, label: str, stopped: Flags) -> Finding:
        cells, stations = self._weather.now.cells, self._weather.stations
        message = f"{label} is unknown in {self._named(stopped)}, so risk may be too low."
        ends_s = self._weather.zones.until_s(name)[cells.zone[stopped]]
        if cells.stations and (chosen := cells.stations[name][stopped]).max() >= 0:
            ends_s = np.maximum(ends_s, of_stations(stations.until_s(name), chosen, -math.inf))
            silent = named(stations.names[each] for each in np.unique(chosen[chosen >= 0]))
            message += f" It is missing from {silent}."
        since_s = min(ends_s[np.isfinite(ends_s)].tolist(), default=None)
        return Finding("weather_unknown", message, "Check the sensor and its feed.", name, since_s)

    def _unreached(self) -> Iterator[Finding]:
        """Where others have a station, the devices that have neither one nor a zone's report."""
        weather, (cells, _, known) = self._weather, self._weather.now
        if not weather.stations.in_range.any():
            return
        unreached = (cells.stations[WIND.name] < 0) & ~known[WIND.name]
        if len(devices := np.flatnonzero(unreached[cells.of_device])):
            network = weather.network
            ranks, shown = network.id_rank[devices], min(len(devices), _DEVICES_NAMED)
            first = devices[np.argpartition(ranks, shown - 1)[:shown]]
            more = f" and {len(devices) - shown:,} more" if len(devices) > shown else ""
            message = (
                f"No station is within {weather.stations.range_m / 1000:g} km of these devices, so "
                f"their weather is unknown: {named(network.ids_of(first))}{more}."
            )
            mend = (
                "Add a station or their zone's weather, check their coordinates, "
                "or raise events.station_range_km."
            )
            yield Finding("weather_out_of_range", message, mend, "devices")

    def _named(self, among: Flags) -> str:
        shares, names = self._weather.now.cells.share_by_zone(among), self._weather.zones.names
        return named(
            names[zone] if shares[zone] == 1 else f"part of {names[zone]}"
            for zone in np.flatnonzero(shares).tolist()
        )
