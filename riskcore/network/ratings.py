"""Each device's rating in kVA, so that a flow can be compared with any of them."""

import math
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints, filled
from riskcore.network.connectivity import components
from riskcore.network.kinds import Kind
from riskcore.network.model import Network

KVA = -1


class Levels(NamedTuple):
    """By device: its voltage level, and the lowest and highest voltage_kv stated on that level."""

    number: Ints
    lowest_kv: Floats
    highest_kv: Floats


class Ratings(NamedTuple):
    """By device: the flow at a load ratio of 1, or NaN, and the unit of that flow.

    The unit is `KVA`, or else amperes on the level of that number, whose voltage is unknown.
    """

    flow: Floats
    unit: Ints

    @property
    def kva(self) -> Floats:
        return np.where(self.unit == KVA, self.flow, np.nan)


def voltage_levels(network: Network, stated_kv: Floats | None = None) -> Levels:
    """A level ends at a transformer or an SOP, which counts on the level of its from_node."""
    devices, count = network.devices, len(network.nodes.ids)
    stated_kv = devices.voltage_kv if stated_kv is None else stated_kv
    joins = ~np.isin(devices.kind, [Kind.TRANSFORMER.value, Kind.SOP.value])
    ends = np.stack([devices.from_node[joins], devices.to_node[joins]])
    level = components(count, ends)[devices.from_node]
    lowest, highest = np.full((2, count), np.nan)
    np.fmin.at(lowest, level[joins], stated_kv[joins])
    np.fmax.at(highest, level[joins], stated_kv[joins])
    return Levels(level, lowest[level], highest[level])


def ratings_of(network: Network) -> Ratings:
    """rating_kva, or else rating_a on three phases at the device's voltage."""
    devices = network.devices
    kva_per_kv = math.sqrt(3) * devices.rating_a
    # A device with both ratings shows the voltage of its level.
    levels = voltage_levels(network, filled(devices.voltage_kv, devices.rating_kva / kva_per_kv))
    kva = filled(devices.rating_kva, kva_per_kv * filled(devices.voltage_kv, levels.lowest_kv))
    return Ratings(filled(kva, devices.rating_a), np.where(np.isnan(kva), levels.number, KVA))
