"""Hourly wind, sunlight and load: synthetic, or from a measured series."""

import os
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.errors import InputError, Problem
from riskcore.planning.simulation.components import HOURS_A_YEAR, rts_load_profile
from riskcore.settings import Settings
from riskcore.tables import Date, Number, read_table
from riskcore.times import HOUR_S
from riskcore.weather import WIND

# Fitted by least squares to the routine hourly reports of New York JFK, November 2019 to December
# 2020, at 10 m: speed^0.75 is near normal, and follows an ARMA(2, 1) process.
WIND_POWER, WIND_MEAN, WIND_SPREAD, WIND_MEAN_MS = 0.75, 3.321, 1.430, 5.17
WIND_ARMA = (0.864, 0.038), (-0.197,)
# Assumed: the share of clear-sky light is normal within these bounds, and persists hour to hour.
_CLEARNESS, _CLEARNESS_SPREAD, _DARKEST, _CLEARNESS_ARMA = 0.68, 0.3, 0.05, ((0.95,), ())
# The hours skipped between two outages' weather, so that their weather is independent.
_DECORRELATION_H = 72
_LONGEST_QUIET_GAP_H = 24
_MOST_SERIES_HOURS = 200 * HOURS_A_YEAR

_MEASURES = (
    Number("wind_ms", least=0, most=WIND.most),
    Number("irradiance_w_m2", least=-50, most=2000),
    Number("load_kw", least=0),
)


@dataclass(frozen=True, eq=False)
class MeasuredSeries:
    """An hourly record of wind, sunlight or load."""

    values: Floats  # hourly
    first_hour: int  # of the year, in local standard time

    @property
    def period_h(self) -> int:
        """A record shorter than a year matches an outage's hour of the day, but not its season."""
        return HOURS_A_YEAR if len(self.values) >= HOURS_A_YEAR else 24

    def windows(self, first_hour: Ints, lengths: Ints, rng: np.random.Generator) -> Floats:
        first = (first_hour - self.first_hour) % self.period_h
        repeats = -(-(len(self.values) - first) // self.period_h)
        start = first + self.period_h * (rng.random(len(first)) * repeats).astype(np.int64)
        hours = hours_of(start, lengths)
        # Past the record's end, go back whole periods.
        overrun = np.maximum(-(-(hours - len(self.values) + 1) // self.period_h), 0)
        found: Floats = self.values[hours - overrun * self.period_h]
        return found


@dataclass(frozen=True, eq=False)
class Climate:
    """The source of hourly wind, sunlight and load: measured if given, or else synthetic."""

    settings: Settings
    measured: dict[str, MeasuredSeries] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def load_profile(self) -> Floats:
        """By hour of the year, as a share of the peak."""
        if (load := self.measured.get("load_kw")) is None:
            return rts_load_profile()
        hour = (np.arange(len(load.values)) + load.first_hour) % load.period_h
        means = np.bincount(hour, load.values) / np.bincount(hour)
        profile: Floats = np.resize(means / means.max(), HOURS_A_YEAR)
        return profile

    def wind_ms(self, first_hour: Ints, lengths: Ints, rng: np.random.Generator) -> Floats:
        """At 10 m, for these windows of the year, one after another."""
        if "wind_ms" in self.measured:
            return self.measured["wind_ms"].windows(first_hour, lengths, rng)
        level = WIND_MEAN + WIND_SPREAD * arma_windows(*WIND_ARMA, lengths, rng)
        scale = self.settings.planning.mean_wind_ms / WIND_MEAN_MS
        speeds: Floats = np.maximum(level, 0) ** (1 / WIND_POWER) * scale
        return speeds

    def irradiance_w_m2(self, first_hour: Ints, lengths: Ints, rng: np.random.Generator) -> Floats:
        """On the panels."""
        if "irradiance_w_m2" in self.measured:
            return self.measured["irradiance_w_m2"].windows(first_hour, lengths, rng)
        planning = self.settings.planning
        clear = clear_sky_w_m2(planning.latitude_deg, planning.tilt_deg)
        clearness = _CLEARNESS + _CLEARNESS_SPREAD * arma_windows(*_CLEARNESS_ARMA, lengths, rng)
        hours = hours_of(first_hour, lengths) % HOURS_A_YEAR
        light: Floats = clear[hours] * np.clip(clearness, _DARKEST, 1)
        return light


def hours_of(starts: Ints, lengths: Ints) -> Ints:
    """The ranges from each start, end to end."""
    offsets: Ints = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return offsets + np.arange(len(offsets))


def arma_windows(
    autoregressive: tuple[float, ...],
    moving_average: tuple[float, ...],
    lengths: Ints,
    rng: np.random.Generator,
) -> Floats:
    """Stretches of a stationary process with mean 0 and variance 1."""
    from scipy.signal import lfilter

    filter_ = [1, *moving_average], [1, *(-phi for phi in autoregressive)]
    spread = np.linalg.norm(lfilter(*filter_, np.eye(1, 1000)[0]))
    ends = np.cumsum(lengths + _DECORRELATION_H)
    series = lfilter(*filter_, rng.standard_normal(int(ends[-1]) if len(ends) else 1)) / spread
    windows: Floats = series[hours_of(ends - lengths, lengths)]
    return windows


@lru_cache(maxsize=4)
def clear_sky_w_m2(latitude_deg: float, tilt_deg: float) -> Floats:
    """By hour of the year in solar time, on a plane that faces the equator (the HDKR model)."""
    from pvlib import clearsky, irradiance, solarposition

    hours = np.arange(HOURS_A_YEAR)
    day, hour_angle = hours // 24 + 1, np.radians(15 * (hours % 24 + 0.5 - 12))
    latitude, declination = np.radians(latitude_deg), solarposition.declination_spencer71(day)
    zenith = solarposition.solar_zenith_analytical(latitude, hour_angle, declination)
    azimuth = solarposition.solar_azimuth_analytical(latitude, hour_angle, declination, zenith)
    zenith_deg, outside = np.degrees(zenith), irradiance.get_extra_radiation(day)
    sky = clearsky.simplified_solis(np.maximum(90 - zenith_deg, 0), dni_extra=outside)
    plane = irradiance.get_total_irradiance(
        *(tilt_deg, 180 if latitude_deg >= 0 else 0, zenith_deg, np.degrees(azimuth)),
        *(sky["dni"], sky["ghi"], sky["dhi"]),
        dni_extra=outside,
        model="reindl",
    )
    return np.where(zenith_deg < 90, np.nan_to_num(plane["poa_global"]), 0.0)


def read_climate(path: str | os.PathLike[str] | None, settings: Settings) -> Climate:
    if path is None:
        return Climate(settings)
    table = read_table(
        Path(path), (Date("time", settings.timezone), Date("time_utc"), *_MEASURES), settings
    )
    time_s = np.where(np.isnan(table["time"]), table["time_utc"], table["time"])
    untimed = np.isnan(time_s) & table.valid("time") & table.valid("time_utc")
    table.reject(untimed, "time", lambda _: "The row has no time", "Give time or time_utc")
    climate = Climate(settings)
    given = [column.name for column in _MEASURES if np.isfinite(table[column.name]).any()]
    if not given:
        mend = f"Give any of {', '.join(column.name for column in _MEASURES)}"
        table.problems.append(Problem("It holds no measurement", mend, table.file))
    if table.problems:
        raise InputError(table.problems)
    for name in given:
        known = np.isfinite(table[name])
        climate.measured[name] = _hourly(
            time_s[known], table[name][known], name, table.file, climate
        )
    return climate


def _hourly(
    time_s: Floats, values: Floats, name: str, file: str, climate: Climate
) -> MeasuredSeries:
    first = datetime.fromtimestamp(time_s.min(), ZoneInfo(climate.settings.timezone))
    standard = first.replace(tzinfo=None) - (first.dst() or first - first)
    hour = ((time_s - time_s.min() + 60 * first.minute + first.second) // HOUR_S).astype(np.int64)
    if not 23 <= hour.max() < _MOST_SERIES_HOURS or not (values.any() or name != "load_kw"):
        mend = "Give from a day to 200 years of it, and a load above 0"
        raise InputError(Problem("The series cannot be used", mend, file, field=name))
    counts = np.bincount(hour)
    filled = np.flatnonzero(counts)
    means = np.bincount(hour, values)[filled] / counts[filled]
    if (gap_h := int(np.diff(filled).max()) - 1) > _LONGEST_QUIET_GAP_H:
        climate.warnings.append(
            f"{name} has a gap of {gap_h:,} h, which is bridged by a straight line."
        )
    if len(counts) < HOURS_A_YEAR:
        climate.warnings.append(f"{name} covers less than a year, and stands for every season.")
    first_hour = (standard.timetuple().tm_yday - 1) * 24 + standard.hour
    return MeasuredSeries(np.interp(np.arange(len(counts)), filled, means), first_hour)
