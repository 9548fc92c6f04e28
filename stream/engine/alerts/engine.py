"""Raises, escalates and clears alerts as the scores move.

Alerts are judged only on whole seconds at which a condition has changed, a delay has ended or a
UTC day has begun. Those times follow from the events alone, so a replay and a live worker agree
however often each one scores.
"""

import math
from collections.abc import Callable

import numpy as np

from riskcore import hazards
from riskcore.arrays import Codes, Flags, Floats, Ints
from riskcore.failure.model import ALL, sum_of
from riskcore.failure.stress import Stress
from riskcore.levels import Thresholds
from riskcore.restoration.interruption import Off
from riskcore.scoring import Scorer
from riskcore.times import DAY_S
from stream.engine.alerts import rows
from stream.engine.alerts.latches import Latches, Limits
from stream.engine.alerts.rows import (
    FAULT,
    OVERLOAD,
    RISK,
    TYPES,
    AlertEvents,
    AlertFacts,
    AlertState,
)
from stream.engine.scores import Scores
from stream.engine.state.conditions import Conditions
from stream.engine.state.faults import Episode
from stream.settings import AlertRules

_MOST_UNSEEN_PARTS = 64
_BLOCK = 1 << 15


def _rank(types: Ints, levels: Codes) -> Ints:
    """By level. At each level, what has happened comes before what may."""
    rank: Ints = 2 * levels.astype(np.int64) + (types == FAULT)
    return rank


class Alerts:
    """The open alerts of every device. The monitor and its view describe the methods."""

    def __init__(
        self, scorer: Scorer, conditions: Conditions, scores: Scores, rules: AlertRules
    ) -> None:
        self._scorer, self._conditions, self._scores, self._rules = (
            scorer,
            conditions,
            scores,
            rules,
        )
        self._network = network = scorer.network
        self._latches = Latches(len(TYPES), network.size)
        self._since_s = np.zeros((len(TYPES), network.size))
        self._open = np.zeros((len(TYPES), 3, len(network.feeders.names)), dtype=np.int64)
        self._unseen: list[Ints] | None = None  # rescored since the last judging; None is all
        self._wanted = True
        self._next_day_s = math.inf
        self._limits: tuple[Thresholds, Limits] | None = None
        self._frozen: list[tuple[float, Flags]] = []
        self.revision = 0
        self.listeners: list[Callable[[AlertEvents], None]] = []

    @property
    def next_due_s(self) -> float:
        """When `judge` next has work, if nothing else changes; -inf if it has now."""
        thaws_s = (until_s for until_s, _ in self._frozen)
        due_s = min(self._latches.next_due_s, self._next_day_s, *thaws_s)
        return -math.inf if self._wanted else due_s

    def notice(self, rescored: Ints | None, conditions_changed: bool) -> None:
        self._wanted |= conditions_changed
        if rescored is None or len(self._unseen or ()) > _MOST_UNSEEN_PARTS:
            self._unseen = None
        elif self._unseen is not None and len(rescored):
            self._unseen.append(rescored)

    def judge(self) -> None:
        now_s = self._conditions.now_s
        if now_s % 1 or now_s < self.next_due_s:
            return
        limits = self._current_limits()
        devices = self._candidates(now_s, limits)
        self._unseen, self._wanted = [], False
        if self._scores.ages:
            self._next_day_s = (now_s // DAY_S + 1) * DAY_S
        if not len(devices):
            return
        self.revision += 1
        before = self._latches.levels(devices)
        load_ratio = self._conditions.stress.load_ratio[devices]
        if estimates := self._conditions.estimates:
            load_ratio[estimates.raises_no_overload(devices)] = 0.0
        fault_level = self._conditions.interruptions.alert_level[devices]
        values = np.stack([self._scores.level_risk[devices], load_ratio, fault_level])
        scored = self._scores.scored[devices]
        watched = np.stack([scored, scored, self._scores.owned[devices]])
        self._latches.update(now_s, devices, values, watched, limits)
        after = self._latches.levels(devices)
        types, items = np.nonzero(before != after)
        if len(items):
            # By rank, then by risk: its logarithm stays within 750 of 0.
            urgency = 2000.0 * _rank(types, after[types, items]) + np.log(
                values[RISK, items] + 1e-300
            )
            order = np.argsort(-urgency, kind="stable")
            types, items = types[order], items[order]
            self._announce(devices[items], types, before[types, items], after[types, items], limits)

    def counts(self) -> Ints:
        counts: Ints = self._open.sum(axis=2)
        dead = np.flatnonzero(self._latches.engaged & ~self._scores.scored)
        for type_, levels in enumerate(self._latches.levels(dead)[:FAULT]):
            counts[type_] -= np.bincount(levels, minlength=3)
        return counts[:, 1:]

    def feeder_levels(self) -> Ints:
        return np.where(self._open[:, 2] > 0, 2, self._open[:, 1] > 0)

    def open(self, limit: int | None = None, among: Flags | None = None) -> AlertFacts:
        engaged = self._latches.engaged
        devices = np.flatnonzero(engaged if among is None else engaged & among)
        levels = self._latches.levels(devices)
        levels[:FAULT] *= self._scores.scored[devices]  # a dead device can no longer fail
        types, items = np.nonzero(levels)
        devices, levels = devices[items], levels[types, items]
        risk = self._scores.risk[devices]
        for item in np.flatnonzero(types == FAULT).tolist():
            risk[item] = self._off(devices[item]).customers
        if limit is not None and len(devices) > limit > 0:
            urgency = _rank(types, levels) + risk / (2 * risk.max() + 1e-300)
            near = urgency >= np.partition(urgency, -limit)[-limit]
            devices, types, levels, risk = devices[near], types[near], levels[near], risk[near]
        order = np.lexsort((self._network.id_rank[devices], -risk, -_rank(types, levels)))[:limit]
        return self._facts(devices[order], types[order], levels[order])

    def state(self, among: Flags) -> AlertState:
        latches = self._latches
        sent_ahead = latches.sent_until_s > self._conditions.now_s
        devices = np.flatnonzero((latches.engaged | sent_ahead) & among)
        by_device = latches.high, latches.active, latches.flipped_s, self._since_s
        return AlertState._make(
            [
                devices,
                *(array.take(devices, axis=-1) for array in (*by_device, latches.sent_until_s)),
            ]
        )

    def restore(self, state: AlertState) -> None:
        devices = state.devices
        self._count(devices, -1)
        self._latches.put(devices, state.high, state.active, state.flipped_s)
        self._since_s[:, devices] = state.since_s
        self._latches.sent_until_s[devices] = state.sent_until_s
        self._count(devices, +1)
        self.notice(None, True)

    def adopt(self, devices: Ints, type_: int, levels: Ints, since_s: Floats, at_s: Floats) -> None:
        latches = self._latches
        self._count(devices, -1)
        active = np.stack([levels >= 1, levels >= 2])
        flipped_s, high = latches.flipped_s[type_], latches.high[type_][:, devices]
        # An event about one threshold leaves a delay that was running for the other as it is.
        limits = self._current_limits()
        delay_s = np.where(high, limits.on_delay_s[type_], limits.off_delay_s[type_])
        due_s = flipped_s[:, devices] + delay_s
        runs_on = (latches.active[type_][:, devices] == active) & (due_s > at_s)
        restarts, from_s = (high != active) & ~runs_on, np.maximum(at_s, self._conditions.now_s)
        flipped_s[:, devices] = np.where(restarts, from_s, flipped_s[:, devices])
        latches.active[type_][:, devices] = active
        latches.engaged[devices] = True
        latches.sent_until_s[devices] = np.maximum(latches.sent_until_s[devices], at_s)
        self._since_s[type_, devices] = since_s
        self._count(devices, +1)
        self.notice(None, True)

    def open_since_s(self, devices: Ints) -> Floats:
        return np.where(self._latches.levels(devices) > 0, self._since_s[:, devices], np.nan)

    def rewind(self) -> None:
        """After the clock has gone back: open alerts stay, and running delays start again."""
        latches, now_s = self._latches, self._conditions.now_s
        np.minimum(latches.flipped_s, now_s, out=latches.flipped_s)
        np.minimum(latches.sent_until_s, now_s, out=latches.sent_until_s)
        self._frozen, self.revision = [], self.revision + 1
        self.notice(None, True)

    def freeze(self, among: Flags, until_s: float) -> None:
        self._frozen.append((until_s, among))

    def frozen_until_s(self, device: int) -> float:
        return max((at_s for at_s, among in self._frozen if among[device]), default=-math.inf)

    def _count(self, devices: Ints, change: int) -> None:
        levels, feeders = self._latches.levels(devices), self._network.feeders.codes[devices]
        for type_ in range(len(TYPES)):
            np.add.at(self._open[type_], (levels[type_], feeders), change)

    def _current_limits(self) -> Limits:
        thresholds, rules = self._scores.thresholds, self._rules
        if self._limits is None or self._limits[0] != thresholds:
            overload = rules.overload_warning_ratio, rules.overload_critical_ratio
            # A fault's value is its level, and has neither deadband nor delay.
            on = np.array([thresholds, overload, (1, 2)])
            kept = 1 - np.array([[rules.deadband], [rules.overload_deadband], [0]])
            on_delay_s = rules.on_delay_s, rules.overload_on_delay_s, 0
            off_delay_s = rules.off_delay_s, rules.off_delay_s, 0
            limits = Limits(on[..., None], (on * kept)[..., None], on_delay_s, off_delay_s)
            self._limits = thresholds, limits
        return self._limits[1]

    def _candidates(self, now_s: float, limits: Limits) -> Ints:
        """The devices whose latches could move."""
        if any(until_s <= now_s for until_s, _ in self._frozen):
            self._frozen = [frozen for frozen in self._frozen if frozen[0] > now_s]
            self._unseen = None
        pending = self._latches.take_pending(now_s)
        which = slice(None) if self._unseen is None else np.concatenate([pending, *self._unseen])
        near_limit = (
            self._latches.engaged[which]
            | (self._scores.level_risk[which] >= limits.on[RISK, 0])
            | (self._conditions.stress.load_ratio[which] >= limits.on[OVERLOAD, 0])
            | (self._conditions.interruptions.alert_level[which] > 0)
        )
        for _, among in self._frozen:
            near_limit &= ~among[which]
        if isinstance(which, slice):
            return np.flatnonzero(near_limit)
        devices = np.sort(which[near_limit])
        distinct: Ints = devices[np.diff(devices, prepend=-1) > 0]
        return distinct

    def _announce(
        self, devices: Ints, types: Ints, before: Codes, after: Codes, limits: Limits
    ) -> None:
        raised = before == 0
        self._since_s[types[raised], devices[raised]] = self._conditions.now_s
        feeders, worst_before = self._network.feeders.codes[devices], self.feeder_levels()
        for levels, change in ((before, -1), (after, 1)):
            cells = (types * 3 + levels) * self._open.shape[2] + feeders
            np.add.at(self._open.reshape(-1), cells, change)
        telling = np.flatnonzero((self.feeder_levels() != worst_before)[types, feeders])
        notify = np.zeros(len(devices), dtype=np.bool_)
        first = np.full(self._open.shape[2], len(devices))
        np.minimum.at(first, feeders[telling], telling)
        notify[first[first < len(devices)]] = True

        action = np.select(
            [raised, after > before, after > 0],
            [rows.RAISE, rows.ESCALATE, rows.DOWNGRADE],
            rows.CLEAR,
        )
        reason = np.full(len(devices), rows.NO_REASON)
        if len(fell := np.flatnonzero(after < before)):
            still_high = self._but_for_expiry(devices[fell], types[fell])
            reason[fell] = np.select(
                [
                    ~self._scores.scored[devices[fell]],
                    still_high >= limits.off[types[fell], after[fell], 0],
                ],
                [rows.NOT_SCORED, rows.DATA_EXPIRED],
                rows.RECOVERED,
            )
            for item in fell[types[fell] == FAULT].tolist():
                episode = self._episode(devices[item])
                now_s = self._conditions.now_s
                has_lapsed = episode is None or (episode.lapses and episode.until_s <= now_s)
                reason[item] = rows.DATA_EXPIRED if has_lapsed else rows.RECOVERED
        events = AlertEvents(self._facts(devices, types, after), action, reason, notify)
        for listener in self.listeners:
            listener(events)

    def _but_for_expiry(self, devices: Ints, types: Ints) -> Floats:
        """The watched values, had nothing expired since each alert was raised."""
        conditions, failure = self._conditions, self._scorer.level_model
        weather, stress = conditions.weather, conditions.stress
        since_s = np.minimum(self._since_s[types, devices], conditions.now_s)
        load_ratio = np.zeros(self._network.size)
        load_ratio[devices] = last_ratio = self._last_load_ratio(devices, since_s)
        unexpired = weather.but_for_expiry(devices, since_s, conditions.now_s)
        last = Stress(load_ratio, stress.works, unexpired, stress.cell)
        total = sum_of(failure.terms(self._scores.level_ageing[devices], last, devices, cell=ALL))
        risk = failure.probability(total) * self._scorer.outage.impact[devices]
        return np.where(types == RISK, risk, last_ratio)

    def _last_load_ratio(self, devices: Ints, since_s: Floats) -> Floats:
        held = self._conditions.loading.at(since_s, devices)
        if not (estimates := self._conditions.estimates):
            return np.abs(held.value)
        # An alert falls one off delay after its value did.
        before_s = self._conditions.now_s - self._rules.off_delay_s - 1
        estimated = estimates.but_for_expiry(devices, since_s, before_s)
        return np.where(np.isfinite(held.time_s), np.abs(held.value), estimated)

    def _episode(self, device: int) -> Episode | None:
        return self._conditions.faults.episodes.get(self._network.devices.ids[device])

    def _off(self, device: int) -> Off:
        return self._conditions.interruptions.off.get(device, Off(0, 0))

    def _facts(self, devices: Ints, types: Ints, levels: Codes) -> AlertFacts:
        conditions, failure, outage = self._conditions, self._scorer.failure, self._scorer.outage
        now_s, stress, loading = conditions.now_s, conditions.stress, conditions.loading
        probability, cause = np.empty(len(devices)), np.empty(len(devices), dtype=np.int8)
        for start in range(0, len(devices), _BLOCK):
            part = slice(start, start + _BLOCK)
            terms = failure.terms(self._scores.ageing[devices[part]], stress, devices[part])
            probability[part] = failure.probability(sum_of(terms))
            if self._scorer.borrows_levels:  # the score's largest term is ageing even in a storm
                ageing = self._scores.level_ageing[devices[part]]
                terms = self._scorer.level_model.terms(ageing, stress, devices[part])
            cause[part] = np.argmax([terms[name] for name in hazards.CAUSE_NAMES], axis=0)
        probability *= self._scores.scored[devices]
        cause[types == OVERLOAD] = hazards.CAUSES.index(hazards.OVERLOAD)
        customers = outage.indicators.customers_interrupted[devices]
        critical_customers = outage.indicators.critical_customers_interrupted[devices]
        for item in np.flatnonzero(types == FAULT).tolist():
            episode = self._episode(devices[item])
            cause[item] = hazards.OUTAGE_CAUSES.index(episode.cause if episode else "unknown")
            customers[item], critical_customers[item] = self._off(devices[item])
        estimated = conditions.is_estimated(devices)
        known = loading.has_reading(devices) | estimated
        return AlertFacts(
            network=self._network,
            time_s=now_s,
            device=devices,
            type=types,
            level=levels,
            since_s=self._since_s[types, devices],
            risk=probability * outage.impact[devices],
            probability=probability,
            load_ratio=np.where(known, stress.load_ratio[devices], np.nan),
            estimated=estimated,
            cause=cause,
            customers=customers,
            critical_customers=critical_customers,
        )
