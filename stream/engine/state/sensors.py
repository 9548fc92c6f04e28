"""Doubts about weather sensors. A doubted value still counts, because it may be true."""

from collections.abc import Callable, Container, Iterator, Mapping
from typing import NamedTuple

from riskcore.times import HOUR_S
from riskcore.weather import Measurement
from stream.engine.findings import Finding, named

# A value is frozen after this many equal reports over this time. Still air can last for longer.
_FROZEN_REPORTS, _FROZEN_S, _FROZEN_AT_ZERO_S = 8, 2 * HOUR_S, 12 * HOUR_S
_LONGEST_GAP_S = 3 * HOUR_S
# A gust is seldom twice the mean. The margin, in m/s, allows for squalls in light wind.
_PEAK_FACTOR, _PEAK_MARGIN = 3.0, 15.0


class _Run(NamedTuple):
    """Consecutive reports of one field with the same value."""

    value: float
    first_s: float
    last_s: float
    reports: int


class SensorChecks:
    """Looks at each measurement of each zone or station as its reports arrive."""

    def __init__(self) -> None:
        self._runs: dict[tuple[str, str], _Run] = {}
        self._doubts: dict[tuple[str, str], tuple[str, float]] = {}  # the reason, and since when

    def inspect(
        self, zone: str, measured: Measurement, time_s: float, values: Mapping[str, float]
    ) -> None:
        """`values` are the fields of the measurement's latest report."""
        if not measured.unit:
            return
        runs = [self._extend((field, zone), value, time_s) for field, value in values.items()]
        frozen = [run.first_s for run in runs if _is_frozen(run, measured, max(values.values()))]
        key = measured.name, zone
        if reason := _doubt(measured, values):
            self._doubts[key] = f"{measured.label} {reason}", time_s
        elif frozen:
            reason = "has not changed for hours, so the sensor may be frozen,"
            self._doubts[key] = f"{measured.label} {reason}", min(frozen)
        else:
            self._doubts.pop(key, None)

    def _extend(self, key: tuple[str, str], value: float, time_s: float) -> _Run:
        run = self._runs.get(key)
        if run is None or run.value != value or time_s > run.last_s + _LONGEST_GAP_S:
            run = _Run(value, time_s, time_s, 1)
        elif time_s > run.last_s:
            run = run._replace(last_s=time_s, reports=run.reports + 1)
        self._runs[key] = run
        return run

    def keep(self, places: Container[str]) -> None:
        self._runs = {key: run for key, run in self._runs.items() if key[1] in places}
        self._doubts = {key: doubt for key, doubt in self._doubts.items() if key[1] in places}

    def findings(self, is_in_force: Callable[[str, str], object], where: str) -> Iterator[Finding]:
        """`is_in_force` takes a measurement's name and a place."""
        zones: dict[str, dict[str, float]] = {}
        for (name, zone), (reason, since_s) in self._doubts.items():
            if is_in_force(name, zone):
                zones.setdefault(reason, {})[zone] = since_s
        for reason, since in zones.items():
            message = f"{reason} {where} {named(since)}."
            mend = "The value still counts. Check the sensor and the units."
            yield Finding(
                "weather_suspect", message, mend, f"{reason} {where}", min(since.values())
            )


def _doubt(measured: Measurement, values: Mapping[str, float]) -> str | None:
    mean, peak = values.get(measured.name), values.get(measured.peak or "")
    if max(values.values()) > measured.rare_above:
        return f"is above {measured.rare_above:g} {measured.unit}, which is very rare,"
    if mean is not None and peak and not mean / 2 <= peak <= _PEAK_FACTOR * mean + _PEAK_MARGIN:
        return "has a gust that is far out of line with its mean"
    return None


def _is_frozen(run: _Run, measured: Measurement, highest: float) -> bool:
    """A gust of 0 beside a wind only means that there is no gust."""
    if not run.value and (measured.is_mostly_zero or highest):
        return False
    limit_s = _FROZEN_S if run.value else _FROZEN_AT_ZERO_S
    return run.reports >= _FROZEN_REPORTS and run.last_s - run.first_s >= limit_s
