"""Which devices lie near a point."""

import math
from functools import cached_property

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.network.model import Network

METRES_PER_DEGREE = 111_195.0  # on a sphere of the Earth's mean radius


class Locator:
    """Finds devices by position. Each is a straight line, or a point if one end is unknown."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def devices_near(self, x: float, y: float, radius_m: float) -> Ints:
        """`x` and `y` are in the network's coordinates: degrees, or else metres."""
        nodes = self._network.nodes
        scale_y = METRES_PER_DEGREE if nodes.geographic else 1.0
        low, high = self._spans_y
        devices = np.flatnonzero((low <= y + radius_m / scale_y) & (high >= y - radius_m / scale_y))
        one, other = self._ends(devices)
        east, run_x = nodes.x[one] - x, nodes.x[other] - nodes.x[one]
        if nodes.geographic:
            scale_x = scale_y * math.cos(math.radians(y))
            east, run_x = (((degrees + 180) % 360 - 180) * scale_x for degrees in (east, run_x))
        north, run_y = (nodes.y[one] - y) * scale_y, (nodes.y[other] - nodes.y[one]) * scale_y
        length_squared = np.maximum(run_x**2 + run_y**2, 1e-12)
        along = np.clip(-(east * run_x + north * run_y) / length_squared, 0, 1)
        near: Ints = devices[np.hypot(east + along * run_x, north + along * run_y) <= radius_m]
        return near

    def _ends(self, devices: Ints | slice) -> tuple[Ints, Ints]:
        table, x = self._network.devices, self._network.nodes.x
        one, other = table.from_node[devices], table.to_node[devices]
        return np.where(np.isnan(x[one]), other, one), np.where(np.isnan(x[other]), one, other)

    @cached_property
    def _spans_y(self) -> tuple[Floats, Floats]:
        one, other = (self._network.nodes.y[end] for end in self._ends(slice(None)))
        return np.minimum(one, other), np.maximum(one, other)
