"""The whole picture in a few figures, with how far they can be trusted."""

import math
from typing import Any

import numpy as np

from riskcore.arrays import Ints
from stream.engine.monitor import Monitor

MOST_ZONES = 200


def feed_ages(monitor: Monitor) -> dict[str, tuple[float | None, float]]:
    """The age of each feed's newest event, or None before its first, and how long one holds."""
    loading, weather = monitor.conditions.loading, monitor.conditions.weather
    newest = {
        "loading": (loading.newest_s, loading.hold_s),
        "weather": (float(weather.time_s.max(initial=-math.inf)), weather.hold_s),
    }
    return {
        name: (monitor.now_s - time_s if math.isfinite(time_s) else None, hold_s)
        for name, (time_s, hold_s) in newest.items()
    }


ZONE_STATES = ("fresh", "expired", "silent")


def zone_states(monitor: Monitor) -> Ints:
    """Positions in `ZONE_STATES`."""
    weather = monitor.conditions.weather
    expired = weather.time_s + weather.hold_s < monitor.now_s
    states: Ints = expired.astype(np.int64) + np.isinf(weather.time_s)
    return states


def worst_weather(monitor: Monitor) -> list[dict[str, Any]]:
    stress, states = monitor.conditions.stress, zone_states(monitor)
    severity = monitor.scorer.failure.zone_severity(stress)
    age_s = monitor.now_s - monitor.conditions.weather.time_s
    order = np.lexsort((-stress.wind_ms, states != 1, ~stress.lightning, -severity))[:MOST_ZONES]
    return [
        {
            "zone": monitor.network.devices.weather_zone.names[zone],
            "state": ZONE_STATES[states[zone]],
            "age_s": float(age_s[zone]) if math.isfinite(age_s[zone]) else None,
            "wind_ms": float(stress.wind_ms[zone]),
            "rain_mm_h": float(stress.rain_mm_h[zone]),
            "lightning": bool(stress.lightning[zone]),
            "severity": float(severity[zone]),
        }
        for zone in order.tolist()
    ]
