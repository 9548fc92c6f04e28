"""Risk as a function of the network, its settings and the latest events.

The demo, a replay and a Kafka worker all drive this one object. Only the source of events, the
clock and the readers of the result differ.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from msgspec.structs import replace

from riskcore.arrays import Codes, Flags, Floats, Ints
from riskcore.network.model import Network
from riskcore.scoring import Scorer
from stream.engine.alerts.engine import Alerts
from stream.engine.alerts.rows import AlertEvents, AlertState
from stream.engine.scores import Scores
from stream.engine.state.conditions import Changes, Conditions
from stream.engine.state.orphans import zone_sizes
from stream.engine.stored import StoredAlerts
from stream.engine.view import View
from stream.events.batch import Batch, Patrol, Work, ZoneSizes
from stream.events.stored import StoredReadings
from stream.settings import service_settings

# Called after each scoring with the devices rescored, or None for all.
OnStep = Callable[[Ints | None], None]


class Monitor:
    """Holds the live state. Its methods are the only way to change that, and `view` reads it."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.settings = service_settings(network.settings)
        self._scorer = Scorer(network)
        _ = self._scorer.outage.regions, network.device_index  # now, rather than at the first event
        self.reset()

    def reset(self, owned_feeders: Flags | None = None) -> None:
        """Forgets every event, listener and the time. Then scores these feeders; all by default."""
        scorer, feeders = self._scorer, self.network.feeders
        if owned_feeders is None:
            owned_feeders = np.ones(len(feeders.names), dtype=np.bool_)
        scorer.outage.reset()
        self._conditions = conditions = Conditions(self.network, self.settings)
        self._scores = Scores(scorer, conditions.stress, owned_feeders[feeders.codes])
        self._alerts = Alerts(scorer, conditions, self._scores, self.settings.alerts)
        self.view = View(scorer, conditions, self._scores, self._alerts, owned_feeders)
        # By device: the alerts' revision when it was last rescored or had an alert event.
        self._touched_at = np.zeros(self.network.size, dtype=np.int64)
        self.on_alert_events(self._note_alert_events)

    @property
    def now_s(self) -> float:
        """-inf until the clock is first moved."""
        return self._conditions.now_s

    def zone_sizes(self) -> ZoneSizes:
        """For saved state. It is dated before every event."""
        return ZoneSizes(-math.inf, zone_sizes(self.network))

    def patrols(self) -> list[Patrol]:
        """For saved state, since the weather of a trip is soon replaced."""
        return list(self._conditions.interruptions.patrols.values())

    def offer(self, batch: Batch) -> None:
        """Takes events in any order. Each counts from the first move of the clock to its time."""
        self._conditions.offer(batch)

    def assume(self, batch: Batch) -> None:
        """Scores as if these events, which may be dated later, had happened. The clock stays."""
        reports = [
            replace(report, start_s=self.now_s)
            if isinstance(report, Work) and report.start_s == report.time_s
            else report
            for report in batch.reports
        ]
        if (estimates := self._conditions.estimates) and reports:
            self._conditions.offer(Batch(batch.readings), due_s=math.inf)
            self.jump(self.now_s)
            estimates.keep_demand()
        self._conditions.offer(Batch(batch.readings, reports), due_s=math.inf)
        self._conditions.weather.overrule_strikes(reports)
        self.jump(self.now_s)

    def drop_furthest(self, most_readings: int, most_reports: int) -> int:
        """Limits the events that are dated after now. Returns how many were dropped."""
        return self._conditions.waiting.drop_furthest(most_readings, most_reports)

    def rewind(self, time_s: float, *, redate: bool) -> None:
        """Goes back to an earlier time, after the clock has been wrong. Open alerts stay open.

        With `redate`, the events in force stay in force, even those that are dated after that time.
        """
        self._conditions.rewind(time_s, redate)
        self._score_afresh()

    def restore_dates(self, originals: Batch, from_s: float, to_s: float, time_s: float) -> None:
        """Goes on to `time_s`, and undoes the new dates of a `rewind` from `from_s` to `to_s`."""
        self._conditions.restore_dates(originals, from_s, to_s, time_s)
        # Running delays start again, since the hours of the step never passed.
        state = self._alerts.state(self.view.owned)
        self._alerts.restore(state._replace(flipped_s=np.full_like(state.flipped_s, time_s)))
        self._score_afresh()

    def _score_afresh(self) -> None:
        self._scorer.outage.reset()
        self._scores.invalidate()
        self._alerts.rewind()
        self.jump(self.now_s)

    def skip_to(self, time_s: float) -> Changes:
        """Moves the conditions on and does not score, for a caller that needs only those."""
        self._scores.invalidate()
        return self._move_to(time_s)

    def jump(self, time_s: float) -> Ints | None:
        """Moves the clock on and scores once. Returns the devices rescored; None is all."""
        changes = self._move_to(time_s)
        rescored = self._scores.update(self.now_s, changes)
        self._alerts.notice(rescored, bool(changes))
        self._touched_at[slice(None) if rescored is None else rescored] = self._alerts.revision
        return rescored

    def advance(self, time_s: float, on_step: OnStep | None = None) -> None:
        """Like `jump`, but stops to judge alerts at each whole second with a change."""
        while True:
            stop_s = min(self._next_stop_s(), time_s)
            changed = self.jump(stop_s)
            self._alerts.judge()
            if on_step:
                on_step(changed)
            if stop_s >= time_s:
                return

    @contextmanager
    def trial_switching(self, devices: Ints, states: Codes, closed_at_s: Floats) -> Iterator[Ints]:
        """Inside the block, the view has this switch state, with its impacts and indicators.

        Yields the devices whose outage differs. Scores and alerts do not change.
        """
        outage = self._scorer.outage
        before = outage.state[devices], outage.closed_at_s[devices]
        try:
            yield outage.switch(devices, states, closed_at_s)
        finally:
            outage.switch(devices, *before)

    def on_alert_events(self, listener: Callable[[AlertEvents], None]) -> None:
        self._alerts.listeners.append(listener)

    def alerts_touched_since(self, revision: int) -> Flags:
        """The devices whose alerts or delays judging may have changed since this revision."""
        return self._touched_at >= revision

    def _note_alert_events(self, events: AlertEvents) -> None:
        self._touched_at[events.facts.device] = self._alerts.revision - 1

    def restore_alerts(self, state: AlertState) -> None:
        """Continues these devices' alerts from a saved state."""
        self._alerts.restore(state)

    def adopt_alerts(
        self, devices: Ints, type_: int, levels: Ints, since_s: Floats, at_s: Floats
    ) -> None:
        """Continues from the last events that an earlier worker sent, one for each device."""
        self._alerts.adopt(devices, type_, levels, since_s, at_s)

    def freeze_alerts(self, among: Flags, until_s: float) -> None:
        """These devices' alerts were restored from a later time, so leave them until then."""
        self._alerts.freeze(among, until_s)

    def take_over(self, old: View) -> None:
        """Continues from the state of a monitor of another network or other settings."""
        if math.isfinite(old.now_s):
            self.jump(old.now_s)
        stored = StoredReadings.of(old.all_readings(), old.network)
        reports = [*old.reports(), *stored.missing(self.network)]
        self.offer(Batch(stored.resolve(self.network)[0], reports))
        alerts = StoredAlerts.of(old.alert_state(old.owned), old.network).resolve(self.network)
        self.restore_alerts(alerts.only(alerts.devices >= 0))

    def _next_stop_s(self) -> float:
        due_s = min(self._conditions.next_change_s, self._alerts.next_due_s)
        if self._conditions.has_changes:
            due_s = -math.inf
        stop_s = max(due_s, math.nextafter(self.now_s, math.inf))
        if math.isinf(self.now_s) and math.isinf(due_s):
            stop_s = self._conditions.next_change_s
        return float(math.ceil(stop_s)) if math.isfinite(stop_s) else math.inf

    def _move_to(self, time_s: float) -> Changes:
        network, switching = self.network, self._conditions.switching
        changes = self._conditions.move_to(time_s)
        if names := [name for name in changes.switching if name in network.device_index]:
            devices = network.rows_of(names)
            states = np.array([switching.state(name) for name in names], dtype=np.int8)
            closed_at_s = np.array(list(map(switching.closed_at_s, names)))
            changes.touch(self._scorer.outage.switch(devices, states, closed_at_s))
        # Before the estimates, so that a trip's suspects still have the load that they had.
        changes.touch(self._conditions.interruptions.update(self.now_s, names, self.view.hazard))
        if estimates := self._conditions.estimates:
            changes.touch(estimates.update(self.now_s, self._scorer.outage.feeding, switching))
        return changes
