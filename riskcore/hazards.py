"""The causes of failure, each declared once.

Settings, risk rows, alerts, metrics, calibration, the page and the dashboards all follow these
declarations. To add a weather hazard, add it to `WEATHER_HAZARDS`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from riskcore.arrays import Flags, Floats
from riskcore.section import NonNegative, Positive, Section

# Each of `riskcore.weather.MEASUREMENTS` by its name, with a value for each zone or cell.
ZoneWeather = Mapping[str, Floats]


class WeatherLimits(Section):
    """Where weather starts to do harm, and where it counts as a storm."""

    wind_onset_ms: NonNegative = 10.8
    wind_storm_ms: Positive = 17.2
    rain_onset_mm_h: NonNegative = 8.0
    rain_storm_mm_h: Positive = 16.0

    @model_validator(mode="after")
    def _onset_comes_first(self) -> Self:
        if self.wind_onset_ms >= self.wind_storm_ms:
            raise ValueError("wind_onset_ms must be below wind_storm_ms")
        if self.rain_onset_mm_h >= self.rain_storm_mm_h:
            raise ValueError("rain_onset_mm_h must be below rain_storm_mm_h")
        return self


class ByClass(NamedTuple):
    """A value for each class. Reclosers share the breakers', and soft open points the switches'."""

    breaker: float
    fuse: float
    switch: float
    overhead: float
    cable: float
    transformer: float


@dataclass(frozen=True, kw_only=True)
class Cause:
    """One term of a device's failure probability."""

    name: str
    colour: str  # in the dashboards
    fill: str  # a CSS background for the page, where a pattern helps colour-blind readers


@dataclass(frozen=True, kw_only=True)
class Hazard(Cause):
    """An outside event that may break a device. Its figures are the defaults of two settings."""

    probability: ByClass  # of failing in one event: classes.KIND.NAME_probability
    duration_h: float  # of one event: environment.NAME_duration_h

    def hours(self, environment: WeatherLimits) -> float:
        """The length of one event in these settings."""
        return float(getattr(environment, f"{self.name}_duration_h"))


@dataclass(frozen=True, kw_only=True)
class WeatherHazard(Hazard):
    """A hazard that covers an area. For lines, its probability is per kilometre."""

    measurements: tuple[str, ...]  # those that it depends on
    occurs: Callable[[ZoneWeather, WeatherLimits], Flags]
    # For the hazard model: 1 in a typical event. The default is 1 while it occurs, and else 0.
    severity: Callable[[ZoneWeather, WeatherLimits], Floats] | None = None


def is_storm(weather: ZoneWeather, limits: WeatherLimits) -> Flags:
    """Whether wind (m/s) or rain (mm/h) is at its storm limit, as in Zhao et al."""
    wind, rain = weather["wind_ms"], weather["rain_mm_h"]
    return (wind >= limits.wind_storm_ms) | (rain >= limits.rain_storm_mm_h)


def storm_severity(weather: ZoneWeather, limits: WeatherLimits) -> Floats:
    """0 in fair weather and 1 at the storm limit. It is quadratic in wind, as wind load is.

    >>> storm_severity({"wind_ms": np.array([14.0]), "rain_mm_h": np.zeros(1)}, WeatherLimits())
    array([0.25])
    """
    wind = np.maximum(weather["wind_ms"] - limits.wind_onset_ms, 0.0)
    rain = np.maximum(weather["rain_mm_h"] - limits.rain_onset_mm_h, 0.0)
    return np.maximum(
        np.square(wind / (limits.wind_storm_ms - limits.wind_onset_ms)),
        rain / (limits.rain_storm_mm_h - limits.rain_onset_mm_h),
    )


AGEING = Cause(
    name="ageing",
    colour="#8e9aaf",
    fill="repeating-linear-gradient(0deg, #94a5ba 0 2px, #536277 2px 3px)",
)
OVERLOAD = Cause(
    name="overload",
    colour="orange",
    fill="repeating-linear-gradient(90deg, #ff8f5a 0 3px, #8a4420 3px 5px)",
)
# The hazards' probabilities are illustrative until they are calibrated.
STORM = WeatherHazard(
    name="storm",
    colour="blue",
    fill="#5aa9ff",
    probability=ByClass(0.00005, 0.001, 0.0001, 0.004, 0.0002, 0.0005),
    duration_h=6.0,
    measurements=("wind_ms", "rain_mm_h"),
    occurs=is_storm,
    severity=storm_severity,
)
WEATHER_HAZARDS = (
    STORM,
    WeatherHazard(
        name="lightning",
        colour="purple",
        fill="repeating-linear-gradient(120deg, #f5e27a 0 3px, #8a7c2e 3px 5px)",
        probability=ByClass(0.0001, 0.001, 0.0001, 0.002, 0.0001, 0.001),
        duration_h=2.0,
        measurements=("lightning",),
        occurs=lambda weather, _: weather["lightning"] > 0,
    ),
)
CONSTRUCTION = Hazard(
    name="construction",
    colour="#a9744f",
    fill="radial-gradient(#3d2466 30%, #c39bff 35%) 0 0 / 4px 4px",
    probability=ByClass(0.0002, 0.0002, 0.0002, 0.002, 0.01, 0.0005),
    duration_h=120.0,
)

HAZARDS = (*WEATHER_HAZARDS, CONSTRUCTION)
CAUSES = (AGEING, OVERLOAD, *HAZARDS)
CAUSE_NAMES = tuple(cause.name for cause in CAUSES)
OUTAGE_CAUSES = (*CAUSE_NAMES, "unknown")
