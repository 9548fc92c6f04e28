"""Short ways to write a family of metrics."""

from collections.abc import Iterable, Sequence
from typing import SupportsFloat

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

Samples = Iterable[tuple[Sequence[str], SupportsFloat]]


def gauge(name: str, meaning: str, value: float) -> Metric:
    return gauges(name, meaning, (), [((), value)])


def gauges(name: str, meaning: str, labels: Sequence[str], samples: Samples) -> Metric:
    family = GaugeMetricFamily(f"gridrisk_{name}", meaning, labels=labels)
    for values, value in samples:
        family.add_metric(values, float(value))
    return family


def counters(name: str, meaning: str, labels: Sequence[str], samples: Samples) -> Metric:
    family = CounterMetricFamily(f"gridrisk_{name}", meaning, labels=labels)
    for values, value in samples:
        family.add_metric(values, float(value))
    return family
