"""A monitor with a clock, counters and a state of health: what every live mode runs."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from riskcore.arrays import Flags
from riskcore.network.model import Network
from riskcore.times import HOUR_S
from stream.analysis.advice.outlook import Outlook
from stream.engine.monitor import Monitor
from stream.engine.state.forecasts import TOO_MANY_FORECASTS
from stream.events.batch import Batch, Weather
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


@dataclass
class Link:
    """The state of a worker's tie to Kafka. The defaults describe the embedded mode."""

    not_ready: str | None = None
    # Whether the monitor holds all that is known of its share. It may still be going stale.
    complete: bool = True
    moving_at_s: float = math.inf  # when every partition was last up to date or advancing
    partitions: tuple[int, ...] = (0,)
    partition_count: int = 1
    lag: dict[str, int] = field(default_factory=dict)  # messages, by event type
    backlog: int = 0  # risk rows that are due and not yet sent
    # The event clock waits here for partitions that are still behind.
    watermark_s: float = math.inf

    @property
    def is_whole(self) -> bool:
        return len(self.partitions) >= self.partition_count


class Service:
    def __init__(self, network: Network) -> None:
        self.monitor = Monitor(network)
        self.decoder = Decoder(network)
        self.settings = self.monitor.settings
        self.uses_event_clock = self.settings.server.clock == "event"
        self.event_clock = EventClock()
        self.counts = Counts()
        self.trend = Trend()
        self.outlook: Outlook | None = None
        self.link = Link()
        self.ticks = 0
        self.ticked_at_s = time.time()
        self.successor: Monitor | None = None  # of changed files, waiting to take over
        self.refused_reload: str | None = None
        self._warned: list[str] = []
        self._expired_at_s = -math.inf
        self._watch_monitor()

    def start_over(
        self, owned_feeders: Flags, from_s: float = -math.inf, newest_s: float = -math.inf
    ) -> None:
        """Forgets every event, to take up a share of the feeders.

        An event clock starts again at `from_s`, and knows of events up to `newest_s`.
        """
        if not np.array_equal(owned_feeders, self.monitor.owned_feeders):
            self.trend = Trend()
        self.monitor.reset(owned_feeders)
        self._watch_monitor()
        self.event_clock = EventClock()
        if self.uses_event_clock:
            self.event_clock.set_at_least(newest_s)
        start_s = from_s if self.uses_event_clock else self.clock_s()
        if math.isfinite(start_s):
            self.monitor.jump(start_s)

    def adopt(self, monitor: Monitor) -> None:
        """Goes on with another network or other settings. The caller carries the state over."""
        self.monitor, self.settings = monitor, monitor.settings
        self.decoder = Decoder(monitor.network)
        self.successor = None
        self._watch_monitor()

    def _watch_monitor(self) -> None:
        self.outlook = None
        self.monitor.alerts.on_events.append(self.counts.count_alerts)

    def stand_by(self, partition_count: int) -> None:
        self.start_over(np.zeros_like(self.monitor.owned_feeders))
        self.link.partitions, self.link.partition_count = (), partition_count
        self.link.complete, self.link.not_ready, self.link.lag = True, None, {}

    def decode(self, messages: Sequence[bytes], event_type: str | None = None) -> Batch:
        latest_s = time.time() + self.settings.events.max_future_h * HOUR_S
        return self.decoder.decode(messages, event_type, latest_s)

    def count(self, batch: Batch) -> None:
        self.counts.events["loading"] += len(batch.readings)
        self.counts.events.update(str(report.__struct_config__.tag) for report in batch.reports)
        self.counts.rejected.update(rejection.code for rejection in batch.rejections)
        conditions = self.monitor.conditions
        weather_s = [report.time_s for report in batch.reports if isinstance(report, Weather)]
        expired = sum(
            int(np.count_nonzero(np.add(times_s, state.hold_s) < conditions.now_s))
            for times_s, state in (
                (batch.readings.time_s, conditions.loading),
                (np.array(weather_s), conditions.weather),
            )
        )
        if expired and self.link.complete:
            self.counts.flagged["expired"] += expired
            self._expired_at_s = time.time()

    def observe(self, batch: Batch) -> None:
        """Lets the event clock see a batch."""
        if self.uses_event_clock and (ahead := self.event_clock.observe(batch)):
            self.counts.flagged["ahead_of_clock"] += ahead

    def offer(self, batch: Batch) -> None:
        self.monitor.offer(batch)
        waiting = self.monitor.conditions.waiting
        if waiting.readings > MOST_WAITING_READINGS // 2 or (
            waiting.reports > MOST_WAITING_REPORTS // 2
        ):
            # Rather than drop events that are only waiting for a slow partition, move on.
            self.link.watermark_s = math.inf
            self.tick()
        if dropped := waiting.drop_furthest(MOST_WAITING_READINGS, MOST_WAITING_REPORTS):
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
            return max(min(self.event_clock.newest_s, self.link.watermark_s), self.monitor.now_s)
        tick_s = self.settings.server.tick_s
        return math.floor(time.time() / tick_s) * tick_s

    def tick(self, time_s: float | None = None) -> None:
        """Scores at a time; by default, at the clock's."""
        began, monitor = time.perf_counter(), self.monitor
        by_wall_clock = time_s is None and not self.uses_event_clock
        time_s = self.clock_s() if time_s is None else time_s
        if by_wall_clock and (math.isinf(monitor.now_s) or not self.link.complete):
            # Half-read state would raise and clear alerts that never were.
            monitor.jump(time_s)
        elif math.isfinite(time_s):
            if not by_wall_clock and math.isfinite(monitor.now_s) and time_s > monitor.now_s:
                # Events of this very second may have come since it was scored.
                monitor.advance(monitor.now_s)
            monitor.advance(time_s, lambda _: self.trend.record(monitor.now_s, monitor.scores))
        self.ticks += 1
        self.ticked_at_s = time.time()
        self.counts.tick.observe(time.perf_counter() - began)
        warnings = self.warnings
        for warning in warnings:
            if warning not in self._warned:
                log.warning("%s", warning)
        self._warned = warnings

    async def keep_ticking(self) -> None:
        while True:
            self.tick()
            tick_s = self.settings.server.tick_s
            await asyncio.sleep(tick_s - time.time() % tick_s + 0.001)

    @property
    def has_results(self) -> bool:
        return self.link.complete and math.isfinite(self.monitor.now_s)

    @property
    def warnings(self) -> list[str]:
        warnings = list(self.monitor.warnings)
        if self.monitor.conditions.forecasts.is_cut(self.monitor.now_s):
            warnings.append(TOO_MANY_FORECASTS)
        if self.refused_reload:
            warnings.append(
                f"The changed files were refused; the old ones run on. {self.refused_reload}"
            )
        if time.time() - self._expired_at_s < _EXPIRY_WARNING_S:
            mend = (
                "An event dated too late may have set the clock"
                if self.uses_event_clock
                else "Check the senders' clocks, or play history with --clock event"
            )
            warnings.append(f"Events are arriving already expired, and count for nothing. {mend}.")
        return warnings

    @property
    def not_ready(self) -> str | None:
        """Why the results may be missing or out of date, if they may."""
        return self.link.not_ready or self.unhealthy

    @property
    def unhealthy(self) -> str | None:
        """Why a restart might help, if it might."""
        idle_s = time.time() - self.ticked_at_s
        if idle_s > max(_TICK_OVERDUE_S, 10 * self.settings.server.tick_s):
            return f"nothing has been scored for {idle_s:.0f} s"
        stalled_s = time.time() - self.link.moving_at_s
        if stalled_s > self.settings.kafka.stall_timeout_s:
            cause = self.link.not_ready or "the consumer has stalled"
            return f"no progress for {stalled_s:.0f} s: {cause}"
        return None
