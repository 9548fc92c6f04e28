"""Why one device has its risk, and who would lose supply if it failed."""

import math
from typing import Any

import numpy as np

from riskcore.arrays import Ints
from riskcore.failure.bathtub import age_years
from riskcore.impact.restoration import UNAFFECTED
from riskcore.impact.traversal import OUTCOME_NAMES, outcome_hours
from riskcore.network.kinds import KIND_NAMES, STATE_NAMES
from riskcore.times import format_time
from stream.engine.monitor import Monitor

MOST_LOADS_LISTED = 2000


def describe_device(monitor: Monitor, device: int) -> dict[str, Any]:
    """Its risk row with `conditions` and `outage`; of a device that is not scored, its state."""
    network, outage = monitor.network, monitor.scorer.outage
    scored = bool(monitor.scores.scored[device])
    described: dict[str, Any] = {
        "device": network.devices.ids[device],
        "kind": KIND_NAMES[network.devices.kind[device]],
        "feeder": network.feeders[device],
        "area": network.feeder_areas[int(network.feeders.codes[device])],
        "state": STATE_NAMES[outage.state[device]],
        "scored": scored,
    }
    if scored:
        described |= monitor.rows(np.array([device]))[0]
        described |= {
            "conditions": conditions_of(monitor, device),
            "outage": _outage(monitor, device),
        }
    return described


def conditions_of(monitor: Monitor, device: int) -> dict[str, Any]:
    table, conditions, now_s = monitor.network.devices, monitor.conditions, monitor.now_s
    one, stress, zone = np.array([device]), conditions.stress, table.weather_zone.codes[device]
    age = float(age_years(now_s, table.commissioned_s[one])[0])
    read_s = float(conditions.loading.time_s[device])
    reported_s = float(conditions.weather.time_s[zone])
    weather = {
        "time": format_time(reported_s) if math.isfinite(reported_s) else None,
        "wind_ms": float(stress.wind_ms[zone]),
        "rain_mm_h": float(stress.rain_mm_h[zone]),
        "lightning": bool(stress.lightning[zone]),
    }
    loading = {
        "time": format_time(read_s) if math.isfinite(read_s) else None,
        "load_ratio": float(stress.load_ratio[device]),
    }
    return {
        "age_years": None if math.isnan(age) else age,
        "failure_rate": float(monitor.scorer.failure.yearly_rate(now_s, one)[0]),
        "loading": loading if conditions.loading.holds(now_s, one)[0] else None,
        "weather_zone": table.weather_zone[device],
        "weather": weather if reported_s + conditions.weather.hold_s >= now_s else None,
        "works": sorted(name for name, near in conditions.works.active.items() if device in near),
    }


def _outage(monitor: Monitor, device: int) -> dict[str, Any]:
    network, live = monitor.network, monitor.scorer.outage
    loads, indicators, repair_h = network.loads, live.indicators, float(live.repair_h[device])
    outcome, tie = live.node_outcomes(device, loads.node)
    hit = np.flatnonzero(outcome != UNAFFECTED)
    outcome, tie = outcome[hit], tie[hit]
    critical = loads.class1_customers[hit] + loads.class2_customers[hit]
    hours = np.minimum(outcome_hours(network.settings.restoration), repair_h)

    def totals(among: Ints) -> dict[str, Any]:
        first = among[0]
        return {
            "outcome": OUTCOME_NAMES[outcome[first]],
            "duration_h": float(hours[outcome[first]]),
            "tie": network.devices.ids[tie[first]] if tie[first] >= 0 else None,
            "customers": int(loads.customers[hit[among]].sum()),
            "critical_customers": int(critical[among].sum()),
            "average_kw": float(loads.average_kw[hit[among]].sum()),
        }

    group = outcome * (network.size + 1) + tie
    worst_first = np.lexsort((-loads.customers[hit], -outcome, critical == 0))[:MOST_LOADS_LISTED]
    return {
        "repair_h": repair_h,
        "lost_load_kw": float(indicators.lost_load_kw[device]),
        "lost_energy_kwh": float(indicators.lost_energy_kwh[device]),
        "customer_hours": float(indicators.customer_hours[device]),
        "weighted_customers": float(indicators.weighted_customers[device]),
        "customers": int(indicators.customers_interrupted[device]),
        "critical_customers": int(indicators.critical_customers_interrupted[device]),
        "restoration": [totals(np.flatnonzero(group == key)) for key in np.unique(group)[::-1]],
        "load_count": len(hit),
        "loads": [
            {
                "load": loads.ids[hit[item]],
                "node": network.nodes.ids[loads.node[hit[item]]],
                **totals(np.array([item])),
            }
            for item in worst_first.tolist()
        ],
    }
