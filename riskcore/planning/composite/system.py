"""What can fail in a transmission system, and the grid that a set of outages leaves."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.errors import InputError
from riskcore.network.connectivity import components
from riskcore.planning.composite.case import Case
from riskcore.planning.inputs import reject_repeats
from riskcore.settings import Settings
from riskcore.tables import Choice, Count, Number, Text, read_table
from riskcore.times import HOURS_PER_YEAR
from riskcore.wording import listed

_TABLES = ("gen", "branch", "line", "trafo", "sgen", "ext_grid")
_COLUMNS = (
    Text("id"),
    Choice("element", _TABLES, required=True),
    Count("index", required=True),
    Number("failure_rate", least=0, most=1000),
    Number("mttf_h", least=1, most=1e12),
    Number("repair_h", least=0.001, most=1e5, required=True),
)

Down = tuple[int, ...]  # the components that are out, in rising order


class Component(NamedTuple):
    """A unit, a branch or, with neither, a generator in the distribution network at `bus`."""

    id: str
    failure_rate: float
    repair_h: float
    capacity_mw: float = 0.0
    unit: int = -1
    branch: int = -1
    bus: int = -1

    @property
    def unavailability(self) -> float:
        out_h = self.failure_rate * self.repair_h
        return out_h / (HOURS_PER_YEAR + out_h)


class Grid(NamedTuple):
    """The grid in one state, mostly by bus. A bus is live if its island has load and a unit."""

    most_mw: Floats
    least_mvar: Floats
    most_mvar: Floats
    live: Flags
    island: Ints
    branch_up: Flags

    @property
    def key(self) -> bytes:
        """The same for outages of identical units."""
        arrays = self.most_mw, self.least_mvar, self.most_mvar, self.live, self.branch_up
        return b"".join(array.tobytes() for array in arrays)


class Shedding(NamedTuple):
    """The least load shedding of one state."""

    mw: Floats  # by bus
    helpful: Flags  # the buses at which shedding relieves the grid


class Shedder(Protocol):
    """Finds the least load shedding, or None if the state does not solve.

    `served` is the share of each bus's peak that is connected.
    """

    tolerance_mw: float

    def least_mw(self, grid: Grid, served: Floats) -> float | None: ...

    def shed(self, grid: Grid, served: Floats) -> Shedding | None: ...


def unit_capacities_mw(case: Case) -> Floats:
    """The units' capacities, capped at twice the load so that none is infinite."""
    return np.minimum(case.units.most_mw, 2 * float(case.demand_mw.sum()))


def read_outages(
    path: Path, case: Case, settings: Settings | None = None
) -> tuple[list[Component], list[str]]:
    """The components in the case's order, whatever the table's; and warnings."""
    table = read_table(path, _COLUMNS, settings)
    if table.problems:
        raise InputError(table.problems)
    named = [(_TABLES[t], int(i)) for t, i in zip(table["element"], table["index"], strict=True)]
    row_of = {element: row for row, element in enumerate(named)}
    in_service = case.units.elements + case.branches.elements
    known = case.idle.union(in_service)
    table.reject(
        np.array([element not in known for element in named], dtype=np.bool_),
        "index",
        lambda row: "The case has no {} {}".format(*named[row]),
        "Give a gen or branch row of a MATPOWER case, from 1, or a pandapower table and index",
    )
    twice = "The {} {} is listed twice"
    reject_repeats(table, named, "index", lambda row, _: twice.format(*named[row]), "Keep one row")
    table.reject(
        np.isnan(table["failure_rate"]) == np.isnan(table["mttf_h"]),
        "failure_rate",
        lambda _: "The row needs exactly one of failure_rate and mttf_h",
        "Give failures a year, or the mean hours to failure",
    )
    if table.problems:
        raise InputError(table.problems)

    rates = np.fmax(table["failure_rate"], HOURS_PER_YEAR / table["mttf_h"])
    capacities_mw, units = unit_capacities_mw(case), len(case.units.elements)
    labels = [f"{name} {index}" for name, index in in_service]
    components = []
    for place, element in enumerate(in_service):
        if (row := row_of.get(element)) is not None and rates[row] > 0:
            name, repair_h = table["id"][row] or labels[place], float(table["repair_h"][row])
            component = Component(name, float(rates[row]), repair_h)
            components.append(
                component._replace(unit=place, capacity_mw=float(capacities_mw[place]))
                if place < units
                else component._replace(branch=place - units)
            )
    warnings = [str(warning) for warning in table.warnings]
    if absent := [place for place, element in enumerate(in_service) if element not in row_of]:
        warnings.append(f"These have no outage data and never fail: {listed(labels, absent)}.")
    return components, warnings


class System:
    """A case with its components. Those that never fail are in the grid, not in `components`."""

    def __init__(self, case: Case, components: Sequence[Component]) -> None:
        self.case, self.components = case, [c for c in components if c.failure_rate > 0]
        self._size = len(case.buses.numbers)
        self._unit_mw = unit_capacities_mw(case)
        self._local_mw = np.zeros(self._size)
        for component in components:
            if component.bus >= 0:
                self._local_mw[component.bus] += component.capacity_mw
        self._embedded_mw, self._demand_mw = case.embedded_mw, case.demand_mw
        self.has_local_generation = bool(self._local_mw.any())
        self.capacity_mw = float(self._unit_mw.sum() + (self._local_mw + self._embedded_mw).sum())
        self._islands = lru_cache(maxsize=4096)(self._find_islands)

    def grid(self, down: Down, *, local_generation: bool = True) -> Grid:
        units, local_mw = self.case.units, self._local_mw.copy()
        running, open_branches = np.ones(len(units.bus), dtype=np.bool_), []
        for component in map(self.components.__getitem__, down):
            if component.unit >= 0:
                running[component.unit] = False
            elif component.branch >= 0:
                open_branches.append(component.branch)
            else:
                local_mw[component.bus] -= component.capacity_mw
        most_mw, least_mvar, most_mvar = (
            np.bincount(units.bus[running], column[running], self._size).astype(np.float64)
            for column in (self._unit_mw, units.least_mvar, units.most_mvar)
        )
        up, island = self._islands(tuple(open_branches))
        # Local generation follows the grid: it cannot hold up an island alone.
        live = ((np.bincount(island, most_mw) > 0) & (np.bincount(island, self._demand_mw) > 0))[
            island
        ]
        most_mw += self._embedded_mw + local_generation * local_mw.clip(min=0.0)
        up = up & live[self.case.branches.from_bus]
        return Grid(most_mw * live, least_mvar, most_mvar, live, island, up)

    def _find_islands(self, open_branches: Down) -> tuple[Flags, Ints]:
        branches = self.case.branches
        up = np.ones(len(branches.elements), dtype=np.bool_)
        up[list(open_branches)] = False
        return up, components(self._size, np.stack([branches.from_bus[up], branches.to_bus[up]]))
