"""All that one poll shows, taken at one instant so that the panels agree."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from riskcore.arrays import Flags
from riskcore.hazards import CAUSE_NAMES
from riskcore.network.kinds import State
from riskcore.rows import LEVELS
from stream.engine.supply import Supply
from stream.engine.view import View
from stream.runtime.service import Service
from stream.runtime.status import describe_service
from stream.views.device import Outage, describe_device, describe_outage
from stream.views.totals import feeder_totals
from stream.web.page.marks import device_marks, node_marks
from stream.web.page.network_cache import NetworkCache

MOST_RANKED = 30
MOST_ALERTS = 50
MOST_FEEDERS = 200
MOST_LOADS = 100
_MOST_DEVICES_KEPT = 32

# Listing an outage is slow, and only switching changes it.
_outages: WeakKeyDictionary[Supply, dict[int, Outage]] = WeakKeyDictionary()


def snapshot(
    service: Service, cached: NetworkCache, feeder_name: str | None, device_id: str | None
) -> dict[str, Any]:
    """`feeder_name` narrows the lists and the drawing; `device_id` is the chosen device."""
    view, network = service.view, cached.network
    status = describe_service(service)
    shown: dict[str, Any] = {
        "edition": cached.edition,
        "is_large": cached.is_large,
        "status": status,
    }
    if not service.consumer.complete:
        return shown | {"complete": False}

    feeder = None if feeder_name is None else cached.feeder_codes.get(feeder_name)
    device = None if device_id is None else network.device_index.get(device_id)
    among = None if feeder is None else network.feeders.codes == feeder
    drawn = feeder
    if device is not None and (cached.is_large if among is None else not among[device]):
        drawn = int(network.feeders.codes[device])
    has_risk = status["total_risk"] is not None
    ranking = _ranking(view, MOST_RANKED, among)
    failed = device if device is not None and view.scored[device] else None
    shown |= {
        "complete": True,
        "feeder": None if feeder is None else feeder_name,
        "worst": next(iter(ranking if among is None else _ranking(view, 1, None)), None),
        "ranking": ranking,
        "alerts": list(view.open_alerts(MOST_ALERTS, among).rows()),
        "device": None if device is None else _device(view, device),
        "scene": None,
        **_feeders(view, cached),
    }
    if drawn is not None or not cached.is_large:
        scene = cached.scene(drawn)
        shown["scene"] = {
            "feeder": None if drawn is None else network.feeders.names[drawn],
            "devices": device_marks(view, scene, has_risk),
            "nodes": node_marks(view, scene, failed).astype(np.uint8).tobytes(),
        }
    return shown


def _ranking(view: View, limit: int, among: Flags | None) -> list[dict[str, Any]]:
    devices, indicators = view.ranked(limit, among), view.indicators
    return [
        {
            **row,
            "customers": int(indicators.customers_interrupted[device]),
            "critical_customers": int(indicators.critical_customers_interrupted[device]),
        }
        for device, row in zip(devices.tolist(), view.rows(devices), strict=True)
    ]


def _device(view: View, device: int) -> dict[str, Any]:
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


def _feeders(view: View, cached: NetworkCache) -> dict[str, Any]:
    """The worst feeders first: by level, then by total risk."""
    feeders, totals = cached.network.feeders, feeder_totals(view)
    owned = view.owned_feeders
    level = np.where(totals.devices[2] > 0, 2, totals.devices[1] > 0)
    order = np.lexsort((-totals.risk, -level, ~owned))[:MOST_FEEDERS]
    return {
        "feeder_count": len(feeders.names),
        "feeders": [
            {
                "feeder": feeders.names[code],
                "area": cached.network.feeder_areas[code],
                "owned": bool(owned[code]),
                "level": LEVELS[level[code]],
                "risk": float(totals.risk[code]),
                "causes": dict(zip(CAUSE_NAMES, totals.failures[:, code].tolist(), strict=True)),
                "warning": int(totals.devices[1, code]),
                "critical": int(totals.devices[2, code]),
                "customers": int(cached.feeder_customers[code]),
                "unsupplied_customers": int(totals.unsupplied_customers[code]),
            }
            for code in order.tolist()
        ],
    }
