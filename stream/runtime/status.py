"""The service's status: the whole network in a few figures, and how far they can be trusted."""

import math
from typing import TypedDict

from riskcore.rows import Time
from riskcore.times import format_time
from stream.engine.findings import Severity
from stream.engine.view import View
from stream.runtime.service import Service
from stream.views.totals import LevelCounts, count_levels, feeder_totals
from stream.views.weather import Station, Zone, worst_stations, worst_weather


class Partitions(TypedDict):
    """The part of the network that this worker scores."""

    whole: bool
    partitions: list[int]
    partition_count: int


class Feed(TypedDict):
    """The age of a feed's newest event; null before its first."""

    age_s: float | None
    stale: bool


class Feeds(TypedDict):
    """The feeds whose events expire."""

    loading: Feed
    weather: Feed


class Thresholds(TypedDict):
    """The risk at which each level starts; null if it is out of reach or does not apply."""

    warning: float | None
    critical: float | None


class AlertCounts(TypedDict):
    """Open alerts by level."""

    warning: int
    critical: int


class _Results(TypedDict):
    """These are null until there are results."""

    time: Time | None
    thresholds: Thresholds | None
    levels: LevelCounts | None
    open_alerts: AlertCounts | None
    total_risk: float | None
    expected_failures: float | None
    expected_kwh: float | None
    expected_customer_minutes: float | None
    unsupplied_customers: int | None
    customers_off: int | None  # also those behind an inferred trip
    open_faults: int | None
    active_works: int | None
    devices_near_strikes: int | None  # also null until a strike is reported


class FindingRow(TypedDict):
    """Something that is unknown, dropped or suspect, and what to do about it."""

    code: str
    severity: Severity
    since: Time
    message: str
    mend: str


class Status(_Results):
    """Totals, weather and freshness. The totals are null until there are results."""

    network: str
    model: str
    horizon_h: float
    clock: str
    ready: bool
    reason: str | None
    share: Partitions
    feeds: Feeds
    warnings: list[str]  # the findings as text, without the notices
    findings: list[FindingRow]
    weather: list[Zone]
    stations: list[Station]


def describe_service(service: Service) -> Status:
    view, consumer, settings = service.view, service.consumer, service.settings
    feeds = {name: Feed(age_s=age_s, stale=not ok) for name, (age_s, ok) in view.feeds().items()}
    findings = service.findings
    nothing: _Results = dict.fromkeys(_Results.__annotations__)  # type: ignore[assignment]
    return {
        "network": view.network.name,
        "model": settings.model,
        "horizon_h": settings.horizon_h,
        "clock": settings.server.clock,
        "ready": service.not_ready is None,
        "reason": service.not_ready,
        "share": {
            "whole": consumer.is_whole,
            "partitions": list(consumer.partitions),
            "partition_count": consumer.partition_count,
        },
        "feeds": {"loading": feeds["loading"], "weather": feeds["weather"]},
        **(_results(view) if service.has_results else nothing),
        "warnings": [str(finding) for finding in findings if finding.severity != "notice"],
        "findings": [
            {
                "code": finding.code,
                "severity": finding.severity,
                "since": format_time(finding.since_s or 0.0),
                "message": finding.message,
                "mend": finding.mend,
            }
            for finding in findings
        ],
        "weather": worst_weather(view) if service.has_results else [],
        "stations": worst_stations(view) if service.has_results else [],
    }


def _results(view: View) -> _Results:
    totals, alerts = feeder_totals(view), view.alert_counts().sum(axis=0).tolist()
    warning, critical = (risk if math.isfinite(risk) else None for risk in view.thresholds)
    return {
        "time": format_time(view.now_s),
        "thresholds": {"warning": warning, "critical": critical},
        "levels": count_levels(view),
        "open_alerts": {"warning": alerts[0], "critical": alerts[1]},
        "total_risk": float(totals.risk.sum()),
        "expected_failures": float(totals.failures.sum()),
        "expected_kwh": float(totals.expected_kwh.sum()),
        "expected_customer_minutes": float(totals.expected_customer_minutes.sum()),
        "unsupplied_customers": int(totals.unsupplied_customers.sum()),
        "customers_off": int(totals.customers_off.sum()),
        "open_faults": int(view.owned[view.faulted].sum()),
        "active_works": len(view.active_works()),
        "devices_near_strikes": view.weather.struck_devices(),
    }
