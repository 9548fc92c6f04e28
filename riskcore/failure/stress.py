"""The conditions that a device works in, and what they add to its failure rate (Zhao et al.)."""

from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.network.model import Network
from riskcore.weather import MEASUREMENTS


@dataclass(eq=False)
class Stress:
    """The conditions at one moment."""

    load_ratio: Floats  # by device; 0 where unknown
    works: Floats  # by device: how many are active
    # By measurement and cell. A cell is devices that share their weather: a zone, or part of one.
    weather: dict[str, Floats]
    cell: Ints  # by device

    @classmethod
    def calm(cls, network: Network) -> "Stress":
        zones = network.devices.weather_zone
        weather = {measured.name: np.zeros(len(zones.names)) for measured in MEASUREMENTS}
        return cls(np.zeros(network.size), np.zeros(network.size), weather, zones.codes)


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
