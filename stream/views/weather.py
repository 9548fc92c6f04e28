"""Each zone's weather, and whether it is known."""

import math
from typing import TYPE_CHECKING, Literal, TypedDict, get_args

import numpy as np

from riskcore.arrays import Ints
from riskcore.hazards import STORM
from riskcore.weather import MEASUREMENTS, WIND
from stream.engine.view import View

MOST_ZONES = 200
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


class Zone(ZoneWeather):
    """One zone's weather. It is `expired` also when only one of its sensors has stopped."""

    zone: str
    state: ZoneState
    age_s: float | None
    severity: float


def measured_in(view: View, zones: list[int]) -> list[ZoneWeather]:
    weather, known = view.stress.weather, view.known_weather()
    return [
        {m.name: m.type(weather[m.name][zone]) for m in MEASUREMENTS}  # type: ignore[misc]
        | {"unknown": [name for name in known if not known[name][zone]]}
        for zone in zones
    ]


def zone_states(view: View) -> Ints:
    """Positions in `ZONE_STATES`."""
    states: Ints = (~view.has_weather()).astype(np.int64) + np.isinf(view.weather_time_s)
    return states


def worst_weather(view: View) -> list[Zone]:
    """The zones by their hazards' severity. Then come expired ones, and then the windiest."""
    weather, states = view.stress.weather, zone_states(view)
    severities, age_s = view.failure.severities(weather), view.now_s - view.weather_time_s
    keys = -weather[WIND.name], states != 1, *(-each for each in reversed(severities.values()))
    zones = np.lexsort(keys)[:MOST_ZONES].tolist()
    return [
        {
            "zone": view.network.devices.weather_zone.names[zone],
            "state": ZONE_STATES[states[zone]],
            "age_s": float(age_s[zone]) if math.isfinite(age_s[zone]) else None,
            **measured,
            "severity": float(severities[STORM.name][zone]),
        }
        for zone, measured in zip(zones, measured_in(view, zones), strict=True)
    ]
