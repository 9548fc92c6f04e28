"""Sums over each feeder of this worker's share."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.failure.model import CAUSES
from stream.engine.monitor import Monitor
from stream.engine.scores import Scores

_BLOCK = 1 << 16


class FeederTotals(NamedTuple):
    """The last axis is the feeder's code."""

    risk: Floats
    highest_risk: Floats
    failures: Floats  # by cause
    expected_kwh: Floats
    expected_customer_minutes: Floats
    devices: Ints  # by level
    unsupplied_customers: Ints
    alert_level: Ints  # by type


_latest: WeakKeyDictionary[Scores, tuple[tuple[int, int], FeederTotals]] = WeakKeyDictionary()


def feeder_totals(monitor: Monitor) -> FeederTotals:
    """Worked out once for each state of the scores, however many ask."""
    scores = monitor.scores
    revisions = scores.revision, monitor.switch_revision
    if scores not in _latest or _latest[scores][0] != revisions:
        _latest[scores] = revisions, _add_up(monitor)
    return _latest[scores][1]._replace(alert_level=monitor.alerts.feeder_levels())


def _add_up(monitor: Monitor) -> FeederTotals:
    network, scores, failure = monitor.network, monitor.scores, monitor.scorer.failure
    indicators, count = monitor.scorer.outage.indicators, len(network.feeders.names)
    sums, highest = np.zeros((3 + len(CAUSES), count)), np.zeros(count)
    devices = np.zeros(3 * count, dtype=np.int64)
    for start in range(0, network.size, _BLOCK):
        part = slice(start, start + _BLOCK)
        feeder, probability = network.feeders.codes[part], scores.probability[part]
        terms = failure.terms(scores.ageing[part], monitor.conditions.stress, part)
        share = probability / np.maximum(sum(terms[1:], terms[0]), np.finfo(float).tiny)
        columns = (
            scores.risk[part],
            probability * indicators.lost_energy_kwh[part],
            probability * indicators.customer_hours[part] * 60,
            *(term * share for term in terms),
        )
        for row, column in enumerate(columns):
            if column.any():
                sums[row] += np.bincount(feeder, column, count)
        np.maximum.at(highest, feeder, scores.risk[part])
        cell = scores.level[part].astype(np.int64) * count + feeder
        devices += np.bincount(cell[scores.scored[part]], minlength=3 * count)

    loads = monitor.supply.unsupplied_loads
    unsupplied = np.zeros(count, dtype=np.int64)
    np.add.at(unsupplied, network.load_feeders.codes[loads], network.loads.customers[loads])
    return FeederTotals(
        risk=sums[0],
        highest_risk=highest,
        failures=sums[3:],
        expected_kwh=sums[1],
        expected_customer_minutes=sums[2],
        devices=devices.reshape(3, count),
        unsupplied_customers=unsupplied * monitor.owned_feeders,
        alert_level=monitor.alerts.feeder_levels(),
    )
