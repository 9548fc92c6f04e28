"""The year's load, and how well generation alone would meet it with no network between."""

from pathlib import Path

import numpy as np

from riskcore.arrays import Floats
from riskcore.errors import InputError, Problem
from riskcore.planning.composite.system import System
from riskcore.planning.simulation.components import rts_load_profile
from riskcore.settings import Settings
from riskcore.tables import Number, read_table
from riskcore.times import HOURS_PER_YEAR

RTS_HOURS = 8736
_LONGEST_YEAR_H = 8784
_MOST_STEPS = 400_000


class LoadCurve:
    """Each hour's load, as a share of the case's."""

    def __init__(self, hourly: Floats) -> None:
        self.hourly, self.hours = hourly, len(hourly)
        self.rising = np.sort(hourly)
        self.levels = np.unique(hourly)
        self._sum_from = np.append(np.cumsum(self.rising[::-1])[::-1], 0.0)

    @classmethod
    def peak(cls) -> "LoadCurve":
        return cls(np.ones(int(HOURS_PER_YEAR)))

    @classmethod
    def rts(cls) -> "LoadCurve":
        return cls(rts_load_profile()[:RTS_HOURS].round(9))

    @classmethod
    def read(cls, path: Path, settings: Settings) -> "LoadCurve":
        table = read_table(
            path, [Number("load", least=0, most=2, exclusive=True, required=True)], settings
        )
        if not table.problems and not RTS_HOURS <= len(table) <= _LONGEST_YEAR_H:
            mend = f"Give one year of hours: {RTS_HOURS:,} to {_LONGEST_YEAR_H:,} rows"
            table.problems.append(Problem(f"The curve has {len(table):,} rows", mend, table.file))
        if table.problems:
            raise InputError(table.problems)
        return cls(table["load"])

    def shortfall(self, supply: Floats) -> tuple[Floats, Floats]:
        """For each supply, as a share of the peak: the share of hours short, and the mean lack."""
        first = np.searchsorted(self.rising, supply + 1e-10)
        short_h = self.hours - first
        return short_h / self.hours, (self._sum_from[first] - short_h * supply) / self.hours

    def rises_to(self, level: float) -> int:
        """How often in the year the load comes up to a level."""
        high = self.hourly >= level
        return int(np.count_nonzero(high & ~np.roll(high, 1)))


def generation_only(system: System, curve: LoadCurve) -> dict[str, float]:
    """By convolving the units' outages. Exact for capacities that fit the table's step."""
    units = [component for component in system.components if component.capacity_mw > 0]
    capacities_mw = np.array([unit.capacity_mw for unit in units])
    step_mw = finest_mw = float(capacities_mw.sum()) / _MOST_STEPS
    for whole_mw in (0.001, 0.01, 0.1, 1.0):
        steps = capacities_mw / whole_mw
        if whole_mw >= finest_mw and np.abs(steps - steps.round()).max(initial=0) < 1e-6:
            step_mw = whole_mw
    chance = np.ones(1)
    for unit in units:
        padding, out = np.zeros(round(unit.capacity_mw / step_mw)), unit.unavailability
        chance = np.append(chance, padding) * (1 - out) + np.append(padding, chance) * out
    peak_mw = float(system.case.demand_mw.sum())
    short, lack = curve.shortfall((system.capacity_mw - step_mw * np.arange(len(chance))) / peak_mw)
    lolp, edns_mw = float(chance @ short), float(chance @ lack) * peak_mw
    return {
        "lolp": lolp,
        "lole_h": lolp * curve.hours,
        "edns_mw": edns_mw,
        "eens_mwh": edns_mw * curve.hours,
    }
