"""Where a network lies on the globe, and so where to ask for its weather."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats
from riskcore.network.model import Network
from riskcore.network.sites import EARTH_RADIUS_M, Sites

_KM_PER_DEGREE = math.radians(EARTH_RADIUS_M) / 1000
_TURNS = (0, -360, 360)
_AXES = ((0, 0), (90, 0), (0, 90))  # where x, y and z leave the globe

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
        self._sites, self.range_km = Sites(network), range_km
        devices = np.arange(network.size if self._sites.geographic else 0)
        # The cosines of a middle's angles from the axes are its direction.
        arcs_m = np.array([self._sites.distances_m(devices, axis) for axis in _AXES])
        self._devices = devices[np.isfinite(arcs_m[0])]
        self._directions = x, y, z = np.cos(arcs_m[:, self._devices] / EARTH_RADIUS_M)
        self._lon, self._lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        self.is_empty = not len(self._devices)

    def reaches(self, point: Point) -> bool:
        return self._sites.gap_m(point) <= self.range_km * 1000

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
        central = int((self._directions.sum(axis=1) @ self._directions).argmax())
        points = points or [self._point(central)]
        gaps_km = np.min([self._distances_km(point) for point in points], axis=0)
        while gaps_km.max() > within_km and len(points) < most:
            points.append(self._point(int(gaps_km.argmax())))
            gaps_km = np.minimum(gaps_km, self._distances_km(points[-1]))
        return points, float(gaps_km.max())

    def _point(self, place: int) -> Point:
        return round(float(self._lon[place]), 4), round(float(self._lat[place]), 4)

    def _distances_km(self, point: Point) -> Floats:
        return self._sites.distances_m(self._devices, point) / 1000

    def _widened(self, box: Box) -> Box:
        by_lat = self.range_km / _KM_PER_DEGREE
        south, north = max(float(box.south) - by_lat, -90), min(float(box.north) + by_lat, 90)
        by_lon = min(by_lat / math.cos(math.radians(max(-south, north))), 180)
        return Box(south, float(box.west) - by_lon, north, float(box.east) + by_lon)
