"""Outage states: all those up to an order, and a stratified sample of the rest."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.errors import InputError, Problem
from riskcore.planning.composite.adequacy import LoadCurve
from riskcore.planning.composite.system import Down, System
from riskcore.times import HOURS_PER_YEAR

MOST_STATES = 1_000_000
ENUMERATED = -1
_MOST_STRATA = 100
_MOST_STEPS = 4000
_MOST_TABLE_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class States:
    """The enumerated and the sampled states, a row each."""

    down: list[Down]
    probability: Floats  # of a sampled state: the share of all time that it stands for
    stratum: Ints
    repairs: Floats  # a year: the rate of leaving the state by a repair
    failures: Floats  # and by a further failure
    remainder: float  # the probability of the states beyond the order

    def standard_error(self, weighted: Floats) -> float:
        """Of the sum of `weighted`, which holds a figure times the probability for each state."""
        sampled = self.stratum != ENUMERATED
        stratum, values = self.stratum[sampled], weighted[sampled]
        counts = np.bincount(stratum)
        spread = values - (np.bincount(stratum, values) / counts)[stratum]
        return math.sqrt((np.bincount(stratum, spread**2) * counts / (counts - 1)).sum())


def check_state_count(system: System, order: int) -> None:
    count = sum(math.comb(len(system.components), out) for out in range(order + 1))
    if count > MOST_STATES:
        message = f"Order {order} gives {count:,} states, and the limit is {MOST_STATES:,}"
        raise InputError(Problem(message, "Lower it: the rest is sampled", field="order"))


def list_states(system: System, curve: LoadCurve, order: int, samples: int, seed: int) -> States:
    check_state_count(system, order)
    components = system.components
    out = np.array([component.unavailability for component in components])
    down = [s for count in range(order + 1) for s in combinations(range(len(out)), count)]

    def totals(values: Floats) -> Floats:
        listed = values.tolist()
        return np.array([sum(listed[component] for component in state) for state in down], float)

    probability = np.exp(np.log1p(-out).sum() + totals(np.log(out / (1 - out))))
    stratum = np.full(len(down), ENUMERATED)
    rest = _Remainder(system, order + 1)
    if samples and rest.chance.any():
        drawn, weights, strata = rest.sample(curve, samples, np.random.default_rng(seed))
        down += drawn
        probability, stratum = np.append(probability, weights), np.append(stratum, strata)
    rates = np.array([component.failure_rate for component in components])
    repairs = totals(np.array([HOURS_PER_YEAR / component.repair_h for component in components]))
    failures = (rates.sum() - totals(rates)).clip(min=0.0)
    return States(down, probability, stratum, repairs, failures, float(rest.chance.sum()))


class _Remainder:
    """The states with at least `least` outages, in strata by the capacity that they lose.

    Lost capacity explains most shedding and its distribution is known exactly, so the sample is
    left to estimate only what the network adds.
    """

    def __init__(self, system: System, least: int) -> None:
        self.system, self.least = system, least
        capacity_mw = np.array([component.capacity_mw for component in system.components])
        tables = (least + 1) * max(int(np.count_nonzero(capacity_mw)), 1)
        most_steps = max(min(_MOST_STEPS, _MOST_TABLE_CELLS // tables), 1)
        total_mw = float(capacity_mw.sum()) or 1.0
        self.step_mw = 1.0 if 100 <= total_mw <= most_steps else total_mw / most_steps
        self.steps = np.rint(capacity_mw / self.step_mw).astype(np.int64)
        self.order = np.argsort(-self.steps, kind="stable").tolist()
        # tails[i][c, m]: the chance that, from the ith on, c or more are out and m steps are lost.
        self.tails = [np.eye(least + 1, 1)]
        one_fewer = np.maximum(np.arange(least + 1) - 1, 0)
        for component in reversed(self.order):
            out, tail = system.components[component].unavailability, self.tails[-1]
            padding = np.zeros((least + 1, self.steps[component]))
            self.tails.append(
                np.hstack([tail, padding]) * (1 - out) + np.hstack([padding, tail[one_fewer]]) * out
            )
        self.tails.reverse()
        self.chance = self.tails[0][least]

    def sample(
        self, curve: LoadCurve, samples: int, random: np.random.Generator
    ) -> tuple[list[Down], Floats, Ints]:
        losses = np.flatnonzero(self.chance)
        chance, peak_mw = self.chance[losses], self.system.case.demand_mw.sum()
        short, lack = curve.shortfall((self.system.capacity_mw - losses * self.step_mw) / peak_mw)
        # Half of the effort follows probability, and half the shortage of generation.
        measures = chance, chance, chance * short, chance * lack
        effort = np.sum([m / m.sum() for m in measures if m.sum() > 0], axis=0)
        effort /= effort.sum()
        count = min(max(samples // 20, 1), _MOST_STRATA)
        band = np.minimum((np.cumsum(effort) - effort) * count, count - 1).astype(np.int64)
        stratum = np.unique(2 * band + (short > 0), return_inverse=True)[1]
        shares = np.bincount(stratum, effort)
        spare = samples - 2 * len(shares)
        sizes = 2 + np.diff(np.rint(np.cumsum(shares) * spare), prepend=0).astype(np.int64)
        totals = np.bincount(stratum, chance)
        lost = [
            random.choice(losses[stratum == h], size, p=chance[stratum == h] / totals[h])
            for h, size in enumerate(sizes)
        ]
        strata = np.repeat(np.arange(len(sizes)), sizes)
        return self._draw(np.concatenate(lost), random), (totals / sizes)[strata], strata

    def _draw(self, lost: Ints, random: np.random.Generator) -> list[Down]:
        """A state for each loss, deciding one component at a time given what is still to lose."""
        needed = np.full(len(lost), self.least)
        states: list[list[int]] = [[] for _ in lost]
        for component, whole, tail in zip(self.order, self.tails, self.tails[1:], strict=False):
            left, fewer = lost - self.steps[component], np.maximum(needed - 1, 0)
            possible = (left >= 0) & (left < tail.shape[1])
            if_out = tail[fewer, left * possible] * possible
            if_out *= self.system.components[component].unavailability
            fails = random.random(len(lost)) < if_out / whole[needed, lost]
            lost, needed = np.where(fails, left, lost), np.where(fails, fewer, needed)
            for state in np.flatnonzero(fails).tolist():
                states[state].append(component)
        return [tuple(sorted(state)) for state in states]
