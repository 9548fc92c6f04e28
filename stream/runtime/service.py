"""A monitor with a clock, counters and a state of health: what every live mode runs."""

import asyncio
import logging
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from riskcore.arrays import Flags
from riskcore.network.model import Network
from riskcore.times import HOUR_S, MINUTE_S
from stream.analysis.advice.outlook import Outlook
from stream.engine.findings import Finding
from stream.engine.monitor import Monitor
from stream.engine.view import View
from stream.events.batch import Batch
from stream.events.decoder import Decoder
from stream.runtime.clock import EventClock
from stream.views.counts import Counts
from stream.views.trend import Trend

log = logging.getLogger(__name__)

# Events dated ahead of now wait in memory. Past these limits the furthest are dropped.
MOST_WAITING_READINGS = 4_000_000
MOST_WAITING_REPORTS = 200_000
# The tick counts as stalled after this long, or ten ticks if that is longer.
_TICK_OVERDUE_S = 30.0
_EXPIRY_WARNING_S = 300.0
_OUTLOOK_SHARE = 0.02


@dataclass(frozen=True)
class ConsumerState:
    """How far a worker is with reading Kafka. The defaults describe the embedded mode."""

    not_ready: str | None = None
    # Whether the monitor holds all that is known of its feeders. It may still be going stale.
    complete: bool = True
    moving_at_s: float = math.inf  # when every partition was last up to date or advancing
    partitions: tuple[int, ...] = (0,)
    partition_count: int = 1
    lag: Mapping[str, int] = field(default_factory=dict)  # messages, by event type
    backlog: int = 0  # risk rows that are due and not yet sent
    # The event clock waits here for partitions that are still behind.
    watermark_s: float = math.inf

    @property
    def is_whole(self) -> bool:
        return len(self.partitions) >= self.partition_count


class Service:
    """Drives a monitor in real time. Its attributes change only through its methods."""

    def __init__(self, network: Network) -> None:
        self.monitor = Monitor(network)
        self.decoder = Decoder(network)
        self.settings = self.monitor.settings
        self.uses_event_clock = self.settings.server.clock == "event"
        self.event_clock = EventClock()
        self.counts = Counts()
        self.trend = Trend()
        self.outlook: Outlook | None = None
        self.consumer = ConsumerState()
        self.ticks = 0
        self.ticked_at_s = time.time()
        self.successor: Monitor | None = None  # of changed files, waiting to take over
        self.refused_reload: str | None = None
        self._logged: list[Finding] = []
        self._expired_at_s = -math.inf
        self._watch_monitor()

    @property
    def view(self) -> View:
        return self.monitor.view

    def offer_reload(self, monitor: Monitor) -> None:
        """Takes the monitor of changed files. A Kafka worker first saves its state."""
        self.refused_reload = None
        if self.settings.kafka.brokers:
            self.successor = monitor
        else:
            monitor.take_over(self.view)
            self.adopt(monitor)
            self.tick()

    def refuse_reload(self, reason: str) -> None:
        self.refused_reload = reason

    def adopt(self, monitor: Monitor) -> None:
        """Continues with another network or other settings. The caller carries the state over."""
        self.monitor, self.settings = monitor, monitor.settings
        self.decoder = Decoder(monitor.network)
        self.successor = None
        self._watch_monitor()

    def _watch_monitor(self) -> None:
        self.outlook = None
        self.monitor.on_alert_events(self.counts.count_alerts)

    # What a Kafka worker reports

    def suspend(self, reason: str | None) -> None:
        """There are no results until the worker has caught up again."""
        self.consumer = replace(self.consumer, complete=False, not_ready=reason)

    def report_not_ready(self, reason: str) -> None:
        """The results remain, but they may be out of date."""
        self.consumer = replace(self.consumer, not_ready=reason)

    def take_up(
        self,
        partitions: Sequence[int],
        partition_count: int,
        owned_feeders: Flags,
        from_s: float = -math.inf,
        newest_s: float = -math.inf,
    ) -> None:
        """Forgets every event, and starts to catch up on these partitions and their feeders.

        An event clock starts again at `from_s`, and knows of events up to `newest_s`.
        """
        self.consumer = replace(
            self.consumer, partitions=tuple(partitions), partition_count=partition_count, lag={}
        )
        self.suspend("catching up")
        self.hold_clock(-math.inf)
        if not np.array_equal(owned_feeders, self.view.owned_feeders):
            self.trend = Trend()
        self.monitor.reset(owned_feeders)
        self._watch_monitor()
        self.event_clock = EventClock()
        if self.uses_event_clock:
            self.event_clock.set_at_least(newest_s)
        start_s = from_s if self.uses_event_clock else self.clock_s()
        if math.isfinite(start_s):
            self.monitor.jump(start_s)

    def report_caught_up(self) -> None:
        self.consumer = replace(self.consumer, complete=True, not_ready=None)

    def report_progress(self, lag: Mapping[str, int], idle_s: float = 0.0) -> None:
        """`idle_s` is how long the slowest partition has been stuck."""
        moving_at_s = time.time() - idle_s
        if math.isfinite(self.consumer.moving_at_s):
            moving_at_s = max(moving_at_s, self.consumer.moving_at_s)
        self.consumer = replace(self.consumer, lag=lag, moving_at_s=moving_at_s)

    def report_published(self, rows: int, backlog: int) -> None:
        self.counts.published_rows += rows
        self.consumer = replace(self.consumer, backlog=backlog)

    def hold_clock(self, watermark_s: float) -> None:
        self.consumer = replace(self.consumer, watermark_s=watermark_s)

    # Events and time

    def decode(self, messages: Sequence[bytes], event_type: str | None = None) -> Batch:
        latest_s = time.time() + self.settings.events.max_future_h * HOUR_S
        return self.decoder.decode(messages, event_type, latest_s)

    def count(self, batch: Batch) -> None:
        self.counts.events["loading"] += len(batch.readings)
        self.counts.events.update(str(report.__struct_config__.tag) for report in batch.reports)
        self.counts.rejected.update(rejection.code for rejection in batch.rejections)
        if self.consumer.complete and (expired := self.view.count_expired(batch)):
            self.counts.flagged["expired"] += expired
            self._expired_at_s = time.time()

    def observe(self, batch: Batch) -> None:
        """Lets the event clock see a batch."""
        if self.uses_event_clock and (ahead := self.event_clock.observe(batch)):
            self.counts.flagged["ahead_of_clock"] += ahead

    def offer(self, batch: Batch) -> None:
        self.monitor.offer(batch)
        readings, reports = self.view.waiting_counts()
        if readings > MOST_WAITING_READINGS // 2 or reports > MOST_WAITING_REPORTS // 2:
            # Rather than drop events that are only waiting for a slow partition, move on.
            self.hold_clock(math.inf)
            self.tick()
        if dropped := self.monitor.drop_furthest(MOST_WAITING_READINGS, MOST_WAITING_REPORTS):
            self.counts.flagged["dropped_future"] += dropped
            log.warning("Too many events are dated ahead of now: dropped the furthest %d", dropped)

    def ingest(self, lines: Sequence[bytes]) -> Batch:
        """Takes events that each state their type. They count from the next tick."""
        batch = self.decode(lines)
        self.count(batch)
        self.observe(batch)
        self.offer(batch)
        return batch

    def clock_s(self) -> float:
        """What the time should be now; -inf for an event clock that has seen no event."""
        if self.uses_event_clock:
            return max(
                min(self.event_clock.newest_s, self.consumer.watermark_s), self.monitor.now_s
            )
        tick_s = self.settings.server.tick_s
        return math.floor(time.time() / tick_s) * tick_s

    def tick(self, time_s: float | None = None) -> None:
        """Scores at a time; by default, at the clock's."""
        began, monitor = time.perf_counter(), self.monitor
        by_wall_clock = time_s is None and not self.uses_event_clock
        time_s = self.clock_s() if time_s is None else time_s
        if by_wall_clock and (math.isinf(monitor.now_s) or not self.consumer.complete):
            # Half-read state would raise and clear alerts that never were.
            monitor.jump(time_s)
        elif math.isfinite(time_s):
            if not by_wall_clock and math.isfinite(monitor.now_s) and time_s > monitor.now_s:
                # Events of this very second may have come since it was scored.
                monitor.advance(monitor.now_s)
            monitor.advance(time_s, lambda _: self.trend.record(monitor.view))
        self.ticks += 1
        self.ticked_at_s = time.time()
        self.counts.tick.observe(time.perf_counter() - began)
        findings = self.findings
        for finding in findings:
            if finding not in self._logged:
                log.warning("%s", finding.message)
        self._logged = findings

    async def keep_ticking(self) -> None:
        while True:
            self.tick()
            tick_s = self.settings.server.tick_s
            await asyncio.sleep(tick_s - time.time() % tick_s + 0.001)

    async def keep_outlook(self) -> None:
        """Keeps the outlook that the metrics show up to date, with a small share of the time."""
        seen: object = None
        while not self.settings.server.read_only:
            began, view = time.monotonic(), self.view
            state = view, view.revisions.scores, view.revisions.forecasts, view.now_s // MINUTE_S
            if self.has_results and state != seen:
                outlook, seen = Outlook(view), state
                for _ in outlook.steps():
                    await asyncio.sleep(0)
                # The feeders or the network may have changed meanwhile.
                self.outlook = outlook if self.view is view else None
            await asyncio.sleep(min(max(1.0, (time.monotonic() - began) / _OUTLOOK_SHARE), 300))

    # Health

    @property
    def has_results(self) -> bool:
        return self.consumer.complete and math.isfinite(self.monitor.now_s)

    @property
    def findings(self) -> list[Finding]:
        findings = self.view.findings
        if self.refused_reload:
            message = f"The changed files were refused; the old ones run on. {self.refused_reload}"
            findings.append(Finding("reload_refused", message))
        if time.time() - self._expired_at_s < _EXPIRY_WARNING_S:
            mend = (
                "An event dated too late may have set the clock"
                if self.uses_event_clock
                else "Check the senders' clocks, or play history with --clock event"
            )
            message = f"Events are arriving already expired, and count for nothing. {mend}."
            findings.append(Finding("expired_events", message))
        return findings

    @property
    def not_ready(self) -> str | None:
        """Why the results may be missing or out of date, if they may."""
        return self.consumer.not_ready or self.unhealthy

    @property
    def unhealthy(self) -> str | None:
        """Why a restart might help, if it might."""
        idle_s = time.time() - self.ticked_at_s
        if idle_s > max(_TICK_OVERDUE_S, 10 * self.settings.server.tick_s):
            return f"nothing has been scored for {idle_s:.0f} s"
        stalled_s = time.time() - self.consumer.moving_at_s
        if stalled_s > self.settings.kafka.stall_timeout_s:
            cause = self.consumer.not_ready or "the consumer has stalled"
            return f"no progress for {stalled_s:.0f} s: {cause}"
        return None
