"""Running sums over simulated years. Only the system's yearly totals are kept one by one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.compiled import kernel
from riskcore.planning.simulation.engine import COUNT, ENERGY, HOURS, LONG, MOMENTARY
from riskcore.times import HOURS_PER_YEAR

# A load's percentiles come from a histogram whose bins grow by a fixed ratio.
_LOWEST_OCTAVE, _OCTAVES = -8, 24
_FINE_UP_TO_LOADS = 2000


class BlockSums(NamedTuple):
    """What one block of years adds."""

    sums: Floats  # by load and column
    squares: Floats
    cells: Ints  # of the histogram, once for each value above 0
    system: Floats  # by year and column: means by customer, but the sum of energy


class Statistics:
    """Means, standard errors and percentiles over the years simulated so far."""

    def __init__(self, customers: Ints, mean_kw: Floats) -> None:
        count, shares = len(customers), customers / max(customers.sum(), 1)
        self._weights = np.tile(shares[:, None], 5)
        self._weights[:, ENERGY] = mean_kw
        self._per_octave = 32 if count <= _FINE_UP_TO_LOADS else 8
        self._histogram = np.zeros((count, 3, _OCTAVES * self._per_octave), dtype=np.int32)
        self._sums, self._squares = np.zeros((2, count, 5))
        self._system: list[Floats] = []
        self._system_moments = np.zeros((2, 5))
        self.years = 0

    def sum_block(self, totals: Floats, size: int) -> BlockSums:
        """Any thread may call this, as it only reads. `size` decides whether to compile."""
        return BlockSums(*_sum_block.sized(size)(totals, self._weights, self._per_octave))

    def add(self, part: BlockSums) -> None:
        self._sums += part.sums
        self._squares += part.squares
        np.add.at(self._histogram.reshape(-1), part.cells, np.int32(1))
        self._system.append(part.system)
        self._system_moments += part.system.sum(axis=0), np.square(part.system).sum(axis=0)
        self.years += len(part.system)

    def by_load(self) -> tuple[Floats, Floats]:
        """Means and their standard errors, by load and column."""
        return self._mean_and_error(self._sums, self._squares)

    def of_system(self) -> tuple[Floats, Floats]:
        return self._mean_and_error(*self._system_moments)

    def system_years(self, column: int) -> Floats:
        return np.concatenate([part[:, column] for part in self._system])

    def system_percentiles(self, column: int, percents: Sequence[float]) -> list[float]:
        years = np.sort(self.system_years(column))
        places = np.ceil(np.array(percents) * self.years / 100).astype(np.int64) - 1
        values: list[float] = years[places].tolist()
        return values

    def load_percentile(self, percent: float) -> Floats:
        """By load, for COUNT, HOURS and ENERGY: the value at this percentile of the years."""
        above = self.years - np.ceil(self.years * percent / 100)
        at_or_above = np.cumsum(self._histogram[:, :, ::-1], axis=2, dtype=np.int32)
        cell = (at_or_above > above).sum(axis=2) - 1
        values: Floats = np.where(cell >= 0, 2 ** (cell / self._per_octave + _LOWEST_OCTAVE), 0.0)
        values[:, COUNT] = np.rint(values[:, COUNT])
        return values

    def system_errors(self, customers: int) -> dict[str, float]:
        """By the names of the indices. CAIDI's is a ratio's, to first order."""
        mean, error = self.of_system()
        caidi_h = mean[HOURS] / (mean[COUNT] or 1.0)
        residuals = self.system_years(HOURS) - caidi_h * self.system_years(COUNT)
        errors = {
            "saifi": error[COUNT],
            "saidi_h": error[HOURS],
            "caidi_h": residuals.std(ddof=1) / np.sqrt(self.years) / (mean[COUNT] or 1.0),
            "asai": error[HOURS] / HOURS_PER_YEAR,
            "maifi": error[MOMENTARY],
            "ens_kwh": error[ENERGY],
            "aens_kwh": error[ENERGY] / customers if customers else 0.0,
            "customers": 0,
            "long_outage_chance": error[LONG],
        }
        return {name: float(value) for name, value in errors.items()}

    def _mean_and_error(self, sums: Floats, squares: Floats) -> tuple[Floats, Floats]:
        mean = sums / self.years
        return mean, np.sqrt(np.maximum(squares / self.years - mean**2, 0) / max(self.years - 1, 1))


@kernel
def _sum_block(
    totals: Floats, weights: Floats, per_octave: int
) -> tuple[Floats, Floats, Ints, Floats]:
    years, loads, columns = totals.shape
    sums, squares = np.zeros((loads, columns)), np.zeros((loads, columns))
    system, cells = np.zeros((years, columns)), np.empty(years * loads * 3, dtype=np.int64)
    count, bins = 0, _OCTAVES * per_octave
    last_value, last_cell = np.zeros(3), np.zeros(3, dtype=np.int64)
    for year in range(years):
        for load in range(loads):
            if not (totals[year, load, COUNT] or totals[year, load, MOMENTARY]):
                continue
            for column in range(columns):
                value = totals[year, load, column]
                sums[load, column] += value
                squares[load, column] += value * value
                system[year, column] += value * weights[load, column]
                if column <= ENERGY and value > 0:
                    if value != last_value[column]:  # neighbours mostly share their outages
                        cell = int((math.log2(value) - _LOWEST_OCTAVE) * per_octave + 0.5)
                        last_value[column], last_cell[column] = value, min(max(cell, 0), bins - 1)
                    cells[count] = (load * 3 + column) * bins + last_cell[column]
                    count += 1
    return sums, squares, cells[:count], system
