"""The conditions to expect at later times, from what a monitor knows now."""

from copy import deepcopy

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.failure.model import ALL, Selection, Stress
from stream.engine.monitor import Monitor


class Projection:
    """A copy, so the monitor may move on meanwhile.

    At a later time, the latest forecast for it holds; without one, a report or reading that has not
    expired by then; otherwise calm. For now itself, what was observed comes first.
    """

    def __init__(self, monitor: Monitor) -> None:
        conditions, outage = monitor.conditions, monitor.scorer.outage
        self.network, self.now_s, self.failure = (
            monitor.network,
            monitor.now_s,
            monitor.scorer.failure,
        )
        self.scored, self.impact = monitor.scores.scored.copy(), outage.impact.copy()
        self.customer_minutes = outage.indicators.customer_hours * 60
        self.owned_feeders = monitor.owned_feeders
        self._observed = deepcopy(conditions.stress)
        self._read_until_s = conditions.loading.time_s + conditions.loading.hold_s
        self._reported_until_s = conditions.weather.time_s + conditions.weather.hold_s
        works = conditions.works
        self._works = [(w.start_s, w.end_s, works.devices_of(w)) for w in works.unfinished.values()]
        self._forecasts = conditions.forecasts.contents(self.now_s)
        self._periods = np.array([(f.start_s, f.end_s) for f in self._forecasts]).reshape(-1, 2)
        self._zones = {
            name: code for code, name in enumerate(self.network.devices.weather_zone.names)
        }
        self._rows: dict[int, Ints] = {}

    def stress(self, time_s: float) -> tuple[Stress, Flags]:
        """And, by zone, whether anything is known of its weather."""
        seen = self._observed
        read, known = self._read_until_s >= time_s, self._reported_until_s >= time_s
        weather = seen.wind_ms * known, seen.rain_mm_h * known, seen.lightning & known
        stress = Stress(seen.load_ratio * read, np.zeros(len(read)), *weather)
        observed = known & (time_s == self.now_s)
        valid = (self._periods[:, 0] <= time_s) & (time_s < self._periods[:, 1])
        for item in np.flatnonzero(valid).tolist():
            forecast = self._forecasts[item]
            if forecast.devices:
                if item not in self._rows:
                    self._rows[item] = self.network.rows_of(forecast.devices)
                rows = self._rows[item]
                stress.load_ratio[rows[rows >= 0]] = np.array(forecast.load_ratios)[rows >= 0]
            elif (zone := self._zones.get(forecast.zone)) is not None and not observed[zone]:
                stress.wind_ms[zone], stress.rain_mm_h[zone] = forecast.wind_ms, forecast.rain_mm_h
                stress.lightning[zone], known[zone] = forecast.lightning, True
        if time_s == self.now_s:
            stress.load_ratio[read] = seen.load_ratio[read]
        for start_s, end_s, devices in self._works:
            if start_s <= time_s < end_s:
                stress.works[devices] += 1
        return stress, known

    def missed(self, times_s: list[float], until_s: float) -> int:
        """How many forecasts and works fall wholly between two of these times."""
        spans = np.vstack(
            [self._periods, np.array([work[:2] for work in self._works]).reshape(-1, 2)]
        )
        following = np.append(times_s, np.inf)[np.searchsorted(times_s, spans[:, 0])]
        return int(((following >= spans[:, 1]) & (spans[:, 0] < until_s)).sum())

    def hazard(self, time_s: float, stress: Stress, which: Selection = ALL) -> Floats:
        """The sum of the terms; 0 for a device that is not scored."""
        ageing = self.failure.ageing_term(time_s, which)
        total: Floats = self.failure.total(ageing, stress, which) * self.scored[which]
        return total
