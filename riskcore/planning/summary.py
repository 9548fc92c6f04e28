"""From each load's figures to the indices of feeders, areas and the system (IEEE 1366)."""

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.network.model import Network
from riskcore.planning.analytic import LoadIndices
from riskcore.planning.results import (
    CostedIndices,
    IndexTables,
    LoadPointIndices,
    as_rows,
)
from riskcore.times import HOURS_PER_YEAR


def supplied_loads(network: Network) -> Flags:
    """A load with no supply to lose would make the network look better than it is."""
    return network.normally_energised[network.loads.node]


def summarise(network: Network, found: LoadIndices) -> IndexTables:
    feeders, areas, supplied = network.load_feeders, network.feeder_areas, supplied_loads(network)
    kept, feeder = LoadIndices._make(column[supplied] for column in found), feeders.codes[supplied]

    def rows(group: Ints) -> list[CostedIndices]:
        return as_rows(CostedIndices, group_indices(kept, network.loads.customers[supplied], group))

    by_feeder, by_area = rows(feeder), rows(areas.codes[feeder])
    used: list[int] = np.flatnonzero(np.bincount(feeder)).tolist()
    used_areas: list[int] = np.unique(areas.codes[used]).tolist()
    return {
        "system": rows(np.zeros_like(feeder))[0],
        "areas": [{"area": areas.names[a], **by_area[a]} for a in used_areas],
        "feeders": [{"feeder": feeders.names[f], "area": areas[f], **by_feeder[f]} for f in used],
        "loads": _load_rows(network, found),
    }


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, or 0 where the denominator is 0."""
    result: Floats = np.divide(
        numerator, denominator, out=np.zeros(np.shape(numerator)), where=denominator > 0
    )
    return result


def group_indices(found: LoadIndices, each: Ints | Floats, group: Ints) -> dict[str, Floats | Ints]:
    """The indices by group, from loads that have `each` customers."""

    def total(values: Ints | Floats) -> Floats:
        return np.bincount(group, values, 1).astype(np.float64)

    customers, ens_kwh = total(each), total(found.ens_kwh)
    saifi, saidi_h, maifi = (ratio(total(column * each), customers) for column in found[:3])
    return {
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


def _load_rows(network: Network, found: LoadIndices) -> list[LoadPointIndices]:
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
