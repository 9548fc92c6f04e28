"""A replay that stops at each trip, so that its patrol list has the hazards of that moment."""

import math
from collections.abc import Iterable
from typing import IO

from riskcore.network.kinds import IS_PROTECTIVE, State
from riskcore.network.model import Network
from stream.analysis.replay.history import History
from stream.engine.monitor import Monitor
from stream.events.batch import Batch, Switching


def replay_through_trips(
    monitor: Monitor, batches: Iterable[Batch], time_s: float | None, spool: IO[bytes]
) -> None:
    """Brings a new monitor to a time; by default, the last event's. With neither, it stays."""
    history, reports = History(spool), list[Switching]()
    for batch in batches:
        history.add(batch)
        reports += (report for report in batch.reports if isinstance(report, Switching))
    blocks = history.blocks()
    end_s = history.last_s if time_s is None else time_s
    if math.isinf(end_s):
        return
    trips_s = _last_openings_s(monitor.network, (r for r in reports if r.time_s <= end_s))
    upcoming = next(blocks, None)
    # A live service sees a trip at the next whole second, with the estimates of the one before.
    for stop_s in sorted({end_s, *(min(math.ceil(at_s), end_s) for at_s in trips_s)}):
        before_s = math.ceil(stop_s) - 1.0
        monitor.jump(before_s)
        while upcoming and upcoming[0] <= stop_s:
            monitor.offer(upcoming[1])
            upcoming = next(blocks, None)
        monitor.jump(before_s)
        monitor.jump(float(stop_s))


def _last_openings_s(network: Network, reports: Iterable[Switching]) -> Iterable[float]:
    opened_s, is_open = dict[int, float](), dict[int, bool]()
    for report in sorted(reports):
        device = network.device_index.get(report.device)
        if device is not None and IS_PROTECTIVE[network.devices.kind[device]]:
            was_open, is_open[device] = is_open.get(device), report.state != State.CLOSED
            if is_open[device] and not was_open:
                opened_s[device] = report.time_s
    return opened_s.values()
