"""What each outage state sheds, through the year's load levels."""

from collections.abc import Callable
from dataclasses import dataclass
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.planning.composite.adequacy import LoadCurve
from riskcore.planning.composite.schemes import Plan, SwitchingOptimiser
from riskcore.planning.composite.states import States
from riskcore.planning.composite.system import Down, Grid, Shedder, System

_BANDS = 3
_SECANT_STEPS = 6


class Band(NamedTuple):
    """Hours of similar load in which a state sheds."""

    time_share: float
    level: float
    continuous_mw: Floats
    plans: tuple[Plan, ...]  # of schemes 2 and 3, where they are studied

    def plan(self, scheme: int) -> Plan:
        return self.plans[scheme - 2]

    def mw(self, scheme: int) -> Floats:
        return self.continuous_mw if scheme == 1 else self.plan(scheme).mw * self.level


class Outcome(NamedTuple):
    """What one outage state sheds through the year."""

    bands: tuple[Band, ...] = ()
    onsets: int = 0  # times in a year that rising load would begin the shedding
    solved: bool = True

    @property
    def time_share(self) -> float:
        return sum(band.time_share for band in self.bands)


class _UnsolvedError(Exception):
    """The optimal power flow of a state found no solution."""

    pass


class PeakScreen:
    """Whether a grid carries the year's highest load. Studies of one case can share it."""

    def __init__(self, shedder: Shedder, curve: LoadCurve) -> None:
        self.shedder, self.curve = shedder, curve
        self.carried: dict[bytes, bool] = {}

    def carries(self, grid: Grid) -> bool:
        if (key := _digest(grid)) not in self.carried:
            served = np.full(len(grid.live), self.curve.levels[-1])
            self.carried[key] = self.shedder.least_mw(grid, served) == 0
        return self.carried[key]


def _digest(grid: Grid) -> bytes:
    return blake2b(grid.key, digest_size=16).digest()


class StateEvaluator:
    """Finds the outcome of each state, and solves identical grids only once."""

    def __init__(
        self, system: System, screen: PeakScreen, optimiser: SwitchingOptimiser | None
    ) -> None:
        self._system, self._screen, self._optimiser = system, screen, optimiser
        self._shedder, self._curve = screen.shedder, screen.curve
        self._demand_mw = system.case.demand_mw
        self.outcomes = [Outcome()]
        self._known: dict[bytes, int] = {}

    def assess(self, down: Down) -> int:
        """The state's place in `outcomes`. One that does not solve loses all load."""
        # Local generation can be turned down, so it never makes a state worse.
        if self._system.has_local_generation and self._screen.carries(
            self._system.grid(down, local_generation=False)
        ):
            return 0
        grid = self._system.grid(down)
        if (key := _digest(grid)) not in self._known:
            try:
                outcome = self._outcome(grid)
            except _UnsolvedError:
                level = float(self._curve.hourly.mean())
                plans = (self._optimiser.everything,) * 2 if self._optimiser else ()
                outcome = Outcome((Band(1.0, level, level * self._demand_mw, plans),), solved=False)
            self._screen.carried[key] = not outcome.bands
            self._known[key] = len(self.outcomes) if outcome.bands else 0
            self.outcomes += [outcome] * bool(outcome.bands)
        return self._known[key]

    def _outcome(self, grid: Grid) -> Outcome:
        curve = self._curve
        if len(curve.levels) == 1:
            return Outcome(self._band(grid, 1.0, float(curve.levels[0])))
        if (lowest := self._lowest_level_that_sheds(grid)) is None:
            return Outcome()
        hours = curve.rising[np.searchsorted(curve.rising, lowest) :]
        parts = np.array_split(hours, 1 if lowest == hours[-1] else min(_BANDS, len(hours)))
        bands = (self._band(grid, len(part) / curve.hours, float(part.mean())) for part in parts)
        return Outcome(sum(bands, ()), curve.rises_to(lowest))

    def _band(self, grid: Grid, time_share: float, level: float) -> tuple[Band, ...]:
        ideal = self._shedder.shed(grid, np.full(len(grid.live), level))
        if ideal is None:
            raise _UnsolvedError
        if not ideal.mw.any():
            return ()
        plans = self._optimiser.choose(grid, level, ideal) if self._optimiser else ()
        if plans is None:
            raise _UnsolvedError
        return (Band(time_share, level, ideal.mw, plans),)

    def _lowest_level_that_sheds(self, grid: Grid) -> float | None:
        """By secants from above, as shedding is convex in the load; by halving if they are slow."""
        levels = self._curve.levels

        def shed_mw(place: int) -> float:
            found = self._shedder.least_mw(grid, np.full(len(grid.live), levels[place]))
            if found is None:
                raise _UnsolvedError
            return found

        safe, sheds, slope, steps = -1, len(levels) - 1, float(self._demand_mw.sum()), 0
        if not (mw := shed_mw(sheds)):
            return None
        while sheds - safe > 1:
            guess = int(np.searchsorted(levels, levels[sheds] - mw / slope))
            steps += 1
            probe = min(max(guess, safe + 1), sheds - 1)
            probe = probe if steps <= _SECANT_STEPS else (safe + sheds) // 2
            if found := shed_mw(probe):
                slope = max((mw - found) / (levels[sheds] - levels[probe]), 1e-9)
                sheds, mw = probe, found
            else:
                safe = probe
        return float(levels[sheds])


@dataclass(frozen=True, eq=False)
class Contingencies:
    """The outage states of a system, with the outcome of each."""

    system: System
    curve: LoadCurve
    states: States
    outcomes: list[Outcome]
    outcome: Ints  # by state

    @classmethod
    def assess(
        cls,
        system: System,
        states: States,
        screen: PeakScreen,
        optimiser: SwitchingOptimiser | None,
        on_progress: Callable[[float], None],
    ) -> "Contingencies":
        evaluator, outcome = StateEvaluator(system, screen, optimiser), []
        for done, down in enumerate(states.down, 1):
            outcome.append(evaluator.assess(down))
            if done % 16 == 0 or done == len(states.down):
                on_progress(done / len(states.down))
        return cls(system, screen.curve, states, evaluator.outcomes, np.array(outcome))

    def weighted(self, figure: Callable[[Band], float]) -> Floats:
        """By state: the figure's mean over the year, times the state's probability."""
        means = [sum(b.time_share * figure(b) for b in outcome.bands) for outcome in self.outcomes]
        return self.states.probability * np.array(means, dtype=np.float64)[self.outcome]

    def lolp(self) -> Floats:
        return self.weighted(lambda _: 1.0)

    def edns_mw(self, scheme: int) -> Floats:
        return self.weighted(lambda band: float(band.mw(scheme).sum()))

    def frequency(self, *, merged: bool = False) -> Floats:
        """By state: entries a year into it while it sheds.

        In the sum of the `merged` ones, steps from one shedding state to another cancel.
        """
        states = self.states
        onsets = np.array([outcome.onsets for outcome in self.outcomes])[self.outcome]
        rate = states.repairs + (-states.failures if merged else states.failures)
        entries: Floats = self.lolp() * rate + states.probability * onsets
        return entries

    def yearly_bands(self) -> list[tuple[Band, float, float]]:
        """Each band with its interruptions and hours a year."""
        probability = np.bincount(self.outcome, self.states.probability, len(self.outcomes))
        frequency = np.bincount(self.outcome, self.frequency(), len(self.outcomes))
        return [
            (
                band,
                float(frequency[number]) * band.time_share / outcome.time_share,
                float(probability[number]) * band.time_share * self.curve.hours,
            )
            for number, outcome in enumerate(self.outcomes)
            for band in outcome.bands
        ]
