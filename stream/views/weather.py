"""The weather of each zone and station, and whether it is known."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, TypedDict, get_args

import numpy as np

from riskcore.arrays import Ints
from riskcore.hazards import STORM
from riskcore.weather import MEASUREMENTS, WIND
from stream.engine.view import View
from stream.engine.weather_view import Places

MOST_ZONES = MOST_STATIONS = 200
ZoneState = Literal["fresh", "expired", "silent"]
ZONE_STATES: tuple[ZoneState, ...] = get_args(ZoneState)

if TYPE_CHECKING:

    class Measured(TypedDict):
        """A field for each weather measurement. A type checker cannot follow a computed list."""

else:
    Measured = TypedDict("Measured", {measured.name: measured.type for measured in MEASUREMENTS})


class ZoneWeather(Measured):
    """A zone's measurements. Those named in `unknown` read 0, which does not mean calm."""

    unknown: list[str]


class _Place(ZoneWeather):
    """It is `expired` also when only one of its sensors has stopped."""

    state: ZoneState
    age_s: float | None
    severity: float


class Zone(_Place):
    """The worst weather of a zone's devices. It is `fresh` only if that of every one is."""

    zone: str
    partly_unknown: list[str]  # known for only some of its devices


class Station(_Place):
    """One station's weather. It is `expired` also when only one of its sensors has stopped."""

    station: str
    point: list[float]  # longitude and latitude, or x and y
    distance_km: float | None  # to the nearest device
    in_range: bool
    devices: int  # that have a measurement from it


def measured(known: Mapping[str, float]) -> ZoneWeather:
    values = {m.name: m.type(known.get(m.name, 0)) for m in MEASUREMENTS}
    return values | {"unknown": [name for name in values if name not in known]}  # type: ignore[return-value]


def states_of(places: Places) -> Ints:
    """Positions in `ZONE_STATES`."""
    states: Ints = (~places.is_fresh).astype(np.int64) + np.isinf(places.time_s)
    return states


def worst_weather(view: View) -> list[Zone]:
    zones = view.weather.zones()
    return [
        {
            "zone": zones.names[zone],
            **row,
            "partly_unknown": [name for name, of in zones.known_share.items() if 0 < of[zone] < 1],
        }
        for zone, row in _worst(view, zones, MOST_ZONES)
    ]


def worst_stations(view: View) -> list[Station]:
    """Those in use come first, then the others in range."""
    stations = view.weather.stations()
    if not stations.names:
        return []
    gaps_km, devices = view.weather.station_gaps_m() / 1000, view.weather.station_devices()
    in_range = gaps_km <= view.settings.events.station_range_km
    rank = np.where(in_range, (devices == 0) & stations.is_fresh, 2)
    by_name = np.argsort(np.argsort(np.array(stations.names)))
    return [
        {
            "station": stations.names[station],
            "point": list(view.weather.station_point(station)),
            "distance_km": float(gaps_km[station]) if math.isfinite(gaps_km[station]) else None,
            "in_range": bool(in_range[station]),
            "devices": int(devices[station]),
            **row,
        }
        for station, row in _worst(view, stations, MOST_STATIONS, (rank,), (by_name,))
    ]


def _worst(
    view: View, places: Places, most: int, first: tuple[Ints, ...] = (), last: tuple[Ints, ...] = ()
) -> list[tuple[int, _Place]]:
    """By their hazards' severity. Then come expired ones, and then the windiest."""
    weather, states = places.values, states_of(places)
    severities = view.failure.severities(weather)
    keys = -weather[WIND.name], states != 1, *(-each for each in reversed(severities.values()))
    rows: list[tuple[int, _Place]] = []
    for at in np.lexsort((*last, *keys, *first))[:most].tolist():
        known = {name: weather[name][at] for name, share in places.known_share.items() if share[at]}
        age_s = view.now_s - float(places.time_s[at])
        row: _Place = {
            "state": ZONE_STATES[states[at]],
            "age_s": age_s if math.isfinite(age_s) else None,
            **measured(known),
            "severity": float(severities[STORM.name][at]),
        }
        rows.append((at, row))
    return rows
