"""The outlook's metrics."""

from collections.abc import Iterator

from prometheus_client.core import Metric

from stream.analysis.advice.outlook import Outlook
from stream.metrics.families import gauges

MOST_FEEDERS = 100


def outlook_metrics(outlook: Outlook) -> Iterator[Metric]:
    seconds = outlook.customer_minutes * 60
    for name, meaning, values in (
        ("risk", "Total risk at a coming hour.", outlook.risk.sum(axis=1)),
        ("expected_failures", "Failures expected in a coming hour.", outlook.failures.sum(axis=1)),
        ("expected_customer_seconds", "Customer time at stake in it.", seconds.sum(axis=1)),
        ("unforecast_zones", "Zones taken as calm in it.", outlook.unforecast_zones),
    ):
        samples = (((f"{hour:02}",), value) for hour, value in enumerate(values))
        yield gauges(f"outlook_{name}", meaning, ("hours_ahead",), samples)
    names, worst = outlook.network.feeders.names, outlook.worst_feeders()[:MOST_FEEDERS]
    losses = (((names[f],), seconds[:, f].sum()) for f in worst)
    meaning = "Customer time expected without supply, over the whole outlook."
    yield gauges("outlook_feeder_expected_customer_seconds", meaning, ("feeder",), losses)
    times_s = outlook.times_s
    peaks = (((names[f],), times_s[outlook.risk[:, f].argmax()] - times_s[0]) for f in worst)
    yield gauges("outlook_feeder_peak_in_seconds", "Time to the worst hour.", ("feeder",), peaks)
