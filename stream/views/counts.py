"""What a service counts over its life."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from riskcore.arrays import Floats, Ints
from stream.engine.alerts.rows import ACTIONS, TYPES, AlertEvents

FLAGS = ("ahead_of_clock", "expired", "dropped_future")


class Histogram:
    """Takes many observations at once, which prometheus-client's cannot."""

    def __init__(self, *bounds_s: float) -> None:
        self.bounds_s = np.array(bounds_s)
        self.counts = np.zeros(len(bounds_s) + 1, dtype=np.int64)
        self.total_s = 0.0

    def observe(self, durations_s: Floats | float) -> None:
        values = np.maximum(np.atleast_1d(durations_s), 0.0)
        buckets = np.searchsorted(self.bounds_s, values)
        self.counts += np.bincount(buckets, minlength=len(self.counts))
        self.total_s += float(values.sum())


@dataclass
class Counts:
    """The counters and histograms behind the service's own metrics."""

    events: Counter[str] = field(default_factory=Counter)  # by type; a frame counts by reading
    rejected: Counter[str] = field(default_factory=Counter)  # by code
    flagged: Counter[str] = field(default_factory=Counter)  # by one of FLAGS
    alert_events: Ints = field(
        default_factory=lambda: np.zeros((len(TYPES), len(ACTIONS)), dtype=np.int64)
    )
    notifications: int = 0
    published_rows: int = 0
    latency: Histogram = field(
        default_factory=lambda: Histogram(0.05, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5, 10, 30, 120)
    )
    tick: Histogram = field(
        default_factory=lambda: Histogram(0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10)
    )

    def count_alerts(self, events: AlertEvents) -> None:
        self.alert_events += events.counts()
        self.notifications += int(events.notify.sum())
