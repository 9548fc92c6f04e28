"""The metrics of a monitor: the same for a live worker and a replay."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from prometheus_client.core import Metric

from riskcore.arrays import Ints
from riskcore.hazards import CAUSE_NAMES
from riskcore.rows import LEVELS
from riskcore.weather import MEASUREMENTS, WIND
from stream.engine.alerts.rows import ACTIONS, FAULT, TYPES
from stream.engine.view import View
from stream.metrics.families import counters, gauge, gauges
from stream.metrics.faults import interruptions_metric
from stream.views.counts import Counts
from stream.views.totals import FeederTotals, feeder_totals
from stream.views.weather import ZONE_STATES, Zone, states_of, worst_weather

MOST_AREAS = 150
_FEEDER_SERIES, _INTERRUPTED_FEEDER_SERIES = 15, 18
_JOULES_PER_KWH = 3.6e6
_STATION_STATES = "fresh", "expired", "out_of_range"

Values = NDArray[Any]


class _Scope(NamedTuple):
    """Makes gauges for the network, or for some areas, feeders or devices."""

    name: str
    labels: tuple[str, ...]
    keys: Sequence[tuple[str, ...]]  # the labels' values, for each series
    rows: Ints  # where each series' value is
    group: Ints | None = None  # if given, the values are first summed by these codes

    def family(self, name: str, meaning: str, values: Values) -> Metric:
        samples = zip(self.keys, self._pick(values), strict=True)
        return gauges(f"{self.name}_{name}", meaning, self.labels, samples)

    def split(
        self, name: str, meaning: str, label: str, parts: Sequence[str], values: Values
    ) -> Metric:
        samples = (
            ((*key, part), value)
            for part, column in zip(parts, values, strict=True)
            for key, value in zip(self.keys, self._pick(column), strict=True)
        )
        return gauges(f"{self.name}_{name}", meaning, (*self.labels, label), samples)

    def _pick(self, values: Values) -> list[float]:
        summed = values if self.group is None else np.bincount(self.group, values, minlength=1)
        picked: list[float] = summed[self.rows].tolist()
        return picked


def risk_metrics(view: View) -> Iterator[Metric]:
    """The metrics that change only with the scores or the alerts."""
    totals = feeder_totals(view)
    owned = np.flatnonzero(view.owned_feeders)
    levels = view.feeder_alert_levels()
    least_telling_first = (
        *(totals.risk, levels.max(axis=0), levels[FAULT]),
        *(totals.customers_off, totals.critical_customers_off),
    )
    worst_first = owned[np.lexsort([-key[owned] for key in least_telling_first])]
    yield from _totals(view, totals, worst_first)
    yield from _devices(view, totals, worst_first)
    yield from _alerts(view)
    yield from _conditions(view)


def alert_counters(counts: Counts) -> Iterator[Metric]:
    yield counters(
        "alert_events",
        "Alert events sent.",
        ("type", "action"),
        (((TYPES[t], ACTIONS[a]), count) for (t, a), count in np.ndenumerate(counts.alert_events)),
    )
    meaning = "Changes of a feeder's worst alert level."
    yield counters("notifications", meaning, (), [((), counts.notifications)])


def _totals(view: View, totals: FeederTotals, worst_first: Ints) -> Iterator[Metric]:
    names, areas = view.network.feeders.names, view.network.feeder_areas
    levels = view.feeder_alert_levels()
    is_interrupted = (levels[FAULT] > 0) | (totals.customers_off > 0)
    # Interrupted feeders have more series, for which the calmest feeders make room.
    series = np.where(is_interrupted[worst_first], _INTERRUPTED_FEEDER_SERIES, _FEEDER_SERIES)
    has_room = np.cumsum(series) - series < _FEEDER_SERIES * view.settings.metrics.top_feeders
    listed = np.sort(worst_first[has_room])
    own_areas = np.unique(areas.codes[worst_first])
    area_risk = np.bincount(areas.codes, totals.risk)[own_areas]
    top_areas = np.sort(own_areas[np.argsort(-area_risk, kind="stable")[:MOST_AREAS]])
    feeders, interrupted = (
        _Scope("feeder", ("area", "feeder"), [(areas[f], names[f]) for f in rows], rows)
        for rows in (listed, listed[is_interrupted[listed]])
    )
    network = _Scope("network", (), [()], np.zeros(1, dtype=np.int64), np.zeros_like(areas.codes))
    customer_seconds = totals.expected_customer_minutes * 60
    for scope in (
        network,
        _Scope("area", ("area",), [(areas.names[a],) for a in top_areas], top_areas, areas.codes),
        feeders,
    ):
        yield scope.family("risk", "Sum of the devices' risks.", totals.risk)
        meaning = "Failures expected within the horizon."
        yield scope.split("expected_failures", meaning, "cause", CAUSE_NAMES, totals.failures)
        meaning = "Energy expected not to be supplied."
        yield scope.family("expected_energy_joules", meaning, totals.expected_kwh * _JOULES_PER_KWH)
        meaning = "Customer time expected without supply."
        yield scope.family("expected_customer_seconds", meaning, customer_seconds)
        yield scope.split("devices", "Scored devices.", "level", LEVELS, totals.devices)
        meaning = "Customers without supply after live switching."
        yield scope.family("unsupplied_customers", meaning, totals.unsupplied_customers)
    for scope in network, interrupted:
        meaning = "without supply, also behind an inferred trip."
        yield scope.family("customers_off", f"Customers {meaning}", totals.customers_off)
        critical = totals.critical_customers_off
        yield scope.family("critical_customers_off", f"Critical customers {meaning}", critical)
    yield feeders.family("highest_risk", "Risk of the riskiest device.", totals.highest_risk)
    meaning = "Worst open alert: 0 none, 1 warning, 2 critical."
    family = feeders.split("alert_level", meaning, "type", TYPES[:FAULT], levels[:FAULT])
    faults = interrupted.split("alert_level", meaning, "type", TYPES[FAULT:], levels[FAULT:])
    family.samples += faults.samples
    yield family
    meaning = "Feeders left out of the feeder metrics."
    yield gauge("unlisted_feeders", meaning, len(worst_first) - len(listed))


def _devices(view: View, totals: FeederTotals, worst_first: Ints) -> Iterator[Metric]:
    most, feeder = view.settings.metrics.top_devices, view.network.feeders.codes
    wanted = np.full(len(totals.risk), np.nan)
    worst = worst_first[: most // 2 + 1]
    wanted[worst] = totals.highest_risk[worst]
    heads = np.flatnonzero(view.scored & (view.risk == wanted[feeder]))
    heads = heads[np.argsort(view.network.id_rank[heads])]
    heads = heads[np.unique(feeder[heads], return_index=True)[1]]
    ratio = view.stress.load_ratio
    limit = view.settings.alerts.overload_warning_ratio * (
        1 - view.settings.alerts.overload_deadband
    )
    loaded = np.flatnonzero(view.scored & (ratio >= limit))
    loaded = loaded[np.argsort(-ratio[loaded], kind="stable")[: most // 2 + 1]]
    costliest = view.ranked(math.ceil(most / 4), by="customer_minutes")
    devices = np.unique(np.concatenate([view.top(most), costliest, loaded]))
    heads = heads[np.argsort(-view.risk[heads], kind="stable")]
    room = max(2 * most + 2 - len(devices), 0)
    devices = np.union1d(devices, heads[~np.isin(heads, devices)][:room])

    rows, indicators = view.rows(devices), view.indicators
    labels = "device", "feeder", "kind"
    keys = [(row["device"], row["feeder"], row["kind"]) for row in rows]
    scope = _Scope("device", labels, keys, np.arange(len(rows)))
    risks, levels = [row["risk"] for row in rows], [LEVELS.index(row["level"]) for row in rows]
    causes = np.array([[row["causes"][name] for row in rows] for name in CAUSE_NAMES])
    yield scope.family("risk", "Probability of failing times impact.", np.array(risks))
    yield scope.family("impact", "Outage impact, 0 to 1.", view.impact[devices])
    yield scope.family("level", "0 normal, 1 warning, 2 critical.", np.array(levels))
    yield scope.split("probability", "Probability of failing.", "cause", CAUSE_NAMES, causes)
    minutes = np.array([row["expected_customer_minutes"] for row in rows])
    meaning = "Customer time expected without supply."
    yield scope.family("expected_customer_seconds", meaning, minutes * 60)
    for name, meaning, column in (
        ("customers", "Customers", indicators.customers_interrupted),
        ("critical_customers", "Critical customers", indicators.critical_customers_interrupted),
    ):
        yield scope.family(name, f"{meaning} whom its failure would interrupt.", column[devices])
    read = np.flatnonzero(view.has_reading(devices) | view.is_estimated(devices))
    metered = _Scope("device", labels, [keys[item] for item in read], devices[read])
    yield metered.family("load_ratio", "Load over rating.", ratio)
    if view.settings.loading.allocate:
        meaning = "1 if the load ratio is an estimate, and 0 if it is a reading."
        yield metered.family("load_estimated", meaning, view.is_estimated().astype(float))


def _alerts(view: View) -> Iterator[Metric]:
    thresholds = view.thresholds._asdict().items()
    samples = (((level,), risk) for level, risk in thresholds if math.isfinite(risk))
    yield gauges("risk_threshold", "Risk at which a level starts.", ("level",), samples)
    counts = np.ndenumerate(view.alert_counts())
    opened = (((TYPES[type_], LEVELS[level + 1]), count) for (type_, level), count in counts)
    yield gauges("open_alerts", "Open alerts.", ("type", "level"), opened)


def clock_metrics(view: View) -> Iterator[Metric]:
    """The metrics that change with time, or with an event that changes no risk."""
    yield interruptions_metric(view)
    yield from _weather(view)
    yield from _weather_by_place(view)
    metered = int(np.count_nonzero(np.isfinite(view.reading_time_s) & view.owned))
    fresh = int(np.count_nonzero(view.has_reading() & view.owned))
    states = [(("fresh",), fresh), (("expired",), metered - fresh)]
    yield gauges("metered_devices", "Devices by the state of their reading.", ("state",), states)
    feeds = view.feeds().items()
    ages = [((feed,), age_s) for feed, (age_s, _) in feeds if age_s is not None]
    yield gauges("feed_age_seconds", "Age of a feed's newest event.", ("type",), ages)
    yield gauge("clock_timestamp_seconds", "The time that is being scored.", view.now_s)


def _weather(view: View) -> Iterator[Metric]:
    zones: list[Any] = sorted(worst_weather(view), key=lambda zone: zone["zone"])
    for name, meaning, key, unit in (
        *((m.metric, m.metric_help, m.name, m.units_per_si) for m in MEASUREMENTS),
        ("severity", "0 in fair weather, 1 at the storm threshold.", "severity", 1),
    ):
        samples = [((zone["zone"],), zone[key] / unit) for zone in zones if _is_known(zone, key)]
        yield gauges(f"weather_{name}", meaning, ("zone",), samples)
    ages = [((zone["zone"],), zone["age_s"]) for zone in zones if zone["age_s"] is not None]
    yield gauges("weather_age_seconds", "Age of the last report.", ("zone",), ages)
    states = states_of(view.weather.zones())
    counts = zip(zip(ZONE_STATES), np.bincount(states, minlength=3), strict=True)
    yield gauges("weather_zones", "Zones by the state of their report.", ("state",), counts)


def _weather_by_place(view: View) -> Iterator[Metric]:
    """There are no series until a station or a strike has been reported."""
    if len(gaps_m := view.weather.station_gaps_m()):
        in_range = gaps_m <= view.settings.events.station_range_km * 1000
        states = np.where(in_range, states_of(view.weather.stations()), 2)
        counts = zip(zip(_STATION_STATES), np.bincount(states, minlength=3), strict=True)
        yield gauges(
            "weather_stations", "Stations by the state of their report.", ("state",), counts
        )
    if (struck := view.weather.struck_devices()) is not None:
        yield gauge(
            "devices_near_strikes", "Devices with a recent lightning strike in range.", struck
        )


def _is_known(zone: Zone, key: str) -> bool:
    """What is unknown has no series, because 0 would read as calm."""
    if key != "severity":
        return key not in zone["unknown"]
    # Without the wind, or with a stopped sensor, the severity is only a lower limit.
    return zone["severity"] >= 1 or (zone["state"] == "fresh" and WIND.name not in zone["unknown"])


def _conditions(view: View) -> Iterator[Metric]:
    scored, limit = view.scored, view.settings.alerts.overload_warning_ratio
    overloaded = scored & (view.stress.load_ratio >= limit)
    yield gauge("overloaded_devices", "Devices loaded to the alert ratio.", overloaded.sum())
    yield gauge("active_works", "Construction works under way.", len(view.active_works()))
    near = scored & (view.stress.works > 0)
    yield gauge("devices_near_works", "Scored devices beside active works.", near.sum())
    yield gauge("topology_warnings", "Warnings about the switch state.", len(view.supply.findings))
