"""The whole picture in a few figures, with how far they can be trusted."""

import math
from typing import Any

import numpy as np

from riskcore.arrays import Ints
from riskcore.rows import LEVELS
from riskcore.times import format_time
from stream.monitor import Monitor
from stream.service import Service
from stream.totals import feeder_totals

MOST_ZONES = 200
_RESULTS = (
    *("time", "thresholds", "levels", "open_alerts", "total_risk", "expected_failures"),
    *("expected_kwh", "expected_customer_minutes", "unsupplied_customers", "active_works"),
)


def describe_service(service: Service) -> dict[str, Any]:
    monitor, link, settings = service.monitor, service.link, service.settings
    status: dict[str, Any] = {
        "network": monitor.network.name,
        "model": settings.model,
        "horizon_h": settings.horizon_h,
        "clock": settings.server.clock,
        "ready": service.not_ready is None,
        "reason": service.not_ready,
        "share": {
            "whole": link.is_whole,
            "partitions": list(link.partitions),
            "partition_count": link.partition_count,
        },
        "feeds": {
            name: {"age_s": age_s, "stale": age_s is None or age_s > hold_s}
            for name, (age_s, hold_s) in feed_ages(monitor).items()
        },
    }
    if not service.has_results:
        return status | dict.fromkeys(_RESULTS) | {"warnings": service.warnings, "weather": []}
    totals = feeder_totals(monitor)
    thresholds = monitor.board.thresholds._asdict()
    return status | {
        "time": format_time(monitor.now_s),
        "thresholds": {key: at if math.isfinite(at) else None for key, at in thresholds.items()},
        "levels": dict(zip(LEVELS, totals.devices.sum(axis=1).tolist(), strict=True)),
        "open_alerts": dict(
            zip(LEVELS[1:], monitor.alerts.counts().sum(axis=0).tolist(), strict=True)
        ),
        "total_risk": float(totals.risk.sum()),
        "expected_failures": float(totals.failures.sum()),
        "expected_kwh": float(totals.expected_kwh.sum()),
        "expected_customer_minutes": float(totals.expected_customer_minutes.sum()),
        "unsupplied_customers": int(totals.unsupplied_customers.sum()),
        "active_works": len(monitor.conditions.works.active),
        "warnings": service.warnings,
        "weather": worst_weather(monitor),
    }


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
