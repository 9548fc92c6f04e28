"""Why one device has its risk, and who would lose supply if it failed."""

import math
from typing import Annotated, TypedDict

import numpy as np

from riskcore.arrays import Ints
from riskcore.failure.bathtub import age_years
from riskcore.impact.restoration import UNAFFECTED
from riskcore.impact.traversal import OUTCOME_NAMES, outcome_hours
from riskcore.network.kinds import KIND_NAMES, STATE_NAMES
from riskcore.rows import Causes, Level, Time, one_of
from riskcore.times import format_time
from stream.engine.view import View
from stream.views.weather import ZoneWeather, measured

MOST_LOADS_LISTED = 2000


class Reading(TypedDict):
    """The loading in force: a reading, or an estimate from the reading of `meter`."""

    time: Time
    load_ratio: float
    estimated: bool
    meter: str


class WeatherSource(TypedDict):
    """The station that one measurement comes from, and the time of its last report."""

    measurement: str
    station: str
    distance_km: float
    time: Time


class WeatherReport(ZoneWeather):
    """The weather in force. What no station or strike gives is from the zone's report."""

    time: Time
    stations: list[WeatherSource]
    last_strike: Time | None


class DeviceConditions(TypedDict):
    """What a device's probability of failing comes from. Null is unknown."""

    age_years: float | None
    failure_rate: float
    loading: Reading | None
    weather_zone: str
    weather: WeatherReport | None
    works: list[str]


class Restored(TypedDict):
    """Customers who would get their supply back in the same way."""

    outcome: Annotated[str, one_of(OUTCOME_NAMES[1:])]
    duration_h: float
    tie: str | None
    customers: int
    critical_customers: int
    average_kw: float


class RestoredLoad(Restored):
    """How one load would get its supply back."""

    load: str
    node: str


class PossibleOutage(TypedDict):
    """What would follow if a device failed."""

    repair_h: float
    lost_load_kw: float
    lost_energy_kwh: float
    customer_hours: float
    weighted_customers: float
    customers: int
    critical_customers: int
    restoration: list[Restored]
    load_count: int
    loads: list[RestoredLoad]


class _IfScored(TypedDict, total=False):
    """The rest of a risk row, and its reasons."""

    time: Time
    probability: float
    impact: float
    risk: float
    level: Level
    causes: Causes
    expected_kwh: float
    expected_customer_minutes: float
    conditions: DeviceConditions
    outage: PossibleOutage


class Device(_IfScored):
    """A device's state and, if it is scored, its risk row, conditions and outage."""

    device: str
    kind: str
    feeder: str
    area: str
    state: Annotated[str, one_of(STATE_NAMES)]
    scored: bool


def describe_device(view: View, device: int, outage: PossibleOutage | None = None) -> Device:
    """`outage` is an earlier `describe_outage`, which is slow and changes only with switching."""
    network = view.network
    described: Device = {
        "device": network.devices.ids[device],
        "kind": KIND_NAMES[network.devices.kind[device]],
        "feeder": network.feeders[device],
        "area": network.feeder_areas[int(network.feeders.codes[device])],
        "state": STATE_NAMES[view.state[device]],
        "scored": bool(view.scored[device]),
    }
    if not described["scored"]:
        return described
    return {
        **described,
        **view.rows(np.array([device]))[0],
        "conditions": _conditions(view, device),
        "outage": outage or describe_outage(view, device),
    }


def _conditions(view: View, device: int) -> DeviceConditions:
    table, one = view.network.devices, np.array([device])
    age = age_years(view.now_s, table.commissioned_s[one])
    loading: Reading | None = None
    if (meter := device if view.has_reading(one)[0] else view.meter_of(device)) is not None:
        loading = {
            "time": format_time(view.reading_time_s[meter]),
            "load_ratio": float(view.stress.load_ratio[device]),
            "estimated": meter != device,
            "meter": table.ids[meter],
        }
    return {
        "age_years": None if math.isnan(age[0]) else float(age[0]),
        "failure_rate": float(view.failure.yearly_rate(view.now_s, one)[0]),
        "loading": loading,
        "weather_zone": table.weather_zone[device],
        "weather": _weather(view, device),
        "works": sorted(view.active_works(device)),
    }


def _weather(view: View, device: int) -> WeatherReport | None:
    known, time_s, stations, strike_s = view.weather.of_device(device)
    if not known:
        return None
    return {
        "time": format_time(time_s),
        **measured(known),
        "stations": [
            {
                "measurement": name,
                "station": source.station,
                "distance_km": source.distance_m / 1000,
                "time": format_time(source.time_s),
            }
            for name, source in stations.items()
        ],
        "last_strike": None if strike_s is None else format_time(strike_s),
    }


def describe_outage(view: View, device: int, most_loads: int = MOST_LOADS_LISTED) -> PossibleOutage:
    network = view.network
    loads, indicators, repair_h = network.loads, view.indicators, float(view.repair_h[device])
    outcome, tie = view.node_outcomes(device, loads.node)
    hit = np.flatnonzero(outcome != UNAFFECTED)
    outcome, tie = outcome[hit], tie[hit]
    critical = loads.critical_customers[hit]
    hours = np.minimum(outcome_hours(network.settings.restoration), repair_h)

    def totals(among: Ints) -> Restored:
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
    worst_first = np.lexsort((-loads.customers[hit], -outcome, critical == 0))[:most_loads]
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
