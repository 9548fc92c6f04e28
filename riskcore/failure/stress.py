"""The conditions that a device works in, and what they add to its failure rate (Zhao et al.)."""

from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Floats
from riskcore.hazards import ZoneWeather
from riskcore.network.model import Network
from riskcore.weather import MEASUREMENTS


@dataclass(frozen=True, eq=False)
class Stress:
    """The conditions at one moment."""

    load_ratio: Floats  # by device; 0 where unknown
    works: Floats  # by device: how many are active
    weather: ZoneWeather

    @classmethod
    def calm(cls, network: Network) -> "Stress":
        zones = len(network.devices.weather_zone.names)
        weather = {measured.name: np.zeros(zones) for measured in MEASUREMENTS}
        return cls(np.zeros(network.size), np.zeros(network.size), weather)


def overload_factor(load_ratio: Floats, onset_ratio: float = 0.8) -> Floats:
    """The extra failure rate, as a multiple of the ageing rate. Both ratios are load over rating.

    >>> overload_factor(np.array([0.5, 1.8])).round(3)
    array([0.   , 1.718])
    """
    return np.expm1(np.maximum(load_ratio - onset_ratio, 0.0))


def event_hazard_per_h(probability: Floats, duration_h: float) -> Floats:
    """The constant hazard that gives `probability` of failing over an event of this length.

    >>> event_hazard_per_h(np.array([0.5]), 2.0).round(3)
    array([0.347])
    """
    return -np.log1p(-probability) / duration_h
