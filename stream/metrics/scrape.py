"""What a live service exports."""

from collections.abc import Iterator
from importlib.metadata import version

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from stream.events.decoder import REJECTION_CODES
from stream.events.schemas import EVENT_TYPES
from stream.metrics.families import counters, gauge, gauges
from stream.metrics.findings import findings_metric
from stream.metrics.outlook import outlook_metrics
from stream.metrics.risk import alert_counters, clock_metrics, risk_metrics
from stream.runtime.service import Service
from stream.views.counts import FLAGS, Histogram

_VERSION = version("gridrisk")
_PROCESS = ProcessCollector(namespace="gridrisk", registry=None)


class Scrape(Collector):
    """The service's figures at one moment. They can be rendered in another thread."""

    def __init__(self, service: Service) -> None:
        self._families = list(_PROCESS.collect())
        if service.settings.server.read_only:
            return  # its figures repeat the workers', and would double every sum
        self._families += _service_metrics(service)
        if service.pollers:
            self._families += service.pollers.collect()
        # The feeders of a worker that is cut off may now belong to another worker.
        if service.has_results and (service.consumer.is_whole or not service.consumer.not_ready):
            self._families += [*risk_metrics(service.view), *clock_metrics(service.view)]
            if service.outlook:
                self._families += outlook_metrics(service.outlook)

    def collect(self) -> list[Metric]:
        return self._families

    def render(self) -> bytes:
        return generate_latest(self)


def _service_metrics(service: Service) -> Iterator[Metric]:
    counts, consumer, settings = service.counts, service.consumer, service.settings
    about = _VERSION, service.view.network.name, settings.model, settings.server.clock
    yield gauges("info", "What is running.", ("version", "network", "model", "clock"), [(about, 1)])
    yield gauge("ready", "1 while the results are up to date.", service.not_ready is None)
    yield findings_metric(service.findings)
    refused = service.refused_reload is not None
    yield gauge("reload_refused", "1 while changed files are refused.", refused)
    yield gauge("partitions", "Partitions that own feeders.", consumer.partition_count)
    owned = len(consumer.partitions) if consumer.complete else 0
    yield gauge("owned_partitions", "Partitions that this worker scores.", owned)
    for name, meaning, label, keys, counted in (
        ("events", "Events taken in.", "type", EVENT_TYPES, counts.events),
        ("rejected_events", "Events not used.", "reason", REJECTION_CODES, counts.rejected),
        ("flagged_events", "Events with a doubtful time.", "reason", FLAGS, counts.flagged),
    ):
        yield counters(name, meaning, (label,), (((key,), counted[key]) for key in keys))
    lag = (((name,), messages) for name, messages in sorted(consumer.lag.items()))
    yield gauges("consumer_lag_messages", "Unread messages.", ("type",), lag)
    yield counters("published_rows", "Risk rows sent.", (), [((), counts.published_rows)])
    yield gauge("publish_backlog_rows", "Risk rows due but not yet sent.", consumer.backlog)
    yield _histogram("publish_latency", "From an event to its published risk.", counts.latency)
    yield _histogram("tick_duration", "Time spent on one scoring.", counts.tick)
    yield from alert_counters(counts)


def _histogram(name: str, meaning: str, histogram: Histogram) -> Metric:
    bounds = [*map(str, histogram.bounds_s.tolist()), "+Inf"]
    buckets = list(zip(bounds, histogram.counts.cumsum().tolist(), strict=True))
    return HistogramMetricFamily(
        f"gridrisk_{name}_seconds", meaning, buckets=buckets, sum_value=histogram.total_s
    )
