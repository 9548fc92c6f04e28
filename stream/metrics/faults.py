"""The open faults and the unexplained trips, as a metric."""

from prometheus_client.core import Metric

from riskcore.network.kinds import KIND_NAMES
from riskcore.restoration.interruption import Off
from stream.engine.view import View
from stream.metrics.families import gauges

MOST_INTERRUPTIONS = 200


def interruptions_metric(view: View) -> Metric:
    network, found = view.network, _interruptions(view)
    worst = sorted(found, key=lambda key: (-found[key].critical_customers, -found[key].customers))
    ids, kinds = network.devices.ids, network.devices.kind
    samples = (
        ((ids[at], network.feeders[at], KIND_NAMES[kinds[at]], type_), found[at, type_].customers)
        for at, type_ in worst[:MOST_INTERRUPTIONS]
    )
    meaning = "Customers off because of an open fault or an unexplained trip."
    return gauges("interruption_customers", meaning, ("device", "feeder", "kind", "type"), samples)


def _interruptions(view: View) -> dict[tuple[int, str], Off]:
    """Those of this worker, by device and type."""
    if not (view.faulted or len(view.loads_off)):
        return {}
    now = view.interruption
    found = {(d, "fault"): view.off_for(d) for d in view.faulted if view.owned[d]}
    # A device that has tripped more than once still has only one series.
    islands: dict[int, list[int]] = {}
    for trip in now.trips:
        if view.owned[trip.device]:
            islands.setdefault(trip.device, []).extend(trip.islands)
    return found | {(device, "trip"): now.off(own) for device, own in islands.items()}
