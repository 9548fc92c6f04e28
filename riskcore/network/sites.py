"""Where devices are, for weather that is reported at points.

Degrees become points in space on a sphere, where a shorter chord always means a shorter great
circle. So the poles and the antimeridian need no special case.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats, Ints, text_order
from riskcore.network.model import Network, Nodes

Point = tuple[float, ...]  # longitude and latitude, or else x and y in metres

EARTH_RADIUS_M = 6_371_008.8
# Distances that differ by less than this are equal: the difference is rounding.
_TIE_M = 1e-6
_TILE, _SHORT_M = 256, 500.0


class _Tiles(NamedTuple):
    """Groups of neighbouring devices, so that a search can skip most. Axes of space come first."""

    devices: Ints  # by tile and place; the last tile is filled up with repeats
    start: Floats
    run: Floats
    middle: Floats
    centre: Floats  # by tile
    radius_m: Floats  # around the devices' middles
    extent_m: Floats  # around the whole of each line
    place_of: Ints  # by device, in the flattened tiles; -1 with no position


def is_located(nodes: Nodes) -> Flags:
    """By node. Exports write longitude 0 and latitude 0 for "unknown"."""
    located: Flags = np.isfinite(nodes.x) & np.isfinite(nodes.y)
    return located & ((nodes.x != 0) | (nodes.y != 0)) if nodes.geographic else located


class Sites:
    """A device is the line between its nodes, or a point if only one of them has coordinates.

    With neither, it is at the located node that is fewest devices away, if there is one.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self.geographic = network.nodes.geographic

    def nearest(self, points: Sequence[Point], range_m: float) -> Ints:
        """By device, the point nearest its middle; the first of equals; -1 with none in range."""
        result = np.full(self._network.size, -1)
        if not points:
            return result
        tiles, spots, reach_m = self._tiles, self._spots(points), self._chord_m(range_m)
        bound_m = np.full(len(tiles.radius_m), reach_m)
        for spot in spots:
            np.minimum(bound_m, _apart(tiles.centre, spot) + tiles.radius_m, out=bound_m)
        bound_m += tiles.radius_m + _TIE_M
        best_m = np.full(tiles.devices.shape, reach_m + 2 * _TIE_M)
        found = np.full(tiles.devices.shape, -1)
        for number, spot in enumerate(spots):
            near = np.flatnonzero(_apart(tiles.centre, spot) <= bound_m)
            apart_m = _apart(tiles.middle.take(near, 1), spot)
            closer = apart_m < best_m[near] - _TIE_M
            best_m[near] = np.where(closer, apart_m, best_m[near])
            found[near] = np.where(closer, number, found[near])
        result[tiles.devices] = found
        return result

    def distances_m(self, devices: Ints, point: Point) -> Floats:
        """From each device's middle; infinite for one with no position."""
        places, found_m = self._tiles.place_of[devices], np.full(len(devices), np.inf)
        middles = self._tiles.middle.reshape(3, -1)[:, places[places >= 0]]
        found_m[places >= 0] = self._arc_m(_apart(middles, self._spots([point])[0]))
        return found_m

    def gap_m(self, point: Point) -> float:
        """From a point to the nearest middle of a device."""
        tiles, spot = self._tiles, self._spots([point])[0]
        apart_m = _apart(tiles.centre, spot)
        most_m = (apart_m + tiles.radius_m).min(initial=math.inf)
        near = np.flatnonzero(apart_m - tiles.radius_m <= most_m)
        chord_m = _apart(tiles.middle.take(near, 1), spot).min(initial=math.inf)
        return float(self._arc_m(chord_m)) if len(near) else math.inf

    def may_reach(self, points: Sequence[Point], range_m: float) -> list[bool]:
        """A quick test, which is False only for points that have no device in range."""
        tiles = self._tiles
        reach_m = tiles.extent_m + self._chord_m(range_m)
        return [bool((_apart(tiles.centre, spot) <= reach_m).any()) for spot in self._spots(points)]

    def first_passed(self, points: Sequence[Point], range_m: float) -> tuple[Ints, Ints]:
        """The devices that pass within range of a point, and the first such point of each."""
        tiles, reach_m = self._tiles, self._chord_m(range_m) + _TIE_M
        bound_m, taken = tiles.extent_m + reach_m, np.zeros(tiles.devices.shape, dtype=np.bool_)
        devices = [np.empty(0, dtype=np.int64)]
        for spot in self._spots(points):
            near = np.flatnonzero(_apart(tiles.centre, spot) <= bound_m)
            if not len(near):
                devices.append(devices[0])
                continue
            start, run = tiles.start.take(near, 1), tiles.run.take(near, 1)
            along = _dot(spot[:, None, None] - start, run) / np.maximum(_dot(run, run), 1e-12)
            closest = self._on_ground(start + along.clip(0, 1) * run)
            hit = (_apart(closest, spot) <= reach_m) & ~taken[near]
            taken[near] |= hit
            bound_m[near[taken[near].all(axis=1)]] = -1.0
            devices.append(tiles.devices[near][hit])
        numbers = np.repeat(np.arange(len(points)), [len(each) for each in devices[1:]])
        return np.concatenate(devices), numbers

    def _spots(self, points: Sequence[Point]) -> Floats:
        return self._in_space(*np.array(points, dtype=np.float64).reshape(-1, 2).T).T

    def _in_space(self, x: Floats, y: Floats) -> Floats:
        if not self.geographic:
            return np.stack([x, y, np.zeros_like(x)])
        lon, lat = np.radians(x), np.radians(y)
        unit = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        spots: Floats = unit * EARTH_RADIUS_M
        return spots

    def _on_ground(self, spots: Floats) -> Floats:
        if not self.geographic:
            return spots
        lifted: Floats = spots * (EARTH_RADIUS_M / np.sqrt(np.maximum(_dot(spots, spots), 1e-12)))
        return lifted

    def _chord_m(self, arc_m: float) -> float:
        diameter_m = 2 * EARTH_RADIUS_M
        return diameter_m * math.sin(arc_m / diameter_m) if self.geographic else arc_m

    def _arc_m(self, chord_m: Floats) -> Floats:
        diameter_m = 2 * EARTH_RADIUS_M
        if not self.geographic:
            return chord_m
        arc_m: Floats = diameter_m * np.arcsin(np.minimum(chord_m / diameter_m, 1.0))
        return arc_m

    @cached_property
    def _tiles(self) -> _Tiles:
        nodes, (one, other) = self._network.nodes, _ends(self._network)
        spots, located = self._in_space(nodes.x, nodes.y), np.flatnonzero(one >= 0)
        order = located[_tile_order(spots.take(one[located], 1), spots.take(other[located], 1))]
        width = min(_TILE, max(len(order), 1))
        devices = np.append(order, order[-1:].repeat(-len(order) % width)).reshape(-1, width)
        start, end = spots.take(one[devices], 1), spots.take(other[devices], 1)
        middle = self._on_ground((start + end) / 2)
        centre = (middle.min(axis=2) + middle.max(axis=2)) / 2
        out, half = middle - centre[..., None], middle - start
        out_m = np.sqrt(_dot(out, out)) + _TIE_M
        radii_m = out_m.max(axis=1), (out_m + np.sqrt(_dot(half, half))).max(axis=1)
        place_of = np.full(self._network.size, -1)
        place_of[order] = np.arange(len(order))
        return _Tiles(devices, start, end - start, middle, centre, *radii_m, place_of)


def _dot(one: Floats, other: Floats) -> Floats:
    products: Floats = one[0] * other[0] + one[1] * other[1] + one[2] * other[2]
    return products


def _apart(spots: Floats, spot: Floats) -> Floats:
    with np.errstate(over="ignore"):  # an absurd x or y is infinitely far
        offsets = spots - spot.reshape(3, *[1] * (spots.ndim - 1))
        return np.sqrt(_dot(offsets, offsets))


def _tile_order(start: Floats, end: Floats) -> Ints:
    """Lines of like length go together, since one long line would widen a tile of short ones."""
    length_class = np.log2(np.maximum(_dot(end - start, end - start) / _SHORT_M**2, 1)) // 4
    classes = [np.flatnonzero(length_class == each) for each in np.unique(length_class)]
    middle = (start + end) / 2
    orders = [among[_strip_order(middle.take(among, 1))] for among in classes]
    return np.concatenate([np.empty(0, dtype=np.int64), *orders])


def _strip_order(spots: Floats) -> Ints:
    """Strips of whole tiles across the widest axis, each sorted along the next widest."""
    along, across = spots[np.argsort(np.ptp(spots, axis=1))[1:]]
    strips = np.empty(len(across), dtype=np.int64)
    per_strip = _TILE * math.ceil(math.sqrt(len(across) / _TILE))
    strips[np.argsort(across)] = np.arange(len(across)) // per_strip
    order: Ints = np.lexsort((along, strips))
    return order


def _ends(network: Network) -> tuple[Ints, Ints]:
    """The two located nodes between which each device lies; -1 if it has no position."""
    located, one, other = (
        is_located(network.nodes),
        network.devices.from_node,
        network.devices.to_node,
    )
    one, other = np.where(located[one], one, other), np.where(located[other], other, one)
    if (lost := ~located[one]).any():
        one[lost] = other[lost] = _stand_ins(network, located, one[lost], other[lost])
    return one, other


def _stand_ins(network: Network, located: Flags, one: Ints, other: Ints) -> Ints:
    """For each pair of nodes, the located node that is fewest devices from either, or -1."""
    if not located.any():
        return np.full(len(one), -1)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    # Nodes are numbered by id, so that the order of the tables' rows cannot decide a tie.
    by_id, table = text_order(network.nodes.ids), network.devices
    rank = np.argsort(by_id).astype(np.int32)
    ends = np.sort([rank[table.from_node], rank[table.to_node]], axis=0)
    graph = csr_array((np.ones(network.size), tuple(ends)), shape=(len(rank), len(rank)))
    hops, _, origins = dijkstra(
        graph,
        directed=False,
        indices=np.sort(rank[located]),
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )
    first, second = np.sort([rank[one], rank[other]], axis=0)
    origin = origins[np.where(hops[second] < hops[first], second, first)]
    return np.where(origin >= 0, by_id[np.maximum(origin, 0)], -1)
