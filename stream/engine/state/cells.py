"""Cells: groups of devices that have the same zone, stations and strikes, and so the same weather.

Without stations and strikes the cells are the zones, and nothing is stored for each device.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from riskcore.arrays import Flags, Floats, Ints, Labels
from riskcore.network.sites import Point, Sites
from riskcore.weather import MEASUREMENTS
from stream.engine.state.stations import Stations

_LARGEST_KEY = 2**40


class Cells:
    """One grouping, which never changes. Arrays are by cell, and some cells are empty."""

    def __init__(
        self, of_device: Ints, zone: Ints, stations: dict[str, Ints], struck: Flags | None = None
    ) -> None:
        self.of_device, self.zone = of_device, zone
        # By measurement: the nearest station that has it, else the nearest that misses it, or -1.
        self.stations = stations
        self.struck = np.zeros(len(zone), dtype=np.bool_) if struck is None else struck

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.of_device, minlength=len(self.zone))

    def split(self, struck: Flags) -> "Cells":
        """Each cell becomes two: its devices without a strike, and those with one."""
        stations = {name: each.repeat(2) for name, each in self.stations.items()}
        halves = np.tile([False, True], len(self.zone))
        return Cells(2 * self.of_device + struck, self.zone.repeat(2), stations, halves)

    def worst_by_zone(self, values: Floats) -> Floats:
        """The greatest value among each zone's devices."""
        worst = np.full(self.zone.max(initial=-1) + 1, -np.inf)
        np.maximum.at(worst, self.zone[self.sizes > 0], values[self.sizes > 0])
        return worst

    def share_by_zone(self, flags: Flags) -> Floats:
        """The share of each zone's devices for which this holds."""
        totals = np.maximum(np.bincount(self.zone, self.sizes), 1)
        shares: Floats = np.bincount(self.zone, self.sizes * flags) / totals
        return shares


class Grouping:
    """Finds the cells at a time. It searches again only when other stations or strikes count."""

    def __init__(self, sites: Sites, zones: Labels, range_m: float) -> None:
        self._zones = zones
        self.by_zone = Cells(zones.codes, np.arange(len(zones.names)), {})
        self._key: object = None
        self._by_station = self._cells = self.by_zone
        self._struck: Flags | None = None

        # Measurements mostly come from the same stations, and one changes at a time.
        @lru_cache(2 * len(MEASUREMENTS))
        def nearest(points: tuple[Point, ...]) -> Ints:
            return sites.nearest(points, range_m).astype(np.int32)

        self.nearest = nearest

    def at(self, time_s: float, stations: Stations, struck: Flags | None) -> Cells:
        before = self._by_station
        if stations.names:
            known, lapsed, in_range = (
                stations.known(time_s),
                stations.lapsed(time_s),
                stations.in_range,
            )
            ranks = {
                name: [has & in_range, lapsed.get(name, False) & in_range]
                for name, has in known.items()
            }
            key = stations.layout, np.array([*ranks.values()]).tobytes()
            if key != self._key:
                self._key, self._by_station = key, self._group(stations, ranks)
        if self._by_station is not before or struck is not self._struck:
            self._struck, self._cells = struck, self._by_station
            if struck is not None and struck.any():
                self._cells = self._by_station.split(struck)
        return self._cells

    def _group(self, stations: Stations, ranks: dict[str, list[Flags]]) -> Cells:
        chosen = {name: self._choose(stations, each) for name, each in ranks.items()}
        key = self._zones.codes
        for column in chosen.values():
            if key.max(initial=0) > _LARGEST_KEY:
                key = np.unique(key, return_inverse=True)[1]
            key = key * (len(stations.names) + 1) + column + 1
        distinct = np.unique(key)
        of_device, sample = np.searchsorted(distinct, key), np.empty_like(distinct)
        sample[of_device] = np.arange(len(key))
        by_cell = {name: column[sample] for name, column in chosen.items()}
        return Cells(of_device, self._zones.codes[sample], by_cell)

    def _choose(self, stations: Stations, ranks: Sequence[Flags]) -> Ints:
        """By device, the nearest station of the first rank that has one in range."""
        chosen = np.full(len(self._zones.codes), -1)
        for among in ranks:
            if among.any() and (chosen < 0).any():
                by_name = sorted(np.flatnonzero(among).tolist(), key=stations.names.__getitem__)
                found = np.array([*by_name, -1])[self.nearest(tuple(map(stations.point, by_name)))]
                chosen = np.where(chosen < 0, found, chosen)
        return chosen
