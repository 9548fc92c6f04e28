"""Failure rate over a device's life."""

import numpy as np

from riskcore.arrays import Floats
from riskcore.times import DAY_S, YEAR_S


def age_years(time_s: float, commissioned_s: Floats) -> Floats:
    """Age in years of 365.25 days, at least one day. NaN for an unknown or a later date."""
    age_s = time_s - commissioned_s
    return np.where(age_s >= 0, np.maximum(age_s, DAY_S) / YEAR_S, np.nan)


def bathtub_factor(
    age_years: Floats,
    beta: Floats | float,
    run_in_years: Floats | float,
    wear_out_years: Floats | float,
    *,
    joined: bool = True,
) -> Floats:
    """The failure rate as a multiple of its useful-life value, which an unknown age gets.

    The curve is Zhao et al.'s: Weibull run-in, a flat middle and Weibull wear-out. As printed
    (`joined=False`) it jumps at both knees; `joined` scales the outer pieces to meet the middle.
    `beta` is the Weibull shape, and the knees are the ages where the flat middle starts and ends.

    >>> bathtub_factor(np.array([4.0, 32.0]), 0.5, run_in_years=1, wear_out_years=8)
    array([1., 2.])
    """
    if joined:
        ratio = np.fmax(np.maximum(run_in_years / age_years, age_years / wear_out_years), 1.0)
    else:
        young, old = age_years < run_in_years, age_years > wear_out_years
        ratio = np.where(young, 1.0 / age_years, np.where(old, age_years, 1.0))
    factor: Floats = ratio ** (1.0 - beta)
    return factor
