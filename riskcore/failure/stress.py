"""What loading, weather and works add to a device's failure rate (Zhao et al.)."""

import numpy as np

from riskcore.arrays import Flags, Floats
from riskcore.settings import Environment

# Beyond any record: a larger figure is in other units.
MAX_WIND_MS = 120.0
MAX_RAIN_MM_H = 1000.0


def overload_factor(load_ratio: Floats, onset_ratio: float = 0.8) -> Floats:
    """The extra failure rate, as a multiple of the ageing rate. Load is per unit of rating."""
    return np.expm1(np.maximum(load_ratio - onset_ratio, 0.0))


def storm_severity(wind_ms: Floats, rain_mm_h: Floats, limits: Environment) -> Floats:
    """0 in fair weather, 1 at the storm threshold; quadratic in wind, as wind load is."""
    wind = np.maximum(wind_ms - limits.wind_onset_ms, 0.0)
    rain = np.maximum(rain_mm_h - limits.rain_onset_mm_h, 0.0)
    return np.maximum(
        np.square(wind / (limits.wind_storm_ms - limits.wind_onset_ms)),
        rain / (limits.rain_storm_mm_h - limits.rain_onset_mm_h),
    )


def is_storm(wind_ms: Floats, rain_mm_h: Floats, limits: Environment) -> Flags:
    """The published model's all-or-nothing storm."""
    return (wind_ms >= limits.wind_storm_ms) | (rain_mm_h >= limits.rain_storm_mm_h)


def event_hazard_per_h(probability: Floats, duration_h: float) -> Floats:
    """The constant hazard that gives `probability` of failing over an event of this length."""
    return -np.log1p(-probability) / duration_h
