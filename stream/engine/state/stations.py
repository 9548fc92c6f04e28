"""The latest measurements of each weather station, and where it is."""

import math
from collections.abc import Iterator

import numpy as np

from riskcore.arrays import Flags
from riskcore.network.sites import Point, Sites
from stream.engine.findings import Finding, named
from stream.engine.state.weather import Measurements
from stream.events.batch import StationWeather

MOST_STATIONS = 10_000
_TOO_MANY = Finding(
    "rejected_reports",
    f"Over {MOST_STATIONS:,} stations have reported, so some near the network were dropped.",
    "Send fewer, and keep each station's name the same in every report.",
    "stations",
)


class Stations(Measurements):
    """A station has the same rules as a zone. It is at the point of its latest report."""

    def __init__(self, sites: Sites, range_m: float, hold_s: float, carry_s: float) -> None:
        super().__init__([], hold_s, carry_s)
        self._sites, self.range_m = sites, range_m
        self._places: list[tuple[float, Point, bool]] = []
        self.gaps_m = np.empty(0)  # to the nearest device
        self.layout = 0  # grows whenever a station comes, goes or moves
        self._cut_until_s = -math.inf

    def point(self, station: int) -> Point:
        return self._places[station][1]

    @property
    def in_range(self) -> Flags:
        return self.gaps_m <= self.range_m

    def gap_m(self, point: Point, geographic: bool) -> float:
        """A saved point may be in another kind of coordinates than the network now has."""
        return self._sites.gap_m(point) if geographic == self._sites.geographic else math.inf

    def apply(self, report: StationWeather, now_s: float) -> None:
        """Follow with `expire`."""
        place = report.time_s, report.point, report.geographic
        if report.station not in self.codes:
            self._add(report.station)
            self._places.append((-math.inf, (), False))
            self.gaps_m = np.append(self.gaps_m, math.inf)
        station = self.codes[report.station]
        if place > self._places[station]:
            if place[1:] != self._places[station][1:]:
                self.gaps_m[station] = self.gap_m(report.point, report.geographic)
                self.layout, self.next_expiry_s = self.layout + 1, -math.inf
            self._places[station] = place
        self.take(report.station, report)
        if len(self.names) > MOST_STATIONS:
            self._sweep(now_s)

    def _sweep(self, now_s: float) -> None:
        """Drops those that count for nothing first, and then those that reported longest ago."""
        counts = self.in_range & self.holds(now_s)
        order = np.lexsort((np.array(self.names), -self.time_s, ~self.in_range))
        kept, dropped = np.split(order, [MOST_STATIONS * 9 // 10])
        last_s = self.time_s[dropped].max(where=counts[dropped], initial=-math.inf)
        self._cut_until_s = max(self._cut_until_s, last_s + self.hold_s)
        self._places = [self._places[station] for station in kept.tolist()]
        self.gaps_m = self.gaps_m[kept]
        self._keep(kept)
        self.layout += 1

    def contents(self) -> list[StationWeather]:
        """The reports that would rebuild this state."""
        return [
            StationWeather(time_s, name, *self._places[self.codes[name]][1:], **fields)
            for (time_s, name), fields in self.reported()
        ]

    def findings(self, now_s: float, has_gaps: bool) -> Iterator[Finding]:
        """Feeds cover whole regions, so a far station matters only if some device has no wind."""
        yield from self.doubts(now_s, "at", self.in_range)
        far = np.flatnonzero(self.holds(now_s) & ~self.in_range & has_gaps).tolist()
        yield from self.out_of_range("stations", {self.names[s]: self.gaps_m[s] for s in far})
        if now_s < self._cut_until_s:
            yield _TOO_MANY

    def out_of_range(self, what: str, gaps_m: dict[str, float]) -> Iterator[Finding]:
        """About those of these named points that reach no device."""
        far = [
            f"{name} ({gap_m / 1000:,.1f} km away)" if math.isfinite(gap_m) else name
            for name, gap_m in gaps_m.items()
            if gap_m > self.range_m
        ]
        if far:
            message = (
                f"No device is within {self.range_m / 1000:g} km of these weather {what}, "
                f"so they count for nothing: {named(far)}."
            )
            mend = "Check their coordinates and their order, or raise events.station_range_km."
            yield Finding("weather_out_of_range", message, mend, what)
