"""A monitor with a clock, counters and a state of health: what every live mode runs."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from prometheus_client.registry import Collector

from riskcore.arrays import Flags
from riskcore.network.model import Network
from riskcore.times import DAY_S, HOUR_S, MINUTE_S, format_time
from stream.analysis.advice.outlook import Outlook
from stream.engine.findings import Finding
from stream.engine.monitor import Monitor
from stream.engine.view import View
from stream.events.batch import Batch, event_type_of
from stream.events.decoder import Decoder
from stream.runtime import feed_checks, shrinkage
from stream.runtime.clock import EventClock
from stream.runtime.consumer import ConsumerState
from stream.runtime.finding_log import FindingLog
from stream.runtime.state_keeper import Saved, StateKeeper
from stream.runtime.state_store import StateStore
from stream.runtime.wall_clock import CLOCK_STEP_S, WallClock
from stream.views.counts import Counts
from stream.views.trend import Trend

# Events dated ahead of now wait in memory. Past these limits the furthest are dropped.
MOST_WAITING_READINGS = 4_000_000
MOST_WAITING_REPORTS = 200_000
# The tick counts as stalled after this long, or ten ticks if that is longer.
_TICK_OVERDUE_S = 30.0
_MOST_BATCHES_KEPT = 256
_OUTLOOK_SHARE = 0.02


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
        self._ticked_at_s = time.monotonic()
        self.successor: Monitor | None = None  # of changed files, waiting to take over
        self.refused_reload: str | None = None
        self.finding_log = FindingLog()
        self.pollers: Collector | None = None
        self._wall_clock = WallClock(self.finding_log)
        # Offered under an unconfirmed event clock, and needed again if that has to go back.
        self._unconfirmed: deque[Batch] = deque(maxlen=_MOST_BATCHES_KEPT)
        self._keeper: StateKeeper | None = None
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

    def export_metrics_of(self, pollers: Collector) -> None:
        self.pollers = pollers

    # The embedded mode's state file

    @contextmanager
    def keeping_state(self, path: Path) -> Iterator[None]:
        """Continues from the state in this file, and keeps the file up to date."""
        with closing(StateStore(path)) as store:
            keeper = StateKeeper(store, self.finding_log)
            saved = keeper.load(self.view.network)
            if saved:
                self._resume(saved)
            self._keeper = keeper
            try:
                if saved and self._was_corrected_while_stopped(saved):
                    self._wall_clock.restore_dates(self.monitor, self.clock_s(), keeper)
                self.tick()
                yield
            finally:
                try:
                    keeper.finish(self._save)
                finally:
                    self._keeper = None

    def _was_corrected_while_stopped(self, saved: Saved) -> bool:
        """A stop hides a step ahead, so the senders decide: none has used the earlier time."""
        steps, until_s = self._wall_clock.steps_back.steps, saved.position.time_s
        times_s = saved.events.times_s
        return bool(steps) and not ((times_s > steps[-1].to_s) & (times_s <= until_s)).any()

    def _resume(self, saved: Saved) -> None:
        """Goes back to the saved time. The next tick covers the gap, as a replay would."""
        position, events, monitor = saved.position, saved.events, self.monitor
        start_s, is_same_clock = position.time_s, position.clock == self.settings.server.clock
        if self.uses_event_clock and is_same_clock:
            self.event_clock.hear_worker(position.newest_event_s, position.is_clock_confirmed)
        elif self.uses_event_clock:
            times_s = events.times_s
            start_s = float(times_s.max(where=times_s <= position.saved_s, initial=-math.inf))
            self.event_clock.hear_worker(start_s, is_confirmed=False)
        elif not is_same_clock or start_s < self.clock_s() - DAY_S:
            start_s = self.clock_s()
        alerts = saved.alerts.resolve(monitor.network) if saved.alerts else None
        if math.isfinite(start_s):
            monitor.jump(start_s)
            if alerts:
                monitor.restore_alerts(alerts.only(alerts.devices >= 0))
            if start_s < position.time_s:
                monitor.rewind(start_s, redate=False)
        self.offer(events)
        if not self.uses_event_clock:
            self._wall_clock.steps_back = saved.steps_back
        alerted = []
        if saved.alerts and alerts:
            is_open = alerts.active.any(axis=1)  # by type, device
            alerted = [saved.alerts.devices[item] for item in np.nonzero(is_open)[1].tolist()]
        if lost := saved.inventory and shrinkage.losses(saved.inventory, monitor.network, alerted):
            self.finding_log.record(lost, DAY_S)
        stopped_s = max(time.time() - position.saved_s, 0.0)
        for incident in position.incidents:
            incident.remaining_s -= stopped_s
        self.finding_log.restore(position.incidents)

    def _save(self) -> None:
        if self._keeper:
            self._keeper.save(self.monitor, self.event_clock, self._wall_clock.steps_back)

    async def confirm_saved(self) -> str | None:
        """Waits until all that was ingested is in the state file, if any. Else returns why not."""
        return await self._keeper.confirm(self._save) if self._keeper else None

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
        is_confirmed: bool = False,
    ) -> None:
        """Forgets every event, and starts to catch up on these partitions and their feeders.

        An event clock starts again at `from_s`, and knows of events up to `newest_s`. On the wall
        clock, a `from_s` far ahead means that the clock has stepped back since the state was saved.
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
            self.event_clock.hear_worker(newest_s, is_confirmed)
        resumes = self.uses_event_clock or from_s > self.clock_s() + CLOCK_STEP_S
        start_s = from_s if resumes else self.clock_s()
        if math.isfinite(start_s):
            self.monitor.jump(start_s)

    def report_caught_up(self) -> None:
        self.consumer = replace(self.consumer, complete=True, not_ready=None)

    def report_progress(self, lag: Mapping[str, int], idle_s: float = 0.0) -> None:
        """`idle_s` is how long the slowest partition has been stuck."""
        moving_at_s = time.monotonic() - idle_s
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
        batch = self.decoder.decode(messages, event_type, latest_s)
        for timed in feed_checks.rejections(batch, messages, event_type):
            self.finding_log.record(*timed)
        return batch

    def count(self, batch: Batch) -> None:
        self.counts.events["loading"] += len(batch.readings)
        self.counts.events.update(map(event_type_of, batch.reports))
        self.counts.rejected.update(rejection.code for rejection in batch.rejections)
        if self.consumer.complete and (expired := self.view.count_expired(batch)):
            self.counts.flagged["expired"] += expired
            self.finding_log.record(*feed_checks.expired(self.uses_event_clock))

    def observe(self, batch: Batch) -> None:
        """Compares a batch's times with the clock. An event clock follows them."""
        if self.uses_event_clock:
            self.counts.flagged["ahead_of_clock"] += self.event_clock.observe(batch)
            self._follow_event_clock()
        else:
            for timed in feed_checks.dated_ahead(batch, time.time()):
                self.finding_log.record(*timed)

    def hear_clock(self, time_s: float, is_confirmed: bool) -> None:
        """Takes another worker's event clock."""
        self.event_clock.hear_worker(time_s, is_confirmed)
        self._follow_event_clock()

    def _follow_event_clock(self) -> None:
        newest_s, now_s = self.event_clock.newest_s, self.monitor.now_s
        if -math.inf < newest_s < now_s - DAY_S and self.event_clock.is_confirmed:
            self.monitor.rewind(newest_s, redate=False)
            while self._unconfirmed:
                self.monitor.offer(self._unconfirmed.popleft())
            message = f"The clock went back from {format_time(now_s)}, the time of a lone event."
            finding = Finding("clock_stepped", message, "Check the clock of that event's sender.")
            self.finding_log.record(finding, HOUR_S)
        elif self.event_clock.is_confirmed:
            self._unconfirmed.clear()

    def offer(self, batch: Batch) -> None:
        self.monitor.offer(batch)
        if self.uses_event_clock and not self.event_clock.is_confirmed:
            self._unconfirmed.append(batch)
        readings, reports = self.view.waiting_counts()
        if readings > MOST_WAITING_READINGS // 2 or reports > MOST_WAITING_REPORTS // 2:
            # Rather than drop events that are only waiting for a slow partition, move on.
            self.hold_clock(math.inf)
            self.tick()
        if dropped := self.monitor.drop_furthest(MOST_WAITING_READINGS, MOST_WAITING_REPORTS):
            self.counts.flagged["dropped_future"] += dropped
            self.finding_log.record(*feed_checks.dropped_ahead())

    def ingest(self, lines: Sequence[bytes]) -> Batch:
        """Takes events that each state their type. They count from the next tick."""
        batch = self.decode(lines)
        self.count(batch)
        self.observe(batch)
        self.offer(batch)
        if self._keeper:
            self._keeper.add(batch, self.monitor)
        self._save()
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
        if by_wall_clock:
            self._wall_clock.follow(monitor, time_s, self.consumer.complete, self._keeper)
        if by_wall_clock and (math.isinf(monitor.now_s) or not self.consumer.complete):
            # Half-read state would raise and clear alerts that never were.
            monitor.jump(time_s)
        elif math.isfinite(time_s):
            if not by_wall_clock and math.isfinite(monitor.now_s) and time_s > monitor.now_s:
                # Events of this very second may have come since it was scored.
                monitor.advance(monitor.now_s)
            monitor.advance(time_s, lambda _: self.trend.record(monitor.view))
        self.ticks += 1
        self._ticked_at_s = time.monotonic()
        self.counts.tick.observe(time.perf_counter() - began)
        _ = self.findings  # so that new ones are logged
        self._save()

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
        """All that is unknown, dropped or suspect now, most serious first."""
        findings = self.view.findings if self.consumer.complete else []
        if self.refused_reload:
            message = f"The changed files were refused; the old ones run on. {self.refused_reload}"
            findings.append(Finding("reload_refused", message))
        now_s = self.monitor.now_s if math.isfinite(self.monitor.now_s) else time.time()
        return self.finding_log.current(findings, now_s)

    @property
    def not_ready(self) -> str | None:
        """Why the results may be missing or out of date, if they may."""
        return self.consumer.not_ready or self.unhealthy

    @property
    def unhealthy(self) -> str | None:
        """Why a restart might help, if it might."""
        idle_s = time.monotonic() - self._ticked_at_s
        if idle_s > max(_TICK_OVERDUE_S, 10 * self.settings.server.tick_s):
            return f"nothing has been scored for {idle_s:.0f} s"
        stalled_s = time.monotonic() - self.consumer.moving_at_s
        if stalled_s > self.settings.kafka.stall_timeout_s:
            cause = self.consumer.not_ready or "the consumer has stalled"
            return f"no progress for {stalled_s:.0f} s: {cause}"
        return None
