"""Schemes 2 and 3: the switching that relieves the grid with the least load, or the least cost."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.planning.composite.system import Grid, Shedder, Shedding

LEAST_LOAD, LEAST_COST = 2, 3
# Past this many combinations, only the best of each band of size is kept.
_EXACT_UP_TO = 4096
_BANDS = {LEAST_LOAD: 2048, LEAST_COST: 512}
_TRIES = 4


class Group(NamedTuple):
    """Operations of which one is taken, at peak load, from nothing up to everything."""

    bus: int
    mw: Floats
    cost: Floats  # an hour


class Plan(NamedTuple):
    """One operation for each group. Its figures are at peak load, so scale them by the level."""

    choice: Ints  # an operation for each group
    mw: Floats  # by bus
    cost: float
    margin: float = 0.0  # as widened
    repaired: bool = False  # the best of its size broke a limit, so it may not be the optimum


class _Combinations(NamedTuple):
    """Combinations of some groups' operations."""

    groups: Ints
    choices: Ints  # by combination and group
    mw: Floats
    mvar: Floats
    penalty: Floats


class SwitchingOptimiser:
    """Chooses the switching plans. `mvar_per_mw` is by bus, and zero under DC flow."""

    def __init__(
        self, groups: Sequence[Group], shedder: Shedder, mvar_per_mw: Floats, margin: float
    ) -> None:
        self.groups, self._shedder = groups, shedder
        self._mvar_per_mw, self._margin = mvar_per_mw, margin
        self._bus = np.array([group.bus for group in groups])
        self._last = np.array([len(group.mw) - 1 for group in groups])
        self.first_operation = np.cumsum(self._last + 1) - self._last - 1
        self._mw = np.concatenate([group.mw for group in groups])
        self._cost = np.concatenate([group.cost for group in groups])
        self.everything = self._plan(self._last)
        self._table = lru_cache(maxsize=512)(self._combine)

    def choose(self, grid: Grid, level: float, ideal: Shedding) -> tuple[Plan, Plan] | None:
        """The plans of schemes 2 and 3, each checked on the grid. None if there is none."""
        dead = self._plan(self._last * ~grid.live[self._bus])
        plans = [
            plan
            for scheme in (LEAST_LOAD, LEAST_COST)
            for plan in self._feasible(grid, level, ideal, dead, scheme)
        ]
        if not plans:
            return None
        margin = min(plan.margin for plan in plans)
        near = [plan for plan in plans if plan.margin == margin]
        return (
            min(near, key=lambda plan: round(float(plan.mw.sum()), 6)),
            min(near, key=lambda plan: plan.cost),
        )

    def _feasible(
        self, grid: Grid, level: float, ideal: Shedding, dead: Plan, scheme: int
    ) -> list[Plan]:
        target = ideal.mw / level
        buses = tuple(np.flatnonzero(ideal.helpful & grid.live).tolist())
        floor_mw, plans = float(target.sum()) - self._shedder.tolerance_mw / 2, []
        for attempt in range(_TRIES):
            plan = self._best(dead, buses, scheme, floor_mw, target)
            more_mw = self._shedder.least_mw(grid, self._served(plan, level))
            if more_mw == 0:
                plans.append(plan._replace(repaired=attempt > 0))
                if not attempt or plan.margin == self._margin:
                    return plans
            if not more_mw:
                break
            floor_mw = float(plan.mw.sum()) + more_mw / level
        if rounded := self._bus_by_bus(grid, level, ideal, dead, scheme):
            margin = self._widened(rounded.mw.sum(), rounded.mw @ self._mvar_per_mw, target)
            plans.append(rounded._replace(margin=float(margin), repaired=True))
        return plans

    def _bus_by_bus(
        self, grid: Grid, level: float, ideal: Shedding, plan: Plan, scheme: int
    ) -> Plan | None:
        """For local limits: round up the bus that must shed most, and solve for the rest."""
        more_mw = ideal.mw * grid.live
        for _ in range(4 * len(more_mw) + 20):
            if more_mw.any():
                bus = int(more_mw.round(4).argmax() if more_mw.max() > 1e-4 else more_mw.argmax())
                target = plan.mw * (np.arange(len(more_mw)) == bus)
                target[bus] += more_mw[bus] / level
                others = self._plan(plan.choice * (self._bus != bus))
                floor_mw = max(target[bus] - 1e-5, plan.mw[bus] + 1e-7)
                own = self._best(self._plan(0 * plan.choice), (bus,), scheme, floor_mw, target)
                plan = self._plan(others.choice + own.choice)
            if (shedding := self._shedder.shed(grid, self._served(plan, level))) is None:
                return None
            if not (more_mw := shedding.mw).any():
                return plan
        return None

    def _best(
        self, fixed: Plan, buses: tuple[int, ...], scheme: int, floor_mw: float, target: Floats
    ) -> Plan:
        """The best plan that adds shedding at `buses` to `fixed` and reaches `floor_mw`."""
        fixed_mw, fixed_mvar = float(fixed.mw.sum()), float(fixed.mw @ self._mvar_per_mw)
        total_mw, all_mw = float(target.sum()), float(self.everything.mw[list(buses)].sum())
        needed_mw = min(floor_mw - fixed_mw, all_mw - 1e-7)
        reach_mw = max(needed_mw, total_mw * (1 + self._margin) - fixed_mw, 1e-3)
        while True:
            power = math.ceil(math.log2(min(reach_mw, all_mw + 1e-3)))
            table = self._table(buses, scheme, power)
            margins = self._widened(table.mw + fixed_mw, table.mvar + fixed_mvar, target)
            margins[table.mw < needed_mw] = np.inf
            margin = float(margins.min())
            if total_mw * (1 + margin) - fixed_mw <= 2.0**power or 2.0**power >= all_mw + 1e-3:
                break
            reach_mw = 2.0 ** (power + 1)
        near = np.flatnonzero(margins == margin)
        if scheme == LEAST_LOAD:
            near = near[table.mw[near] < table.mw[near].min() + 1e-9]
        choice = fixed.choice.copy()
        choice[table.groups] = table.choices[near[table.penalty[near].argmin()]]
        return self._plan(choice)._replace(margin=margin)

    def _widened(self, mw: Floats, mvar: Floats, target: Floats) -> Floats:
        """The least whole multiple of the margin that holds each amount."""
        gap = np.abs(mw / target.sum() - 1)
        if (target_mvar := abs(target @ self._mvar_per_mw)) > 1e-3:
            gap = np.maximum(gap, np.abs(np.abs(mvar) / target_mvar - 1))
        margins: Floats = np.maximum(np.ceil(gap / self._margin - 1e-5), 1) * self._margin
        return margins

    def _combine(self, buses: tuple[int, ...], scheme: int, power: int) -> _Combinations:
        """A multiple-choice knapsack, for every size up to 2 ** power megawatts."""
        most_mw, groups = 2.0**power, np.flatnonzero(np.isin(self._bus, buses))
        mw, mvar, penalty = np.zeros((3, 1))
        choices = np.zeros((1, 0), dtype=np.int64)
        for group in map(self.groups.__getitem__, groups.tolist()):
            # Scheme 2 ignores cost: of equal amounts it takes the most evenly spread.
            own = group.cost if scheme == LEAST_COST else group.mw**2 / group.mw[-1]
            bands = _BANDS[scheme]
            options = _kept(group.mw, own, most_mw, bands, _EXACT_UP_TO if len(mw) == 1 else 256)
            sizes = np.add.outer(mw, group.mw[options]).ravel()
            penalties = np.add.outer(penalty, own[options]).ravel()
            kept = _kept(sizes, penalties, most_mw, bands, _EXACT_UP_TO)
            earlier, option = kept // len(options), options[kept % len(options)]
            mw, penalty = sizes[kept], penalties[kept]
            mvar = mvar[earlier] + group.mw[option] * self._mvar_per_mw[group.bus]
            choices = np.column_stack([choices[earlier], option])
        return _Combinations(groups, choices, mw, mvar, penalty)

    def _plan(self, choice: Ints) -> Plan:
        taken = self.first_operation + choice
        mw = np.bincount(self._bus, self._mw[taken], len(self._mvar_per_mw)).astype(np.float64)
        return Plan(choice, mw, float(self._cost[taken].sum()))

    def _served(self, plan: Plan, level: float) -> Floats:
        whole_mw = self.everything.mw
        served: Floats = level * (1 - plan.mw / np.where(whole_mw > 0, whole_mw, 1.0)).clip(min=0.0)
        return served


def _kept(mw: Floats, penalty: Floats, most_mw: float, bands: int, exact_up_to: int) -> Ints:
    """All that fit, if few; else the smallest, the largest and the best of each band."""
    fits = np.flatnonzero(mw <= most_mw)
    if len(fits) <= exact_up_to:
        return fits
    mw, penalty = mw[fits], penalty[fits]
    band = np.ceil(mw * (bands / most_mw)).astype(np.int64)
    best, first = np.full(bands + 2, np.inf), np.full(bands + 2, len(fits))
    np.minimum.at(best, band, penalty)
    winners = np.flatnonzero(penalty == best[band])
    np.minimum.at(first, band[winners], winners)
    kept: Ints = fits[np.union1d(first[first < len(fits)], [mw.argmax()])]
    return kept
