"""Every device's current score, updated only where something has changed.

Ageing is taken at the start of each minute here: recomputing it for every device every second
would be nearly all the work, for a change of a few parts in a million. Rows are always exact.
"""

import math

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.failure.model import Selection
from riskcore.failure.stress import Stress
from riskcore.levels import Thresholds
from riskcore.scoring import Scorer
from riskcore.times import MINUTE_S
from stream.engine.state.conditions import Changes

# Large arrays are scored in blocks that stay in the processor's cache.
_BLOCK = 32_768
_SAMPLE_EVERY = 61


class Scores:
    """Arrays of each device's probability, risk and level."""

    def __init__(self, scorer: Scorer, stress: Stress, owned: Flags) -> None:
        size = scorer.network.size
        self._scorer, self._stress, self.owned = scorer, stress, owned
        self.ages = bool(np.isfinite(scorer.network.devices.commissioned_s).any())
        self._minute_s = math.nan
        self._effect, self._cell = self._weather_effect(), stress.cell
        self.ageing = np.zeros(size)
        self.scored = np.zeros(size, dtype=np.bool_)
        self.probability = np.zeros(size)
        self.risk = np.zeros(size)
        # What levels and risk alerts are judged on. Usually these are the arrays above.
        self.level_ageing = np.zeros(size) if scorer.borrows_levels else self.ageing
        self.level_risk = np.zeros(size) if scorer.borrows_levels else self.risk
        self.level = np.zeros(size, dtype=np.int8)
        self.thresholds = Thresholds(math.inf, math.inf)
        self.revision = 0

    def invalidate(self) -> None:
        """Makes the next update score every device."""
        self._minute_s = math.nan

    def update(self, time_s: float, changes: Changes) -> Ints | None:
        """Rescores the devices that the changes touch. Returns them; None is all."""
        size, devices = len(self.risk), changes.devices
        minute_s = time_s // MINUTE_S * MINUTE_S
        aged = math.isnan(self._minute_s) or (self.ages and minute_s != self._minute_s)
        if changes.weather:
            devices = [*devices, self._weather_changed()]
        if aged or sum(map(len, devices)) > size // 4:
            self._minute_s = minute_s
            self.thresholds = self._scorer.thresholds(time_s)
            for start in range(0, size, _BLOCK):
                block = slice(start, start + _BLOCK)
                if aged:
                    self._age(block)
                self._score(block)
            self.revision += 1
            return None
        changed = np.concatenate(devices) if devices else np.empty(0, dtype=np.int64)
        if len(changed) or changes.switching:
            self._score(changed)
            self.revision += 1
        return changed

    def top(self, limit: int | None, among: Flags | None = None) -> Ints:
        """The scored devices of highest risk, in no order; by id among equals at the cut."""
        eligible = self.scored if among is None else self.scored & among
        if among is None and limit and len(sample := self.risk[::_SAMPLE_EVERY]) > limit:
            # The whole has at least as many devices above a value as any sample of it.
            floor = np.partition(sample, -limit)[-limit]
            eligible = self.risk >= floor if floor > 0 else eligible
        return self._highest(self.risk, np.flatnonzero(eligible), limit)

    def top_by_loss(self, limit: int | None, among: Flags | None = None) -> Ints:
        """Like `top`, by expected customer-minutes."""
        loss = self._scorer.outage.indicators.expected_loss(self.probability).customer_minutes
        eligible = self.scored if among is None else self.scored & among
        return self._highest(loss, np.flatnonzero(eligible), limit)

    def _highest(self, by_device: Floats, devices: Ints, limit: int | None) -> Ints:
        if limit is None or limit >= len(devices):
            return devices
        if limit <= 0:
            return devices[:0]
        values = by_device[devices]
        cut = np.partition(values, -limit)[-limit]
        above, equal = devices[values > cut], devices[values == cut]
        room = limit - len(above)
        first = np.argpartition(self._scorer.network.id_rank[equal], room - 1)[:room]
        return np.concatenate([above, equal[first]])

    def _age(self, block: slice) -> None:
        self.ageing[block] = self._scorer.failure.ageing_term(self._minute_s, block)
        if self._scorer.borrows_levels:
            self.level_ageing[block] = self._scorer.level_model.ageing_term(self._minute_s, block)

    def _score(self, which: Selection) -> None:
        failure, outage = self._scorer.failure, self._scorer.outage
        scored = outage.indicators.scored[which] & self.owned[which]
        probability = failure.probability(failure.total(self.ageing[which], self._stress, which))
        probability[~scored] = 0.0
        risk = probability * outage.impact[which]
        self.scored[which], self.probability[which], self.risk[which] = scored, probability, risk
        if self._scorer.borrows_levels:
            model = self._scorer.level_model
            total = model.total(self.level_ageing[which], self._stress, which)
            self.level_risk[which] = risk = model.probability(total) * scored * outage.impact[which]
        self.level[which] = self.thresholds.level(risk)

    def _weather_effect(self) -> Floats:
        models = dict.fromkeys([self._scorer.failure, self._scorer.level_model])
        weather = self._stress.weather
        return np.stack([each for model in models for each in model.severities(weather).values()])

    def _weather_changed(self) -> Ints:
        """The devices on which the weather has another effect than when this was last called."""
        before, old_cell = self._effect, self._cell
        self._effect, self._cell = after, cell = self._weather_effect(), self._stress.cell
        if cell is old_cell:
            differs = (before != after).any(axis=0)
            return np.flatnonzero(differs[cell] if differs.any() else differs)
        kinds = np.unique(np.hstack([before, after]), axis=1, return_inverse=True)[1].ravel()
        old_kind, kind = np.split(kinds, [before.shape[1]])
        return np.flatnonzero(old_kind[old_cell] != kind[cell])
