"""What a turbine and a solar array give, as shares of their rating, and how load varies."""

import numpy as np

from riskcore.arrays import Floats
from riskcore.times import HOURS_PER_YEAR

HOURS_A_YEAR = int(HOURS_PER_YEAR)

# Percent of the peak of the year, the week and the day: IEEE Reliability Test System, IEEE
# Transactions on Power Apparatus and Systems 98(6), 1979. The year starts on a Monday.
# fmt: off
_WEEKLY = (
    86.2, 90.0, 87.8, 83.4, 88.0, 84.1, 83.2, 80.6, 74.0, 73.7, 71.5, 72.7, 70.4,
    75.0, 72.1, 80.0, 75.4, 83.7, 87.0, 88.0, 85.6, 81.1, 90.0, 88.7, 89.6, 86.1,
    75.5, 81.6, 80.1, 88.0, 72.2, 77.6, 80.0, 72.9, 72.6, 70.5, 78.0, 69.5, 72.4,
    72.4, 74.3, 74.4, 80.0, 88.1, 88.5, 90.9, 94.0, 89.0, 94.2, 97.0, 100.0, 95.2,
)
_DAILY = (93, 100, 98, 96, 94, 77, 75)
# Weekday and weekend, in winter, in summer, and in spring and autumn.
_HOURLY = (
    (67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95,
     95, 95, 93, 94, 99, 100, 100, 96, 91, 83, 73, 63),
    (78, 72, 68, 66, 64, 65, 66, 70, 80, 88, 90, 91,
     90, 88, 87, 87, 91, 100, 99, 97, 94, 92, 87, 81),
    (64, 60, 58, 56, 56, 58, 64, 76, 87, 95, 99, 100,
     99, 100, 100, 97, 96, 96, 93, 92, 92, 93, 87, 72),
    (74, 70, 66, 65, 64, 62, 62, 66, 81, 86, 91, 93,
     93, 92, 91, 91, 92, 94, 95, 95, 100, 93, 88, 80),
    (63, 62, 60, 58, 59, 65, 72, 85, 95, 99, 100, 99,
     93, 92, 90, 88, 90, 92, 96, 98, 96, 90, 80, 70),
    (75, 73, 69, 66, 65, 65, 68, 74, 83, 89, 92, 94,
     91, 90, 90, 86, 85, 88, 92, 100, 97, 95, 90, 85),
)
# fmt: on


def wind_output(speed_ms: Floats, cut_in_ms: float, rated_ms: float, cut_out_ms: float) -> Floats:
    """A quadratic from cut-in to the rated speed (Liu et al.)."""
    cube, span = ((cut_in_ms + rated_ms) / (2 * rated_ms)) ** 3, (cut_in_ms - rated_ms) ** 2
    a = cut_in_ms * (cut_in_ms + rated_ms) - 4 * cut_in_ms * rated_ms * cube
    b = 4 * (cut_in_ms + rated_ms) * cube - (3 * cut_in_ms + rated_ms)
    rising = np.clip((a + b * speed_ms + (2 - 4 * cube) * speed_ms**2) / span, 0, 1)
    running = (speed_ms >= cut_in_ms) & (speed_ms <= cut_out_ms)
    output: Floats = np.where(speed_ms >= rated_ms, 1.0, rising) * running
    return output


def solar_output(
    irradiance_w_m2: Floats, standard_w_m2: float = 1000.0, knee_w_m2: float = 150.0
) -> Floats:
    """Quadratic in weak light, then linear up to the standard irradiance (Liu et al.)."""
    light = np.clip(irradiance_w_m2, 0, standard_w_m2)
    output: Floats = light / standard_w_m2 * np.minimum(light / knee_w_m2, 1)
    return output


def rts_load_profile() -> Floats:
    """Each hour's load as a share of the peak. The first day makes up the 365th."""
    week = np.arange(1, 53)
    season = np.select([(week <= 8) | (week >= 44), (week >= 18) & (week <= 30)], [0, 1], 2)
    daily_shape = np.array(_HOURLY)[2 * season[:, None] + (np.arange(7) >= 5)]
    percent = np.array(_WEEKLY)[:, None, None] * np.array(_DAILY)[:, None] * daily_shape
    profile: Floats = np.resize(percent / 100**3, HOURS_A_YEAR)
    return profile
