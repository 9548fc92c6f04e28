"""The page's data for one poll, taken at one instant so that the panels agree."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from riskcore.arrays import Flags
from riskcore.hazards import CAUSE_NAMES
from riskcore.impact.restoration import UNAFFECTED
from riskcore.network.kinds import State
from riskcore.restoration.interruption import Interruption
from riskcore.rows import LEVELS, RiskRow
from riskcore.times import HOUR_S, format_time
from stream.engine.supply import Supply
from stream.engine.view import Ranking, View
from stream.runtime.service import Service
from stream.runtime.status import describe_service
from stream.views.device import Device, PossibleOutage, describe_device, describe_outage
from stream.views.faults import Faults, describe_faults
from stream.views.totals import feeder_totals
from stream.web.page.condition import CONDITIONS, Condition, conditions_of
from stream.web.page.marks import device_marks, level_marks, node_marks
from stream.web.page.network_cache import NetworkCache
from stream.web.page.scene import Scene

MOST_RANKED = 30
MOST_ALERTS = 50
MOST_FEEDERS = 200
MOST_FAULTS = 20  # of each sort
MOST_LOADS = 100
MOST_POINTS = 1000
_MOST_DEVICES_KEPT = 32
_MOST_BLIND_ZONES = 5

# Listing an outage is slow, and only switching changes it.
_outages: WeakKeyDictionary[Supply, dict[int, PossibleOutage]] = WeakKeyDictionary()
# So is finding the suspects of many trips. Causes, ends and patrols may change by themselves.
_described: WeakKeyDictionary[Interruption, tuple[object, Faults]] = WeakKeyDictionary()


class RankedRow(RiskRow):
    """A risk row, with the customers whom the device's failure would interrupt."""

    customers: int
    critical_customers: int


class ChosenDevice(Device):
    """The device in the page's panel. These fields explain why one shows no risk."""

    condition: Condition | None
    may_fail: bool
    owned: bool
    energised: bool


def snapshot(
    service: Service,
    cache: NetworkCache,
    feeder_name: str | None,
    device_id: str | None,
    by: Ranking = "risk",
) -> dict[str, Any]:
    """`feeder_name` narrows the lists and the drawing; `device_id` is the chosen device."""
    view, network = service.view, cache.network
    status = describe_service(service)
    shown = {"network_version": cache.network_version, "is_large": cache.is_large, "status": status}
    shown |= _lesser_gaps(service)
    # Its licence asks for a credit wherever its data is shown.
    shown["uses_open_meteo"] = any(
        "open-meteo" in (feed.poll, feed.mapping) for feed in service.settings.feeds
    )
    if not service.consumer.complete:
        return shown | {"complete": False}

    feeder = None if feeder_name is None else cache.feeder_codes.get(feeder_name)
    device = None if device_id is None else network.device_index.get(device_id)
    among = np.ones(network.size, np.bool_) if feeder is None else network.feeders.codes == feeder
    drawn = feeder
    if device is not None and (cache.is_large if feeder is None else not among[device]):
        drawn = int(network.feeders.codes[device])
    has_risk = status["total_risk"] is not None
    faults = _faults(view) if has_risk else None
    if faults:  # a worker knows every fault, so its page must not count only its own feeders
        status["customers_off"] = faults["customers_off_now"]
    shown |= {
        "complete": True,
        "feeder": None if feeder is None else feeder_name,
        "worst": _worst(view),
        "ranking": _ranking(view, MOST_RANKED, among & _may_fail(view), by),
        **_set_aside(view, among, by),
        "alerts": _alerts(view, among),
        "faults": faults,
        "supply_version": cache.network_version + conditions_of(view.interruption).version,
        "device": None if device is None else _device(view, device),
        "scene": None,
        "feeder_count": len(network.feeders.names),
        "feeders": _feeders(view, cache),
    }
    if drawn is not None or not cache.is_large:
        scene = cache.scene(drawn)
        shown["scene"] = {
            "feeder": None if drawn is None else network.feeders.names[drawn],
            **_marks(view, scene, device, has_risk),
            "strikes": _strikes(view),
            "forecasts": view.weather.forecast_points()[:MOST_POINTS],
        }
    return shown


def _condition(view: View, device: int) -> Condition | None:
    return CONDITIONS[int(conditions_of(view.interruption).code[device])]


def _may_fail(view: View) -> Flags:
    """Scored, and neither failed already nor taken as off."""
    may_fail: Flags = view.scored & conditions_of(view.interruption).is_intact
    return may_fail


def _set_aside(view: View, among: Flags, by: Ranking) -> dict[str, Any]:
    """The devices that have risk rows but cannot fail now. They would crowd out those that can."""
    aside = among & view.scored & ~_may_fail(view)
    devices = view.ranked(MOST_RANKED, aside, by).tolist() if aside.any() else []
    return {
        "set_aside_count": int(np.count_nonzero(aside)),
        "set_aside": [
            {"device": view.network.devices.ids[each], "condition": _condition(view, each)}
            for each in devices
        ],
    }


def _alerts(view: View, among: Flags) -> list[dict[str, Any]]:
    """Worst first, but those of devices that are taken as off come last."""
    conditions, is_current = conditions_of(view.interruption), _may_fail(view)
    is_current[view.faulted] = True
    rows: list[dict[str, Any]] = []
    for which in (among & is_current, among & ~is_current) if view.faulted else (among,):
        alerts = view.open_alerts(MOST_ALERTS, which)
        for device, row in zip(alerts.device.tolist(), alerts.rows(), strict=True):
            is_overtaken = row["type"] != "fault" and not conditions.is_intact[device]
            rows.append({**row, "overtaken_by": _condition(view, device) if is_overtaken else None})
    return sorted(rows, key=lambda row: row["overtaken_by"] is not None)[:MOST_ALERTS]


def _faults(view: View) -> dict[str, Any]:
    now = view.interruption
    key = view.now_s // 60, [view.episode(fault.device) for fault in now.faults]
    if now not in _described or _described[now][0] != key:
        _described[now] = key, describe_faults(view)
    described = _described[now][1]
    lists = {name: described[name] for name in ("faults", "trips", "planned_outages")}
    return {
        **described,
        "time": format_time(view.now_s),
        **{name: rows[:MOST_FAULTS] for name, rows in lists.items()},
        "fault_count": len(described["faults"]),
        "trip_count": len(described["trips"]),
        "unlisted": sum(len(rows[MOST_FAULTS:]) for rows in lists.values()),
        "has_repaired": any(not fault.is_open for fault in now.faults),
    }


def _marks(view: View, scene: Scene, chosen: int | None, has_risk: bool) -> dict[str, Any]:
    """With how many of the drawn customers the chosen device's failure would interrupt."""
    now, loads = view.interruption, view.network.loads
    outcome, customers = np.zeros(len(scene.nodes), dtype=np.int64), 0
    if chosen is not None and _may_fail(view)[chosen]:
        outcome = view.node_outcomes(chosen, scene.nodes)[0]
        is_hit = np.isin(loads.node[scene.loads], scene.nodes[outcome != UNAFFECTED])
        customers = int(loads.customers[scene.loads[is_hit]].sum())
    levels = level_marks(view, scene, has_risk)
    return {
        "devices": device_marks(now, conditions_of(now).code, scene, levels),
        "nodes": node_marks(now, scene, outcome),
        "customers_hit": customers,
    }


def _strikes(view: View) -> list[tuple[float, ...]]:
    """The newest ones' points, each with the quarter of its hold that it is in, from 0."""
    quarter_s = view.settings.events.strike_hold_h * HOUR_S / 4
    return [
        (*strike.point, min((view.now_s - strike.time_s) // quarter_s, 3))
        for strike in view.weather.strikes(MOST_POINTS)
    ]


def _lesser_gaps(service: Service) -> dict[str, list[str]]:
    """The first zones with no weather at all, and the notices that say more than that."""
    shares = service.view.weather.zones().known_share
    known = {name: share == 1 for name, share in shares.items()}
    is_heard = np.any([*shares.values()], axis=0)
    names = service.view.network.devices.weather_zone.names
    return {
        "blind_zones": [names[zone] for zone in np.flatnonzero(~is_heard)[:_MOST_BLIND_ZONES]],
        "notices": [
            str(finding)
            for finding in service.findings
            if finding.severity == "notice"
            and (
                finding.code != "weather_not_reported" or not known[finding.subject][is_heard].all()
            )
        ],
    }


def _worst(view: View) -> RankedRow | None:
    """The riskiest at the highest level. A published score alone can put a normal device first."""
    among = _may_fail(view)
    level = view.level.max(initial=0, where=among)
    return next(iter(_ranking(view, 1, among & (view.level == level))), None)


def _ranking(view: View, limit: int, among: Flags, by: Ranking = "risk") -> list[RankedRow]:
    devices, indicators = view.ranked(limit, among, by), view.indicators
    return [
        {
            **row,
            "customers": int(indicators.customers_interrupted[device]),
            "critical_customers": int(indicators.critical_customers_interrupted[device]),
        }
        for device, row in zip(devices.tolist(), view.rows(devices), strict=True)
    ]


def _device(view: View, device: int) -> ChosenDevice:
    fed = view.supply.feeding.node_energised[view.network.devices.from_node[device]]
    kept = _outages.setdefault(view.supply, {})
    if view.scored[device] and device not in kept:
        if len(kept) >= _MOST_DEVICES_KEPT:
            kept.clear()
        kept[device] = describe_outage(view, device, MOST_LOADS)
    return {
        **describe_device(view, device, kept.get(device)),
        "condition": _condition(view, device),
        "may_fail": bool(_may_fail(view)[device]),
        "owned": bool(view.owned[device]),
        "energised": bool(view.state[device] == State.CLOSED and fed),
    }


def _feeders(view: View, cache: NetworkCache) -> list[dict[str, Any]]:
    """The worst feeders first: by customers off, critical ones first, then by level and risk."""
    feeders, totals = cache.network.feeders, feeder_totals(view)
    owned, off = view.owned_feeders, totals.customers_off
    level = np.where(totals.devices[2] > 0, 2, totals.devices[1] > 0)
    order = np.lexsort((-totals.risk, -level, -off, -totals.critical_customers_off, ~owned))[
        :MOST_FEEDERS
    ]
    return [
        {
            "feeder": feeders.names[code],
            "area": cache.network.feeder_areas[code],
            "owned": bool(owned[code]),
            "level": "off" if off[code] else LEVELS[level[code]],
            "risk": float(totals.risk[code]),
            "causes": dict(zip(CAUSE_NAMES, totals.failures[:, code].tolist(), strict=True)),
            "warning": int(totals.devices[1, code]),
            "critical": int(totals.devices[2, code]),
            "customers": int(cache.feeder_customers[code]),
            "customers_off": int(off[code]),
            "critical_customers_off": int(totals.critical_customers_off[code]),
        }
        for code in order.tolist()
    ]
