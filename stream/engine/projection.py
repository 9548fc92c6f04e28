"""The conditions to expect at later times, from what is known now."""

from copy import deepcopy

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.failure.stress import Stress
from riskcore.network.model import Network
from riskcore.weather import WIND
from stream.engine.state.conditions import Conditions


class Projection:
    """Works on a copy of the conditions, so that the monitor may move on meanwhile.

    At a later time, the latest forecast for it counts. Without one, a report or a reading counts
    until it expires, and after that it is calm. For now itself, an observation comes first.
    """

    def __init__(self, network: Network, conditions: Conditions) -> None:
        self._network, self._now_s = network, conditions.now_s
        self._loading, self._weather = deepcopy((conditions.loading, conditions.weather))
        works = conditions.works
        self._works = [(w.start_s, w.end_s, works.devices_of(w)) for w in works.unfinished.values()]
        self._forecasts = conditions.forecasts.contents(self._now_s)
        self._periods = np.array([(f.start_s, f.end_s) for f in self._forecasts]).reshape(-1, 2)
        self._rows: dict[int, Ints] = {}

    def stress(self, time_s: float) -> tuple[Stress, Flags]:
        """The conditions at a time and, by zone, whether its wind is known or forecast."""
        read, measured = self._loading.holds(time_s), self._weather.known(time_s)
        known = measured[WIND.name].copy()
        load_ratio, weather = self._loading.load_ratio * read, self._weather.at(time_s)
        valid = (self._periods[:, 0] <= time_s) & (time_s < self._periods[:, 1])
        for item in np.flatnonzero(valid).tolist():
            forecast = self._forecasts[item]
            zone = self._weather.zone_codes.get(forecast.zone)
            if forecast.devices:
                if item not in self._rows:
                    self._rows[item] = self._network.rows_of(forecast.devices)
                rows = self._rows[item]
                load_ratio[rows[rows >= 0]] = np.array(forecast.load_ratios)[rows >= 0]
            elif zone is not None:
                known[zone] = True
                for name, values in weather.items():
                    if time_s > self._now_s or not measured[name][zone]:
                        values[zone] = getattr(forecast, name)
        if time_s == self._now_s:
            load_ratio[read] = self._loading.load_ratio[read]
        works = np.zeros(len(read))
        for start_s, end_s, devices in self._works:
            if start_s <= time_s < end_s:
                works[devices] += 1
        return Stress(load_ratio, works, weather), known

    def missed(self, times_s: list[float], until_s: float) -> int:
        """How many forecasts and works fall wholly between two of these times."""
        works = np.array([work[:2] for work in self._works]).reshape(-1, 2)
        spans = np.vstack([self._periods, works])
        following = np.append(times_s, np.inf)[np.searchsorted(times_s, spans[:, 0])]
        return int(((following >= spans[:, 1]) & (spans[:, 0] < until_s)).sum())
