"""The page's data for one poll, taken at one instant so that the panels agree."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from riskcore.arrays import Flags
from riskcore.hazards import CAUSE_NAMES
from riskcore.network.kinds import State
from riskcore.rows import LEVELS, RiskRow
from riskcore.times import HOUR_S
from stream.engine.supply import Supply
from stream.engine.view import View
from stream.runtime.service import Service
from stream.runtime.status import describe_service
from stream.views.device import Device, PossibleOutage, describe_device, describe_outage
from stream.views.totals import feeder_totals
from stream.web.page.marks import device_marks, node_marks
from stream.web.page.network_cache import NetworkCache

MOST_RANKED = 30
MOST_ALERTS = 50
MOST_FEEDERS = 200
MOST_LOADS = 100
MOST_POINTS = 1000
_MOST_DEVICES_KEPT = 32
_MOST_BLIND_ZONES = 5

# Listing an outage is slow, and only switching changes it.
_outages: WeakKeyDictionary[Supply, dict[int, PossibleOutage]] = WeakKeyDictionary()


class RankedRow(RiskRow):
    """A risk row, with the customers whom the device's failure would interrupt."""

    customers: int
    critical_customers: int


class ChosenDevice(Device):
    """The device in the page's panel. These two fields explain why one is not scored."""

    owned: bool
    energised: bool


def snapshot(
    service: Service, cache: NetworkCache, feeder_name: str | None, device_id: str | None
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
    among = None if feeder is None else network.feeders.codes == feeder
    drawn = feeder
    if device is not None and (cache.is_large if among is None else not among[device]):
        drawn = int(network.feeders.codes[device])
    has_risk = status["total_risk"] is not None
    ranking = _ranking(view, MOST_RANKED, among)
    failed = device if device is not None and view.scored[device] else None
    shown |= {
        "complete": True,
        "feeder": None if feeder is None else feeder_name,
        "worst": _worst(view),
        "ranking": ranking,
        "alerts": list(view.open_alerts(MOST_ALERTS, among).rows()),
        "device": None if device is None else _device(view, device),
        "scene": None,
        "feeder_count": len(network.feeders.names),
        "feeders": _feeders(view, cache),
    }
    if drawn is not None or not cache.is_large:
        scene = cache.scene(drawn)
        shown["scene"] = {
            "feeder": None if drawn is None else network.feeders.names[drawn],
            "devices": device_marks(view, scene, has_risk),
            "nodes": node_marks(view, scene, failed).astype(np.uint8).tobytes(),
            "strikes": _strikes(view),
            "forecasts": view.weather.forecast_points()[:MOST_POINTS],
        }
    return shown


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
    level = view.level.max(initial=0)
    return next(iter(_ranking(view, 1, view.level == level if level else None)), None)


def _ranking(view: View, limit: int, among: Flags | None) -> list[RankedRow]:
    devices, indicators = view.ranked(limit, among), view.indicators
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
        "owned": bool(view.owned[device]),
        "energised": bool(view.state[device] == State.CLOSED and fed),
    }


def _feeders(view: View, cache: NetworkCache) -> list[dict[str, Any]]:
    """The worst feeders first: by level, then by total risk."""
    feeders, totals = cache.network.feeders, feeder_totals(view)
    owned = view.owned_feeders
    level = np.where(totals.devices[2] > 0, 2, totals.devices[1] > 0)
    order = np.lexsort((-totals.risk, -level, ~owned))[:MOST_FEEDERS]
    return [
        {
            "feeder": feeders.names[code],
            "area": cache.network.feeder_areas[code],
            "owned": bool(owned[code]),
            "level": LEVELS[level[code]],
            "risk": float(totals.risk[code]),
            "causes": dict(zip(CAUSE_NAMES, totals.failures[:, code].tolist(), strict=True)),
            "warning": int(totals.devices[1, code]),
            "critical": int(totals.devices[2, code]),
            "customers": int(cache.feeder_customers[code]),
            "unsupplied_customers": int(totals.unsupplied_customers[code]),
        }
        for code in order.tolist()
    ]
