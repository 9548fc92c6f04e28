"""Where a network lies on the globe, and so where to ask for its weather."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats
from riskcore.network.model import Network
from riskcore.network.sites import EARTH_RADIUS_M, is_located

_KM_PER_DEGREE = math.radians(EARTH_RADIUS_M) / 1000
_TURNS = (0, -360, 360)

Point = tuple[float, float]  # longitude and latitude


class Box(NamedTuple):
    """A range of latitudes and longitudes that does not cross the antimeridian."""

    south: float
    west: float
    north: float
    east: float

    def halves(self) -> tuple["Box", "Box"]:
        if self.north - self.south > self.east - self.west:
            middle = (self.south + self.north) / 2
            return self._replace(north=middle), self._replace(south=middle)
        middle = (self.west + self.east) / 2
        return self._replace(east=middle), self._replace(west=middle)


class Area:
    """The middles of a network's devices, and all that lies within `range_km` of one."""

    def __init__(self, network: Network, range_km: float) -> None:
        nodes, devices = network.nodes, network.devices
        of_nodes = np.where(is_located(nodes)[:, None], _directions(nodes.x, nodes.y), 0.0)
        middles = of_nodes[devices.from_node] + of_nodes[devices.to_node]
        lengths = np.linalg.norm(middles, axis=1, keepdims=True)
        is_placed = (lengths[:, 0] > 0) & nodes.geographic
        self._places = middles[is_placed] / lengths[is_placed]
        self._lon, self._lat = _degrees(self._places)
        self.range_km = range_km
        self.is_empty = not is_placed.any()

    def reaches(self, point: Point) -> bool:
        return _km(float(self._nearness(point).max())) <= self.range_km

    def boxes(self) -> list[Box]:
        """One box that holds the whole area, or two that meet at the antimeridian."""
        lon = np.sort(self._lon)
        # The network is all of the circle but the widest gap.
        last = int(np.diff(lon, append=lon[0] + 360).argmax())
        west, east = (lon[0], lon[-1]) if last == len(lon) - 1 else (lon[last + 1], lon[last] + 360)
        south, west, north, east = self._widened(Box(self._lat.min(), west, self._lat.max(), east))
        if east - west >= 360:
            return [Box(south, -180.0, north, 180.0)]
        shifted = (Box(south, max(west + by, -180), north, min(east + by, 180)) for by in _TURNS)
        return [box for box in shifted if box.west < box.east]

    def touches(self, box: Box) -> bool:
        south, west, north, east = self._widened(box)
        is_between = (self._lon - west) % 360 <= east - west
        return bool((is_between & (self._lat >= south) & (self._lat <= north)).any())

    def cover(
        self, within_km: float, most: int, kept: Iterable[Point]
    ) -> tuple[list[Point], float]:
        """Few points with every device near one, and the distance of the furthest device.

        Each new point is the device furthest from those so far (Gonzalez, 1985).
        """
        points = [point for point in kept if self.reaches(point)]
        points = points or [self._point(int((self._places @ self._places.sum(axis=0)).argmax()))]
        nearness = np.max([self._nearness(point) for point in points], axis=0)
        while (furthest_km := _km(float(nearness.min()))) > within_km and len(points) < most:
            points.append(self._point(int(nearness.argmin())))
            nearness = np.maximum(nearness, self._nearness(points[-1]))
        return points, furthest_km

    def _point(self, place: int) -> Point:
        return round(float(self._lon[place]), 4), round(float(self._lat[place]), 4)

    def _nearness(self, point: Point) -> Floats:
        """The cosine of each device's angle from the point."""
        cosines: Floats = self._places @ _directions(*map(np.array, point))
        return cosines

    def _widened(self, box: Box) -> Box:
        by_lat = self.range_km / _KM_PER_DEGREE
        south, north = max(float(box.south) - by_lat, -90), min(float(box.north) + by_lat, 90)
        by_lon = min(by_lat / math.cos(math.radians(max(-south, north))), 180)
        return Box(south, float(box.west) - by_lon, north, float(box.east) + by_lon)


def _directions(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _degrees(directions: Floats) -> tuple[Floats, Floats]:
    x, y, z = directions.T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def _km(cosine: float) -> float:
    return math.degrees(math.acos(min(max(cosine, -1.0), 1.0))) * _KM_PER_DEGREE
