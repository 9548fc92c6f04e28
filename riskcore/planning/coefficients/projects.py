"""Projects applied in turn: each one's gain, and the feeders in each planning year."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from riskcore.arrays import Floats, Ints, filled
from riskcore.errors import InputError, Problem
from riskcore.planning import inputs
from riskcore.planning.coefficients.columns import (
    DRIVERS,
    FAULT_RATES,
    FIGURES,
    PROJECT_COLUMNS,
    check_planned_hours,
)
from riskcore.planning.coefficients.model import TERMS, term_hours
from riskcore.planning.inputs import TableSource, Values
from riskcore.planning.results import ProjectGain
from riskcore.settings import Settings
from riskcore.tables import Table
from riskcore.times import HOURS_PER_YEAR
from riskcore.wording import listed

EVERY_FEEDER = "*"
UNDATED = "planned"
MOST_PROJECT_ROWS = 10_000
MOST_CHANGES = 2_000_000  # of one feeder by one row
MOST_FEEDER_YEARS = 250_000


@dataclass(frozen=True, eq=False)
class Programme:
    """The projects in order, with their gains."""

    table: Table
    gains: list[ProjectGain]
    years: dict[str, Values]  # the feeders once that year's projects are done


class _Feeders:
    """The feeders as projects change them.

    A rate is scaled from its last stated value, so it recovers after its share has been 0.
    """

    def __init__(self, values: Values) -> None:
        self.values = {name: column.copy() for name, column in values.items()}
        self._stated = {rate: values[rate].copy() for rate in DRIVERS}
        self._stated_at = {rate: values[driver].copy() for rate, driver in DRIVERS.items()}

    def at(self, feeders: Ints) -> Values:
        return {name: column[feeders] for name, column in self.values.items()}

    def change(self, feeders: Ints, changes: dict[str, float]) -> None:
        for name, value in changes.items():
            self.values[name][feeders] = value
        for rate, driver in DRIVERS.items():
            if rate in changes:
                self._stated[rate][feeders] = changes[rate]
                self._stated_at[rate][feeders] = self.values[driver][feeders]
            elif driver in changes:
                old, new = self._stated_at[rate][feeders], changes[driver]
                with np.errstate(all="ignore"):
                    stated = self._stated[rate][feeders]
                    factor = np.where((old == new) | (stated == 0), 1.0, new / old)
                    self.values[rate][feeders] = stated * factor


def apply_projects(
    source: TableSource, ids: list[str], present: Values, settings: Settings | None = None
) -> Programme:
    table = inputs.read_rows(
        source, "projects", PROJECT_COLUMNS, "coefficients", MOST_PROJECT_ROWS, settings
    )
    given = [column.name for column in FIGURES if column.name in table.header]
    changes = [
        {name: float(table[name][row]) for name in given if not np.isnan(table[name][row])}
        for row in range(len(table))
    ]
    targets = _targets(table, ids)
    projects: dict[str, list[int]] = {}
    for row, name in enumerate(table["id"]):
        projects.setdefault(name, []).append(row)
    _check(table, projects, changes, targets, present)

    def year_of(rows: list[int]) -> str:
        year = table["year"][rows[0]]
        return UNDATED if np.isnan(year) else f"{year:.0f}"

    state, gains, years = _Feeders(present), [], {}
    hours = term_hours(present)
    present_h = hours.sum(axis=0)
    for year, due in groupby(sorted(projects.values(), key=year_of), year_of):
        for rows in due:
            touched = np.unique(np.concatenate([targets[row] for row in rows]))
            alone = _Feeders({name: column[touched] for name, column in present.items()})
            system_h = _system_h(hours, state.values)
            for row in rows:
                state.change(targets[row], changes[row])
                alone.change(np.searchsorted(touched, targets[row]), changes[row])
            after, alone_h = (
                _checked_hours(table, rows, v) for v in (state.at(touched), alone.values)
            )
            saved, customers = hours[:, touched] - after, state.values["customers"][touched]
            hours[:, touched] = after
            alone_saved = (present_h[touched] - alone_h.sum(axis=0)) @ alone.values["customers"]
            by_term, count, costs = saved @ customers, float(customers.sum()), table["cost"][rows]
            total = float(by_term.sum())
            term_h = dict(zip(TERMS, (by_term / count).tolist(), strict=True))
            cost = None if np.isnan(costs).all() else float(np.nansum(costs))
            gain: ProjectGain = {
                "project": table["id"][rows[0]],
                "year": year,
                "feeders": listed(ids, touched.tolist()),
                "gain_h": total / count,
                "customer_hours_saved": total,
                "cost": cost,
                "saved_per_cost": total / cost if cost and np.isfinite(total / cost) else None,
                "overhead_fault_gain_h": term_h["overhead_fault"],
                "cable_fault_gain_h": term_h["cable_fault"],
                "transformer_fault_gain_h": term_h["transformer_fault"],
                "overhead_planned_gain_h": term_h["overhead_planned"],
                "cable_planned_gain_h": term_h["cable_planned"],
                "transformer_planned_gain_h": term_h["transformer_planned"],
                "system_gain_h": system_h - _system_h(hours, state.values),
                "customer_hours_saved_alone": float(alone_saved),
            }
            gains.append(gain)
        years[year] = state.at(np.arange(len(ids)))
    return Programme(table, gains, years)


def _system_h(hours: Floats, values: Values) -> float:
    return float((hours @ values["customers"]).sum() / values["customers"].sum())


def _checked_hours(table: Table, rows: list[int], values: Values) -> Floats:
    for rate, driver in DRIVERS.items():
        if not np.isfinite(values[rate]).all():
            row = next((row for row in rows if not np.isnan(table[driver][row])), rows[0])
            message = f"{rate} cannot be scaled: the feeder's present {driver} is empty or 0"
            mend = f"Give {driver} in the table of feeders, or state the new {rate} here"
            raise InputError(table.problem(row, driver, message, mend))
    with np.errstate(all="ignore"):
        hours = term_hours(values)
    if not (hours.sum(axis=0) <= HOURS_PER_YEAR).all():
        message = "The project gives more hours without supply than a year has"
        raise InputError(table.problem(rows[0], "", message, "Check its figures' units"))
    return hours


def _targets(table: Table, ids: list[str]) -> list[Ints]:
    known = {EVERY_FEEDER: np.arange(len(ids))}
    known |= {name: np.array([row]) for row, name in enumerate(ids)}
    names = table["feeder"]
    table.reject(
        np.array([name not in known for name in names], np.bool_),
        "feeder",
        lambda row: inputs.no_such_feeder(names[row], ids),
        f"Use an id from the table of feeders, or {EVERY_FEEDER} for all",
    )
    inputs.raise_problems(table)
    return [known[name] for name in names]


def _check(
    table: Table,
    projects: dict[str, list[int]],
    changes: list[dict[str, float]],
    targets: list[Ints],
    present: Values,
) -> None:
    year = filled(table["year"], 0.0)
    if sum(map(len, targets)) > MOST_CHANGES:
        message = f"The rows make over {MOST_CHANGES:,} changes to feeders"
        raise InputError(Problem(message, f"Use {EVERY_FEEDER} in fewer rows", table.file))
    if len(np.unique(year)) * len(present["customers"]) > MOST_FEEDER_YEARS:
        message = f"Feeders times planning years is over {MOST_FEEDER_YEARS:,}"
        raise InputError(Problem(message, "Study fewer feeders or years at once", table.file))
    table.reject(
        np.array([not change for change in changes], np.bool_),
        "",
        lambda _: "The row changes nothing",
        f"Give the new value of one of {', '.join(column.name for column in FIGURES)}",
    )
    table.reject(
        (year == 0) & year.any(),
        "year",
        lambda _: "Other projects have a year and this has none",
        "Fill it in",
    )
    first_year = year[[projects[name][0] for name in table["id"]]]
    table.reject(
        (year != first_year) & (year > 0) & (first_year > 0),
        "year",
        lambda row: f"The project's first row has the year {first_year[row]:.0f}",
        "Give each stage an id of its own",
    )
    durations = {
        name: filled(table[name], np.array([present[name][some].min() for some in targets]))
        for name in ("planned_h", "transformer_planned_h")
    }
    check_planned_hours(table, table.columns | durations)
    inputs.raise_problems(table)
    for rate in FAULT_RATES.values():
        table.warn(
            (table[DRIVERS[rate]] == 0) & np.isnan(table[rate]),
            DRIVERS[rate],
            "With nothing worn out, the method has this equipment never fail",
            f"State the new {rate} for these projects",
        )
