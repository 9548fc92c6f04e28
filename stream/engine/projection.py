"""The conditions to expect at later times, from what is known now."""

from copy import deepcopy

import numpy as np

from riskcore.arrays import Flags, Floats, Ints, filled
from riskcore.failure.stress import Stress
from riskcore.network.model import Network
from riskcore.network.sites import Point
from riskcore.weather import LIGHTNING, WIND
from stream.engine.state.cells import Grouping
from stream.engine.state.conditions import Conditions
from stream.engine.state.local_weather import combine
from stream.events.batch import Forecast


class Projection:
    """Works on a copy of the conditions, so that the monitor may move on meanwhile.

    At a later time, the latest forecast for it counts. Without one, a report or a reading counts
    until it expires, and after that it is calm. For now itself, an observation comes first.
    A device has its zone's forecast, or else that of the nearest point in range.
    """

    def __init__(self, network: Network, conditions: Conditions) -> None:
        self._network, self._now_s = network, conditions.now_s
        self._loading = deepcopy(conditions.loading)
        self._estimates = conditions.estimates and conditions.estimates.on(self._loading)
        weather, sites = conditions.weather, conditions.weather.sites
        self._zones, self._stations = deepcopy(
            (weather.zones, weather.stations), {id(sites): sites}
        )
        self._last_strike_s, self._strike_hold_s = weather.strikes.last_s, weather.strikes.hold_s
        self._grouping = Grouping(sites, network.devices.weather_zone, weather.stations.range_m)
        works = conditions.works
        self._works = [(w.start_s, w.end_s, works.devices_of(w)) for w in works.unfinished.values()]
        self._forecasts = conditions.forecasts.contents(self._now_s)
        self._periods = np.array([(f.start_s, f.end_s) for f in self._forecasts]).reshape(-1, 2)
        self._rows: dict[int, Ints] = {}

    def stress(self, time_s: float) -> tuple[Stress, Flags]:
        """The conditions at a time and, by zone, whether its wind is known or forecast."""
        expected, of_weather = np.full(self._network.size, np.nan), []
        valid = (self._periods[:, 0] <= time_s) & (time_s < self._periods[:, 1])
        for item in np.flatnonzero(valid).tolist():
            forecast = self._forecasts[item]
            if forecast.devices:
                if item not in self._rows:
                    self._rows[item] = self._network.rows_of(forecast.devices)
                rows = self._rows[item]
                expected[rows[rows >= 0]] = np.array(forecast.load_ratios)[rows >= 0]
            else:
                of_weather.append(forecast)
        works = np.zeros(len(expected))
        for start_s, end_s, devices in self._works:
            if start_s <= time_s < end_s:
                works[devices] += 1
        weather, cell, known = self._weather(time_s, of_weather)
        return Stress(self._load_ratio(time_s, expected), works, weather, cell), known

    def _load_ratio(self, time_s: float, forecast: Floats) -> Floats:
        held = self._loading.at(time_s)
        read = np.where(np.isfinite(held.time_s), np.abs(held.value), np.nan)
        if time_s == self._now_s:
            forecast[np.isfinite(read)] = np.nan
        known = filled(forecast, read)
        if self._estimates:
            known = filled(known, self._estimates.allocated(time_s, forecast))
        return np.nan_to_num(known)

    def _weather(
        self, time_s: float, forecasts: list[Forecast]
    ) -> tuple[dict[str, Floats], Ints, Flags]:
        """The weather by cell, each device's cell, and the zones that have a wind throughout."""
        last_s = self._last_strike_s
        struck = None if last_s is None else last_s + self._strike_hold_s >= time_s
        cells, values, measured = combine(
            time_s, self._zones, self._stations, self._grouping, struck
        )
        by_zone = np.full(len(self._zones.names), -1)
        by_point: dict[Point, int] = {}
        for number, forecast in enumerate(forecasts):
            if forecast.zone in self._zones.codes:
                by_zone[self._zones.codes[forecast.zone]] = number
            elif forecast.point and forecast.geographic == self._network.nodes.geographic:
                by_point[forecast.point] = number
        # `within` is the observed cell that each cell of the result is part of.
        cell, within, chosen = cells.of_device, np.arange(len(cells.zone)), by_zone[cells.zone]
        used = cells.sizes > 0
        if by_point:
            points = tuple(sorted(by_point))
            nearest = np.array([*map(by_point.get, points), -1])[self._grouping.nearest(points)]
            cell, within, used = np.arange(len(cell)), cell, np.ones(len(cell), dtype=np.bool_)
            chosen = np.where(chosen[within] >= 0, chosen[within], nearest)
        weather = {}
        for name, observed in values.items():
            expected = np.array([*(getattr(each, name) for each in forecasts), 0.0])[chosen]
            stands = (chosen < 0) | (measured[name][within] & (time_s <= self._now_s))
            weather[name] = np.where(stands, observed[within], expected)
        weather[LIGHTNING.name][cells.struck[within]] = 1.0
        known = np.ones(len(by_zone), dtype=np.bool_)
        known[cells.zone[within[used & (chosen < 0) & ~measured[WIND.name][within]]]] = False
        return weather, cell, known

    def missed(self, times_s: list[float], until_s: float) -> int:
        """How many forecasts and works fall wholly between two of these times."""
        works = np.array([work[:2] for work in self._works]).reshape(-1, 2)
        spans = np.vstack([self._periods, works])
        following = np.append(times_s, np.inf)[np.searchsorted(times_s, spans[:, 0])]
        return int(((following >= spans[:, 1]) & (spans[:, 0] < until_s)).sum())
