"""Sums over each feeder of this worker's part of the network."""

from typing import NamedTuple, TypedDict
from weakref import WeakKeyDictionary

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.hazards import CAUSE_NAMES
from stream.engine.view import View

_BLOCK = 1 << 16


class LevelCounts(TypedDict):
    """Scored devices by level."""

    normal: int
    warning: int
    critical: int


class FeederTotals(NamedTuple):
    """Arrays whose last axis is the feeder's code."""

    risk: Floats
    highest_risk: Floats
    failures: Floats  # the expected count, by cause: a sum of hazards, not of probabilities
    expected_kwh: Floats
    expected_customer_minutes: Floats
    devices: Ints  # by level
    unsupplied_customers: Ints
    customers_off: Ints  # also those behind an inferred trip
    critical_customers_off: Ints


_latest: WeakKeyDictionary[View, tuple[int, FeederTotals]] = WeakKeyDictionary()


def count_levels(view: View) -> LevelCounts:
    raised, critical = int(np.count_nonzero(view.level)), int(np.count_nonzero(view.level == 2))
    normal = int(np.count_nonzero(view.scored)) - raised
    return {"normal": normal, "warning": raised - critical, "critical": critical}


def feeder_totals(view: View) -> FeederTotals:
    """Worked out once for each revision of the scores, however many callers ask."""
    if view not in _latest or _latest[view][0] != view.revisions.scores:
        _latest[view] = view.revisions.scores, _add_up(view)
    return _latest[view][1]


def _add_up(view: View) -> FeederTotals:
    network, count = view.network, len(view.network.feeders.names)
    sums, highest = np.zeros((3 + len(CAUSE_NAMES), count)), np.zeros(count)
    devices = np.zeros(3 * count, dtype=np.int64)
    for start in range(0, network.size, _BLOCK):
        part = slice(start, start + _BLOCK)
        feeder, probability = network.feeders.codes[part], view.probability[part]
        terms = view.terms(part)
        columns = (
            view.risk[part],
            *view.indicators.expected_loss(probability, part),
            *(terms[name] * view.scored[part] for name in CAUSE_NAMES),
        )
        for row, column in enumerate(columns):
            if column.any():
                sums[row] += np.bincount(feeder, column, count)
        np.maximum.at(highest, feeder, view.risk[part])
        cell = view.level[part].astype(np.int64) * count + feeder
        devices += np.bincount(cell[view.scored[part]], minlength=3 * count)

    def by_feeder(customers: Ints, loads: Ints) -> Ints:
        sums = np.bincount(network.load_feeders.codes[loads], customers[loads], count)
        return sums.astype(np.int64) * view.owned_feeders

    return FeederTotals(
        risk=sums[0],
        highest_risk=highest,
        failures=sums[3:],
        expected_kwh=sums[1],
        expected_customer_minutes=sums[2],
        devices=devices.reshape(3, count),
        unsupplied_customers=by_feeder(network.loads.customers, view.supply.unsupplied_loads),
        customers_off=by_feeder(network.loads.customers, view.loads_off),
        critical_customers_off=by_feeder(network.loads.critical_customers, view.loads_off),
    )
