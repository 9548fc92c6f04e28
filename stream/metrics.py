"""Prometheus metrics, read off the service at each scrape so that stale labels vanish."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stream.service import Service


class ServiceCollector(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        counts = self._service.counts
        events = CounterMetricFamily("gridrisk_events", "Events taken in.", labels=["type"])
        for event_type, count in counts.events.items():
            events.add_metric([event_type], count)
        yield events
        rejected = CounterMetricFamily(
            "gridrisk_rejected_events", "Events not used.", labels=["reason"]
        )
        for code, count in counts.rejected.items():
            rejected.add_metric([code], count)
        yield rejected
        risk = GaugeMetricFamily(
            "gridrisk_device_risk", "Risk of the riskiest devices.", labels=["device", "feeder"]
        )
        for row in self._service.monitor.ranking(100):
            risk.add_metric([row["device"], row["feeder"]], row["risk"])
        yield risk


def registry_of(service: Service) -> CollectorRegistry:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(ServiceCollector(service))
    return registry
