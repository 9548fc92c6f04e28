"""Where a weather service's station counts: at its point, or else in zones."""

import numpy as np

from riskcore.errors import InputError, Problem
from riskcore.network.geometry import Locator
from riskcore.network.model import Network
from riskcore.wording import listed, quoted
from stream.events.batch import Batch, Forecast, StationWeather
from stream.events.files.json_records import Record
from stream.events.validation import Rejected
from stream.settings import service_settings

_PLACE = ("station", "lon", "lat")
_MOST_POINTS_CHECKED = 200
_PICK_ONE = "write a mapping with base, keep.station and constants.zone"


class Stations:
    """Places stations' events. Two stations must never take turns as one zone's weather."""

    def __init__(self, network: Network, in_files: bool) -> None:
        self._zones = sorted(network.devices.weather_zone.names)
        self._has_degrees = has_degrees(network)
        self.in_files = in_files
        self._station_of: dict[tuple[str, str], str] = {}  # by event type and zone
        self.notes: list[Problem] = []

    def placed(self, event: Record, is_picked: bool) -> list[Record]:
        """`is_picked` if the mapping keeps one station. Raises InputError or `Rejected`."""
        if "zone" not in event and self._has_degrees and "lon" in event and "lat" in event:
            return [event]
        station = str(event.get("station"))
        zones = [event["zone"]] if "zone" in event else self._zones
        if self.in_files:
            self._claim(station, event, zones)
        elif not (is_picked and "zone" in event):
            reason = f"it or the network has no lon and lat; add nodes.csv, or {_PICK_ONE}"
            raise Rejected("no_coordinates", f"{quoted(station)} cannot be placed: {reason}")
        rest = {name: value for name, value in event.items() if name not in _PLACE}
        return [rest | {"zone": zone} for zone in zones]

    def _claim(self, station: str, event: Record, zones: list[str]) -> None:
        if "zone" not in event and station not in self._station_of.values():
            lacking = "file" if self._has_degrees else "network"
            message = f"The weather at {quoted(station)} is used for every zone"
            self.notes.append(Problem(f"{message}, as the {lacking} has no lon and lat"))
        for zone in zones:
            if (other := self._station_of.setdefault((event["type"], zone), station)) != station:
                message = (
                    f"The stations {quoted(other)} and {quoted(station)} would both be the weather "
                    f"of the zone {quoted(zone)}"
                )
                mend = (
                    "With lon and lat in nodes.csv and the file, each device takes the nearest. "
                    f"Otherwise give one station, or {_PICK_ONE}"
                )
                raise InputError(Problem(message, mend))


class Reach:
    """Notices weather at points that no device is in range of, which would replay as calm."""

    def __init__(self, network: Network) -> None:
        self._locator = Locator(network)
        self._range_km = service_settings(network.settings).events.station_range_km
        self._checked: set[tuple[float, ...]] = set()
        self._far: list[str] = []

    def check(self, batch: Batch) -> None:
        for report in batch.reports:
            if not isinstance(report, StationWeather | Forecast) or not report.point:
                continue
            if report.point not in self._checked and len(self._checked) < _MOST_POINTS_CHECKED:
                self._checked.add(report.point)
                x, y = report.point
                if not len(self._locator.devices_near(x, y, self._range_km * 1000)):
                    self._far.append(quoted(getattr(report, "station", f"{x:.10g}, {y:.10g}")))

    def notes(self) -> list[Problem]:
        if not self._far:
            return []
        message = (
            f"The weather at {listed(self._far)} is not used: no device is within "
            f"{self._range_km:g} km"
        )
        if len(self._far) == len(self._checked):
            message += ". No station is in range, so the risk lacks their weather"
        return [Problem(message, "Use a nearer station, or raise events.station_range_km")]


def has_degrees(network: Network) -> bool:
    return network.nodes.geographic and bool(np.isfinite(network.nodes.x).any())
