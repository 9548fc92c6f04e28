"""The part of a monitor's view that is about the weather."""

import math
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.network.sites import Point
from riskcore.weather import MEASUREMENTS, WIND
from stream.engine.state.conditions import Conditions
from stream.engine.state.local_weather import Source
from stream.events.batch import Strike


class Places(NamedTuple):
    """The weather of some zones or stations. The dictionaries are by measurement."""

    names: list[str]
    values: dict[str, Floats]  # in a zone, the worst that any device has; 0 if unknown
    known_share: dict[str, Floats]  # of a zone's devices
    is_fresh: Flags  # the wind is known, and no sensor that once reported has stopped
    time_s: Floats  # of the last report; -inf with none


class DeviceWeather(NamedTuple):
    """What one device's weather is, and where it comes from."""

    known: dict[str, float]
    time_s: float  # of the last report or strike that counts
    stations: dict[str, Source]
    strike_s: float | None  # of the last one in range, while it counts


class WeatherView:
    """Answers for the present moment. They are copies."""

    def __init__(self, conditions: Conditions) -> None:
        self._weather, self._forecasts = conditions.weather, conditions.forecasts
        self._now_s = conditions.now_s

    @property
    def is_by_zone(self) -> bool:
        """Whether the cells are the zones."""
        return self._weather.now.cells.of_device is self._weather.network.devices.weather_zone.codes

    def zones(self) -> Places:
        weather, (cells, values, known) = self._weather, self._weather.now
        return Places(
            weather.zones.names,
            {name: np.maximum(cells.worst_by_zone(each), 0) for name, each in values.items()},
            {name: cells.share_by_zone(each) for name, each in known.items()},
            cells.share_by_zone(_is_fresh(known, weather.lapsed(self._now_s))) == 1,
            cells.worst_by_zone(weather.report_time_s()),
        )

    def wind_cover(self) -> float:
        """The share of a zone's devices that have a wind, as a mean over the zones."""
        cells, _, known = self._weather.now
        return float(cells.share_by_zone(known[WIND.name]).mean())

    def stations(self) -> Places:
        stations, now_s = self._weather.stations, self._now_s
        known = stations.known(now_s)
        return Places(
            [*stations.names],
            stations.at(now_s),
            {name: each.astype(np.float64) for name, each in known.items()},
            _is_fresh(known, stations.lapsed(now_s)),
            stations.time_s.copy(),
        )

    def station_point(self, station: int) -> Point:
        return self._weather.stations.point(station)

    def station_gaps_m(self) -> Floats:
        """From each station to the nearest device."""
        return self._weather.stations.gaps_m.copy()

    def station_devices(self) -> Ints:
        """How many devices have a measurement from each station."""
        weather, cells = self._weather, self._weather.now.cells
        count, in_zone = len(weather.stations.names), weather.zones.known(self._now_s)
        has, served = weather.stations.known(self._now_s), np.zeros(count, dtype=np.int64)
        counted: list[Ints] = []
        for name, chosen in cells.stations.items():
            gives = np.append(has[name], False)[chosen] & ~in_zone[name][cells.zone]
            for earlier in counted:
                gives &= earlier != chosen
            np.add.at(served, chosen[gives], cells.sizes[gives])
            counted.append(np.where(gives, chosen, -1))
        return served

    def strikes(self, most: int) -> list[Strike]:
        """The newest of the strikes in force in and around the network."""
        return self._weather.strikes.newest(most, self._now_s)

    def struck_devices(self) -> int | None:
        """None until a strike has been reported in or around the network."""
        cells = self._weather.now.cells
        return (
            None if self._weather.strikes.last_s is None else int(cells.sizes[cells.struck].sum())
        )

    def forecast_points(self) -> list[Point]:
        geographic = self._weather.sites.geographic
        return sorted(at for at, kind in self._forecasts.points(self._now_s) if kind == geographic)

    def of_device(self, device: int) -> DeviceWeather:
        weather, (cells, values, known) = self._weather, self._weather.now
        cell, last_s = cells.of_device[device], weather.strikes.last_s
        strike_s = float(last_s[device]) if last_s is not None and cells.struck[cell] else None
        stations = weather.sources(device, self._now_s)
        times_s = [weather.zones.time_s[cells.zone[cell]], *(s.time_s for s in stations.values())]
        return DeviceWeather(
            {name: float(each[cell]) for name, each in values.items() if known[name][cell]},
            float(max(*times_s, -math.inf if strike_s is None else strike_s)),
            stations,
            strike_s,
        )


def _is_fresh(known: dict[str, Flags], lapsed: dict[str, Flags]) -> Flags:
    essential = [known[measured.name] for measured in MEASUREMENTS if measured.is_essential]
    is_fresh: Flags = np.all(essential, axis=0) & ~np.any([*lapsed.values()], axis=0)
    return is_fresh
