"""The weather at each device.

Each measurement comes from the device's zone, or else from the nearest station in range that has
it. A strike nearby counts as lightning whatever those say, since it was observed.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Flags, Floats, Ints
from riskcore.network.model import Network
from riskcore.network.sites import Sites
from riskcore.times import HOUR_S
from riskcore.weather import LIGHTNING
from stream.engine.state.cells import Cells, Grouping
from stream.engine.state.stations import Stations
from stream.engine.state.strikes import Strikes
from stream.engine.state.weather import ZoneReports
from stream.events.batch import Report, StationWeather, Weather, WeatherReport
from stream.settings import Events

Array = TypeVar("Array", bound=NDArray[Any])


class Source(NamedTuple):
    """The station that a device has a measurement from."""

    station: str
    distance_m: float
    time_s: float  # of its last report


class CellWeather(NamedTuple):
    """The weather at one time. The dictionaries are by measurement, and the arrays by cell."""

    cells: Cells
    values: dict[str, Floats]  # 0 where unknown
    known: dict[str, Flags]


def of_stations(values: Array, stations: Ints, otherwise: float) -> Array:
    """The value of each of these stations, where -1 is none."""
    picked: Array = np.append(values, np.array(otherwise, dtype=values.dtype))[stations]  # type: ignore[assignment]
    return picked


def combine(
    time_s: float, zones: ZoneReports, stations: Stations, grouping: Grouping, struck: Flags | None
) -> CellWeather:
    """The weather at a time from now on, if no further report comes."""
    cells = grouping.at(time_s, stations, struck)
    values, known = zones.at(time_s), zones.known(time_s)
    if cells is grouping.by_zone:
        return CellWeather(cells, values, known)
    values = {name: each[cells.zone] for name, each in values.items()}
    known = {name: each[cells.zone] for name, each in known.items()}
    measured, has = stations.at(time_s), stations.known(time_s)
    for name, chosen in cells.stations.items():
        values[name] = np.where(known[name], values[name], of_stations(measured[name], chosen, 0))
        known[name] |= of_stations(has[name], chosen, False)
    values[LIGHTNING.name][cells.struck] = 1.0
    known[LIGHTNING.name] |= cells.struck
    return CellWeather(cells, values, known)


class LocalWeather:
    """Keeps `now` at the weather in force."""

    def __init__(self, network: Network, sites: Sites, limits: Events, now_s: float) -> None:
        self.network, self.sites, zones = network, sites, network.devices.weather_zone
        holds_s = limits.weather_hold_h * HOUR_S, limits.weather_carry_h * HOUR_S
        self.zones = ZoneReports(zones.names, *holds_s)
        self.stations = Stations(sites, limits.station_range_km * 1000, *holds_s)
        reach = limits.strike_range_km * 1000, limits.strike_hold_h * HOUR_S
        self.strikes = Strikes(sites, network.size, *reach)
        self._grouping = Grouping(sites, zones, self.stations.range_m)
        self.now = self._combine(now_s)

    @property
    def next_expiry_s(self) -> float:
        return min(each.next_expiry_s for each in (self.zones, self.stations, self.strikes))

    @property
    def newest_s(self) -> float:
        """Of the reports that can count."""
        times_s = np.append(self.zones.time_s, self.stations.time_s[self.stations.in_range])
        return float(times_s.max(initial=self.strikes.newest_s))

    def apply(self, report: WeatherReport, now_s: float) -> None:
        """Follow with `expire`, since the report may be too old already."""
        if isinstance(report, Weather):
            self.zones.take(report.zone, report)
        elif isinstance(report, StationWeather):
            self.stations.apply(report, now_s)
        else:
            self.strikes.apply(report)

    def expire(self, now_s: float, *, with_strikes: bool) -> bool:
        """Returns whether `now` is new. Strikes cost a pass over the devices, so they can wait."""
        changed = self.zones.expire(now_s) | self.stations.expire(now_s)
        changed |= with_strikes and self.strikes.advance(now_s)
        if changed:
            self.now = self._combine(now_s)
        return changed

    def _combine(self, now_s: float) -> CellWeather:
        return combine(now_s, self.zones, self.stations, self._grouping, self.strikes.struck)

    def overrule_strikes(self, assumed: Iterable[Report]) -> None:
        """Lightning that is assumed for a zone replaces the strikes before it."""
        codes = self.network.devices.weather_zone.codes
        for report in assumed if self.strikes.last_s is not None or self.strikes.has_news else ():
            if isinstance(report, Weather) and getattr(report, LIGHTNING.name) is not None:
                self.strikes.forget(codes == self.zones.codes.get(report.zone, -1), report.time_s)

    def lapsed(self, now_s: float) -> dict[str, Flags]:
        """By measurement and cell: it is unknown, and a zone or station in range misses it."""
        (cells, _, known), stopped = self.now, self.stations.lapsed(now_s)
        lapsed = {name: each[cells.zone] for name, each in self.zones.lapsed(now_s).items()}
        for name in lapsed.keys() & cells.stations.keys():
            lapsed[name] |= of_stations(stopped[name], cells.stations[name], False)
        return {name: each & ~known[name] for name, each in lapsed.items()}

    def report_time_s(self) -> Floats:
        """By cell, of the last report of its zone and its stations; -inf with none."""
        cells = self.now.cells
        times_s = [of_stations(self.stations.time_s, s, -math.inf) for s in cells.stations.values()]
        latest_s: Floats = np.max([self.zones.time_s[cells.zone], *times_s], axis=0)
        return latest_s

    def sources(self, device: int, now_s: float) -> dict[str, Source]:
        """For the measurements that a device has from a station."""
        cells, stations, found = self.now.cells, self.stations, {}
        cell, in_zone, has = cells.of_device[device], self.zones.known(now_s), stations.known(now_s)
        for name, chosen in cells.stations.items():
            station = int(chosen[cell])
            if station >= 0 and has[name][station] and not in_zone[name][cells.zone[cell]]:
                apart_m = self.sites.distances_m(np.array([device]), stations.point(station)).item()
                found[name] = Source(
                    stations.names[station], apart_m, stations.time_s[station].item()
                )
        return found

    def but_for_expiry(self, devices: Ints, since_s: Floats, now_s: float) -> dict[str, Floats]:
        """The worst weather that each device could have, had nothing expired since its time."""
        cells = self.now.cells
        cell = cells.of_device[devices]
        values = self.zones.but_for_expiry(cells.zone[cell], since_s)
        in_zone = self.zones.known(now_s)
        for name, chosen in cells.stations.items():
            rest = np.flatnonzero(~in_zone[name][cells.zone[cell]])
            at_stations = self._at_stations(
                name, devices[rest], chosen[cell[rest]], since_s[rest], now_s
            )
            values[name][rest] = np.maximum(values[name][rest], at_stations)
        if (last_s := self.strikes.last_s) is not None:
            # A strike that has run out is a recovery only where a report says that there is none.
            from_s = np.where(self.now.known[LIGHTNING.name][cell], now_s, since_s)
            values[LIGHTNING.name][last_s[devices] + self.strikes.hold_s >= from_s] = 1.0
        return values

    def _at_stations(
        self, name: str, devices: Ints, chosen: Ints, since_s: Floats, now_s: float
    ) -> Floats:
        """From the station in use, and from any nearer one that has expired."""
        stations, values = self.stations, np.zeros(len(devices))
        has = stations.known(now_s)[name]
        in_use = of_stations(has, chosen, False)
        values[in_use] = stations.but_for_expiry(chosen[in_use], since_s[in_use])[name]
        had = stations.known(since_s.min(initial=math.inf))[name]
        if not len(expired := np.flatnonzero(had & ~has & stations.in_range)):
            return values
        limit_m = np.full(len(devices), stations.range_m)
        for station in np.unique(chosen[in_use]).tolist():
            own = chosen == station
            limit_m[own] = self.sites.distances_m(devices[own], stations.point(station))
        for station in expired.tolist():
            near = self.sites.distances_m(devices, stations.point(station)) <= limit_m
            old = stations.but_for_expiry(np.full(near.sum(), station), since_s[near])[name]
            values[near] = np.maximum(values[near], old)
        return values

    def contents(self, now_s: float) -> list[Report]:
        """The reports that would rebuild this state."""
        return [*self.zones.contents(), *self.stations.contents(), *self.strikes.contents(now_s)]
