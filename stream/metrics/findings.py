"""The findings as a metric. Every code always has a series, so 0 differs from "not scraped"."""

from collections import Counter
from collections.abc import Iterable

from prometheus_client.core import Metric

from stream.engine.findings import SEVERITIES, Finding
from stream.metrics.families import gauges


def findings_metric(findings: Iterable[Finding]) -> Metric:
    counts = Counter(finding.code for finding in findings)
    samples = (((code, severity), counts[code]) for code, severity in SEVERITIES.items())
    return gauges("findings", "What is unknown, dropped or suspect.", ("code", "severity"), samples)
