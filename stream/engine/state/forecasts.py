"""The forecasts that have not yet run out, and those that have just done so."""

import math

from riskcore.network.sites import Point
from riskcore.times import DAY_S
from stream.engine.findings import Finding
from stream.events.batch import Forecast

# A zone's weather counts as ten values, and a device's load as one.
MOST_VALUES = 1_000_000
# An ended forecast counts again if the clock turns out to have been ahead.
ENDED_KEPT_S = DAY_S
_TOO_MANY = Finding(
    "forecasts_dropped",
    "Too many forecasts are held, so the oldest were dropped.",
    "Send longer periods.",
)
_WEATHER_VALUES, _SWEEP_EVERY = 10, 1000


class ForecastState:
    """The latest forecast for each period and place, up to a limit on memory."""

    def __init__(self) -> None:
        self._latest: dict[tuple[object, ...], Forecast] = {}
        self._values, self._sweep_at = 0, _SWEEP_EVERY
        self._cut_until_s = -math.inf
        self._point_until_s: dict[tuple[Point, bool], float] = {}
        self.revision = 0

    def apply(self, forecast: Forecast, now_s: float) -> None:
        known = self._latest.get(_key(forecast))
        if forecast.end_s <= now_s - ENDED_KEPT_S or (known is not None and forecast <= known):
            return
        self._latest[_key(forecast)] = forecast
        self._values += _size(forecast) * (known is None)
        self._note_point(forecast)
        self.revision += 1
        if self._values > self._sweep_at:
            self._sweep(now_s)

    def contents(self, now_s: float) -> list[Forecast]:
        """Oldest first, so that where periods overlap the later one overrides."""
        return sorted(forecast for forecast in self._latest.values() if forecast.end_s > now_s)

    def points(self, now_s: float) -> list[tuple[Point, bool]]:
        """Those that have a forecast still to end, and whether each is in degrees."""
        return [place for place, until_s in self._point_until_s.items() if until_s > now_s]

    def _note_point(self, forecast: Forecast) -> None:
        if forecast.point:
            place, ends_s = (forecast.point, forecast.geographic), self._point_until_s
            ends_s[place] = max(forecast.end_s, ends_s.get(place, -math.inf))

    def findings(self, now_s: float) -> list[Finding]:
        return [_TOO_MANY] if now_s < self._cut_until_s else []

    def _sweep(self, now_s: float) -> None:
        kept = self.contents(now_s - ENDED_KEPT_S)[::-1]
        kept.sort(key=lambda forecast: forecast.end_s <= now_s)  # the ended ones go first
        self._values = sum(map(_size, kept))
        if self._values > MOST_VALUES:
            while self._values > MOST_VALUES * 0.9:
                dropped = kept.pop()
                self._values -= _size(dropped)
                self._cut_until_s = max(self._cut_until_s, dropped.end_s)
        self._latest = {_key(forecast): forecast for forecast in kept}
        self._point_until_s = {}
        for forecast in kept:
            self._note_point(forecast)
        self._sweep_at = min(
            2 * self._values + _SWEEP_EVERY, max(MOST_VALUES, self._values * 21 // 20)
        )


def _key(forecast: Forecast) -> tuple[object, ...]:
    return forecast.start_s, forecast.end_s, forecast.zone, forecast.devices, forecast.point


def _size(forecast: Forecast) -> int:
    return len(forecast.devices) + _WEATHER_VALUES
