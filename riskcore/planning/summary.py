"""From each load's figures to the indices of feeders, areas and the system (IEEE 1366)."""

from typing import Any

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.network.model import Network
from riskcore.planning.analytic import LoadIndices
from riskcore.times import HOURS_PER_YEAR

Rows = list[dict[str, Any]]


def supplied_loads(network: Network) -> Flags:
    """A load with no supply to lose would make the network look better than it is."""
    return network.normally_energised[network.loads.node]


def summarise(network: Network, found: LoadIndices) -> dict[str, Any]:
    """`system`, `areas`, `feeders` and `loads`."""
    feeders, areas = network.load_feeders, network.feeder_areas
    everywhere = np.zeros_like(feeders.codes)
    nothing = dict.fromkeys(_group_columns(network, found, everywhere, 1)[1], 0.0) | {
        "asai": 1.0,
        "customers": 0,
    }
    by_feeder = _group_rows(network, found, feeders.codes, len(feeders.names))
    by_area = _group_rows(network, found, areas.codes[feeders.codes], len(areas.names))
    return {
        "system": _group_rows(network, found, everywhere, 1).get(0, nothing),
        "areas": [{"area": areas.names[code]} | row for code, row in by_area.items()],
        "feeders": [
            {"feeder": feeders.names[code], "area": areas[code]} | row
            for code, row in by_feeder.items()
        ],
        "loads": _load_rows(network, found),
    }


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """0 where the denominator is."""
    result: Floats = np.divide(
        numerator, denominator, out=np.zeros(np.shape(numerator)), where=denominator > 0
    )
    return result


def _group_columns(
    network: Network, found: LoadIndices, group: Ints, count: int
) -> tuple[Ints, dict[str, Any]]:
    supplied = supplied_loads(network)

    def total(values: Any) -> Floats:
        return np.bincount(group, values * supplied, count).astype(np.float64)

    each = network.loads.customers
    customers, ens_kwh = total(each), total(found.ens_kwh)
    saifi, saidi_h, maifi = (ratio(total(column * each), customers) for column in found[:3])
    return np.flatnonzero(total(1.0)), {
        "saifi": saifi,
        "saidi_h": saidi_h,
        "caidi_h": ratio(saidi_h, saifi),
        "asai": 1 - saidi_h / HOURS_PER_YEAR,
        "maifi": maifi,
        "ens_kwh": ens_kwh,
        "aens_kwh": ratio(ens_kwh, customers),
        "cost": total(found.cost),
        "customers": customers.astype(np.int64),
    }


def _group_rows(
    network: Network, found: LoadIndices, group: Ints, count: int
) -> dict[int, dict[str, Any]]:
    used, columns = _group_columns(network, found, group, count)
    rows = zip(*(column[used].tolist() for column in columns.values()), strict=True)
    return {
        code: dict(zip(columns, row, strict=True))
        for code, row in zip(used.tolist(), rows, strict=True)
    }


def _load_rows(network: Network, found: LoadIndices) -> Rows:
    loads, feeders, kept = network.loads, network.load_feeders, supplied_loads(network)
    means_h = ratio(found.outage_h, found.rate)
    columns = np.arange(len(kept)), feeders.codes, loads.customers, *found, means_h
    return [
        {
            "load": loads.ids[load],
            "feeder": feeders.names[feeder],
            "customers": customers,
            "failure_rate": rate,
            "outage_h": outage_h,
            "mean_duration_h": mean_h,
            "momentary_rate": momentary,
            "ens_kwh": ens_kwh,
            "cost": cost,
        }
        for load, feeder, customers, rate, outage_h, momentary, ens_kwh, cost, mean_h in zip(
            *(column[kept].tolist() for column in columns), strict=True
        )
    ]
