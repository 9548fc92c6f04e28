"""The service's status: the monitor's figures, and how far they can be trusted."""

import math
from typing import Any

from riskcore.rows import LEVELS
from riskcore.times import format_time
from stream.runtime.service import Service
from stream.views.status import feed_ages, worst_weather
from stream.views.totals import feeder_totals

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
    thresholds = monitor.scores.thresholds._asdict()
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
