"""Decides what the embedded mode stores, and writes it beside the event loop."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from riskcore.network.model import Network
from riskcore.times import HOUR_S
from stream.engine.alerts.rows import AlertState
from stream.engine.findings import Finding
from stream.engine.monitor import Monitor
from stream.engine.stored import StoredAlerts
from stream.engine.view import View
from stream.events.batch import Batch, Forecast, Patrol, Readings, Weather, ZoneSizes
from stream.events.files.state_file import refusing_damage
from stream.runtime.clock import EventClock
from stream.runtime.finding_log import FindingLog, Incident
from stream.runtime.shrinkage import Inventory
from stream.runtime.state_store import ClockStep, Events, StateStore, Write
from stream.runtime.steps_back import StepsBack

IN_MEMORY = Finding(
    "state_in_memory",
    "State is kept in memory only, so a restart forgets open switches, works and alerts.",
    "Add --state FILE.",
)
# A write that takes longer than this counts as failing.
_PATIENCE_S = 20.0
_HANGS = "the disk is not answering"
# While writes fail, events beyond this many give way to the state that they have led to.
_MOST_UNSAVED_EVENTS = 1_000_000


class Position(msgspec.Struct):
    """Where the service stood at its last write. See `state_file` before changing it."""

    saved_s: float  # on the wall clock
    clock: str  # "wall" or "event"
    time_s: float  # what had been scored up to
    newest_event_s: float
    is_clock_confirmed: bool
    incidents: list[Incident]


class Saved(NamedTuple):
    """What a server left behind."""

    position: Position
    events: Batch
    alerts: StoredAlerts | None
    inventory: Inventory | None
    steps_back: StepsBack


class StateKeeper:
    """One write runs at a time, and the next takes all that has gathered meanwhile.

    Every write has the alerts and running delays as of its time. So an alert that is raised
    after the last write is raised again after a restart, at the same time and with the same id.
    """

    def __init__(self, store: StateStore, finding_log: FindingLog) -> None:
        self._store, self._finding_log = store, finding_log
        self._thread = ThreadPoolExecutor(1, "state")
        self._journal: list[Events | ClockStep] = []
        self._writing: tuple[Future[None], Write, float] | None = None
        self._wants_snapshot = False
        # Of the last snapshot. Only snapshots record what a change of network has orphaned.
        self._snapshot_view: View | None = None
        self._has_zone_sizes = False
        self._patrols: dict[str, Patrol] = {}  # those in the journal, by tripped device
        self._upkeep_at_s = -math.inf  # in monotonic time
        # As of the last write that was started; None after a failure.
        self._covered: object = None
        self._view: View | None = None
        self._steps_back: StepsBack | None = None
        self._alerts: AlertState | None = None
        self._alerts_revision = 0

    def load(self, network: Network) -> Saved | None:
        store = self._store
        with refusing_damage(store.path):
            parts = [stored.batch(network) for stored in store.events()]
            position = store.latest("position", Position)
            alerts = store.latest("alerts", StoredAlerts)
            inventory = store.latest("inventory", Inventory)
            steps_back = store.latest("steps_back", StepsBack) or StepsBack()
        reports = [report for part in parts for report in part.reports]
        events = Batch(Readings.join([part.readings for part in parts]), reports)
        return Saved(position, events, alerts, inventory, steps_back) if position else None

    def add(self, batch: Batch, monitor: Monitor) -> None:
        reports = batch.reports
        if not self._has_zone_sizes and any(isinstance(r, Weather | Forecast) for r in reports):
            # A restart with other zones needs these to notice weather that no longer counts.
            reports = [*reports, monitor.zone_sizes()]
            self._has_zone_sizes = True
        if batch.readings or reports:
            self._journal.append(Events(Batch(batch.readings, reports), monitor.network))

    def add_clock_step(self, step: ClockStep) -> None:
        self._journal.append(step)
        self._wants_snapshot = True

    def save(self, monitor: Monitor, clock: EventClock, steps_back: StepsBack) -> None:
        """Starts a write if anything has changed and none is running. It does not wait."""
        self._collect()
        if self._writing:
            if time.monotonic() - self._writing[2] > _PATIENCE_S:
                self._report(_HANGS)
            return
        view = monitor.view
        if made := [p for p in monitor.patrols() if self._patrols.get(p.device) is not p]:
            self._patrols |= {patrol.device: patrol for patrol in made}
            self.add(Batch(reports=[*made]), monitor)
        limits, incidents = view.settings.state, self._finding_log.incidents()
        if is_upkeep := time.monotonic() >= self._upkeep_at_s:
            self._upkeep_at_s = time.monotonic() + min(limits.retention_h / 8, 1) * HOUR_S
            self._wants_snapshot |= self._store.has_journal
        self._wants_snapshot |= self._store.needs_snapshot(limits)
        if view is not self._snapshot_view and math.isfinite(view.now_s):
            self._wants_snapshot = True
        scored_s = view.now_s if view.settings.server.clock == "event" else None
        covered = scored_s, [each.message for each in incidents]
        latest: dict[str, Callable[[], msgspec.Struct]] = {}
        if view is not self._view:
            self._view, self._alerts = view, None
            latest["inventory"] = partial(Inventory.of, view.network)
        if steps_back is not self._steps_back:
            self._steps_back = steps_back
            latest["steps_back"] = lambda: steps_back
        if self._have_alerts_changed(monitor):
            self._alerts = view.alert_state(view.owned)
            latest["alerts"] = partial(StoredAlerts.of, self._alerts, view.network)
        self._alerts_revision = view.revisions.alerts
        is_due = self._wants_snapshot or is_upkeep or covered != self._covered
        if not (self._journal or latest or is_due):
            return
        clocks = view.settings.server.clock, view.now_s, clock.newest_s, clock.is_confirmed
        latest["position"] = partial(Position, time.time(), *clocks, incidents)
        if self._covered is None and _count(self._journal) > _MOST_UNSAVED_EVENTS:
            steps = [entry for entry in self._journal if isinstance(entry, ClockStep)]
            self._journal = [*steps, _contents(view)]
        snapshot = _contents(view) if self._wants_snapshot else None
        if snapshot:
            self._snapshot_view = view
            self._has_zone_sizes = any(isinstance(r, ZoneSizes) for r in snapshot.batch.reports)
        write = Write(self._journal, latest, snapshot, limits)
        self._journal, self._wants_snapshot = [], False
        self._covered = covered
        self._writing = self._thread.submit(self._store.write, write), write, time.monotonic()

    def _have_alerts_changed(self, monitor: Monitor) -> bool:
        """Compares only the devices that may have moved, since a storm has very many alerts."""
        view, saved = monitor.view, self._alerts
        if saved is None or view.revisions.alerts == self._alerts_revision:
            return saved is None
        touched = monitor.alerts_touched_since(self._alerts_revision)
        before = saved.only(np.flatnonzero(touched[saved.devices]))
        return not all(map(np.array_equal, before, view.alert_state(touched)))

    async def confirm(self, save: Callable[[], None]) -> str | None:
        """Waits until all that was added is stored, or returns why it is not."""
        # The running write may have begun too early. The next also takes what that fails to store.
        for _ in range(2):
            save()
            if not self._writing:
                return None
            future = self._writing[0]
            with suppress(Exception):
                await asyncio.wait_for(asyncio.shield(asyncio.wrap_future(future)), _PATIENCE_S)
            self._collect()
            if not future.done():
                return self._report(_HANGS)
        return _reason(error) if (error := future.exception()) else None

    def finish(self, save: Callable[[], None]) -> None:
        """Makes the last write, and waits for it."""
        self._wait()
        save()
        self._wait()
        self._thread.shutdown()

    def _wait(self) -> None:
        if self._writing:
            wait([self._writing[0]])
            self._collect()

    def _collect(self) -> None:
        """Takes the result of a finished write. What has failed goes into the next one."""
        if not self._writing or not self._writing[0].done():
            return
        (future, write, _), self._writing = self._writing, None
        if error := future.exception():
            self._journal[:0] = write.journal
            self._wants_snapshot |= write.snapshot is not None
            self._covered = self._view = self._steps_back = None
            self._report(_reason(error))
        else:
            self._finding_log.replace("state", [])

    def _report(self, reason: str) -> str:
        message = f"The state cannot be saved ({reason}), so a restart would lose recent events."
        mend = f"Check the disk and the free space of {self._store.path.name}."
        self._finding_log.replace("state", [Finding("state_not_saved", message, mend)])
        return reason


def _reason(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _contents(view: View) -> Events:
    return Events(Batch(view.all_readings(), view.reports()), view.network)


def _count(journal: list[Events | ClockStep]) -> int:
    batches = (entry.batch for entry in journal if isinstance(entry, Events))
    # In memory, a batch or a report costs as much as many readings.
    return sum(len(batch.readings) + 16 * (1 + len(batch.reports)) for batch in batches)
