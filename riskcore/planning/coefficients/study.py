"""The coefficient method as a study: the present, each planning year, and each project."""

from dataclasses import replace
from typing import Literal

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.planning import inputs
from riskcore.planning.analytic import Day, study_day
from riskcore.planning.charts import CUSTOMER_HOURS_UNIT, HOURS_UNIT, bars, worst, worst_bars
from riskcore.planning.coefficients.columns import PLANNED_RATES, read_feeders
from riskcore.planning.coefficients.derive import derive_feeders
from riskcore.planning.coefficients.model import TERMS, evaluate_terms, term_hours
from riskcore.planning.coefficients.projects import Programme, apply_projects
from riskcore.planning.indices import compute_indices
from riskcore.planning.inputs import TableSource, Values
from riskcore.planning.results import (
    CoefficientTables,
    Columns,
    FeederTerm,
    OutageHours,
    PlannedHours,
    as_rows,
)
from riskcore.planning.summary import supplied_loads
from riskcore.reports.study import Study
from riskcore.settings import Settings
from riskcore.tables import Table
from riskcore.times import HOURS_PER_YEAR

PRESENT = "present"
UNASSIGNED = "unassigned"
NOTABLE_ERROR = 0.1
_Level = Literal["areas", "counties", "grids", "supply_units", "feeders"]
ASSUMPTIONS = (
    "Customers, load and length are spread evenly over each feeder's sections.",
    "A line or switch fault interrupts the whole feeder until it is located. Remote control "
    "removes that time, and transfers add none.",
    "Each customer hangs on one fused transformer. Fuses, breakers and the switches of overhead "
    "lines never fail.",
    "SAIDI and ASAI here include planned outages; fault_saidi_h leaves them out.",
)
_OF_PROJECTS = (
    "Projects apply by year and then in the order listed, each to the result of those before it.",
    "Fault rates are in proportion to the worn-out share, and planned rates to yearly investment.",
)


def apply_coefficients(
    feeders: TableSource | Network,
    *,
    projects: TableSource | None = None,
    date: Day = None,
    settings: Settings | None = None,
) -> Study:
    """Outage hours for each customer in a year, and what each project saves.

    Args:
        feeders: a table's path, a bundled example's name, a dict for each row, or a network.
            docs/coefficients.md gives the columns and their units.
        projects: a table of changes to the feeders.
        date: the day that sets the ages of a network's devices; today by default.
        settings: its `tables` section says how to read an ambiguous file. A network has its own.

    Raises:
        InputError: with the row and column of every problem.

    >>> round(apply_coefficients("county")["system"]["saidi_h"], 1)
    5.8
    """
    if isinstance(feeders, Network):
        return _of_network(feeders, projects, date)
    if date is not None:
        message, mend = "A table of feeders has no ages", "Give a date only with a network"
        raise InputError(Problem(message, mend, field="date"))
    table, values = read_feeders(feeders, settings)
    inputs.check_hours(table, term_hours(values).sum(axis=0))
    results, warnings = _tables(table, values), inputs.table_warnings(table)
    unplanned = np.all([np.isnan(table[rate]) for rate in PLANNED_RATES.values()], axis=0)
    if unplanned.any():
        names = inputs.named(table["id"], unplanned)
        warnings.append(f"No planned outages are given, so only faults count on {names}.")
    series = {term.replace("_", ", "): f"{term}_h" for term in TERMS}
    highest = worst(results["feeders"], "saidi_h")
    charts = [bars("Feeders with the highest SAIDI", highest, series, HOURS_UNIT)]
    described = inputs.describe_feeders(values)
    if projects is not None:
        programme = apply_projects(projects, table["id"], values, settings)
        _add_planning_years(results, table, programme)
        warnings += inputs.table_warnings(programme.table)
        source = inputs.short_name(programme.table)
        described["Projects"] = f"{len(programme.gains):,}, from {source}"
        saved = "customer_hours_saved"
        charts += [
            bars("The system's SAIDI by year", results["years"], series, HOURS_UNIT),
            worst_bars("Projects that save most", programme.gains, saved, CUSTOMER_HOURS_UNIT),
        ]
    return Study(
        title=f"Network and equipment coefficients of {inputs.short_name(table)}",
        results={**results},
        main_table="feeders",
        inputs=described,
        assumptions=[*ASSUMPTIONS, *(_OF_PROJECTS if projects is not None else ())],
        warnings=warnings,
        charts=charts,
    )


def _of_network(network: Network, projects: TableSource | None, date: Day) -> Study:
    """Derives the feeders' table from a network, and shows the exact SAIDI for comparison."""
    day = study_day(network, date)
    derived = derive_feeders(network, day)
    if not derived:
        raise InputError(Problem("No customer has supply", "Check the loads", network.name))
    study, exact = (
        apply_coefficients(derived, projects=projects, settings=network.settings),
        compute_indices(network, date=day),
    )
    exact_h = {row["feeder"]: row["saidi_h"] for row in exact["feeders"]}
    study["system"]["exact_saidi_h"] = exact["system"]["saidi_h"]
    for row in study["feeders"]:
        row["exact_saidi_h"] = exact_h[row["feeder"]]
    far = [
        abs(row["saidi_h"] - row["exact_saidi_h"]) > NOTABLE_ERROR * row["exact_saidi_h"]
        for row in study["feeders"]
    ]
    warnings = list(study.warnings)
    if any(far):
        names = inputs.named([row["feeder"] for row in study["feeders"]], far)
        warnings.append(
            f"The method is over {NOTABLE_ERROR:.0%} from exact_saidi_h on {names}. "
            "It knows no fused laterals, reclosers or failing fuses: prefer `plan indices` there."
        )
    if (dead := ~supplied_loads(network)).any():
        names = inputs.named(network.loads.ids, dead)
        warnings.append(f"Loads with no supply are left out: {names}.")
    return replace(
        study,
        title=f"Network and equipment coefficients of {network.name}",
        results=study.results | {"derived_inputs": derived},
        inputs={name: exact.inputs[name] for name in ("Network", "Date")} | dict(study.inputs),
        warnings=warnings,
    )


def _totals(values: Values, hours: Floats, group: Ints) -> Columns:
    def total(column: Floats) -> Floats:
        return np.bincount(group, column).astype(np.float64)

    customers = total(values["customers"])
    means = np.array([total(term * values["customers"]) / customers for term in hours])
    saidi_h, ens_kwh = means.sum(axis=0), total(hours.sum(axis=0) * values["average_kw"])
    return {
        "saidi_h": saidi_h,
        "fault_saidi_h": means[:3].sum(axis=0),
        "planned_saidi_h": means[3:].sum(axis=0),
        "asai": 1 - saidi_h / HOURS_PER_YEAR,
        "ens_kwh": ens_kwh,
        "aens_kwh": ens_kwh / customers,
        "customers": customers.astype(np.int64),
        **{f"{term}_h": mean for term, mean in zip(TERMS, means, strict=True)},
    }


def _tables(table: Table, values: Values) -> CoefficientTables:
    count, hours = len(table), term_hours(values)
    places = {
        level: [name or UNASSIGNED for name in table[level]]
        for level in ("supply_unit", "grid", "county", "area")
        if any(table[level])
    }

    def rows(labels: Columns, group: Ints) -> list[OutageHours]:
        return as_rows(OutageHours, {**labels, **_totals(values, hours, group)})

    def by(*levels: str) -> list[OutageHours]:
        """By the first level within the others, since two counties may use one grid name."""
        if levels[0] not in places:
            return []
        known, seen = [level for level in levels if level in places], dict[tuple[str, ...], int]()
        keys = zip(*(places[level] for level in known), strict=True)
        group = np.array([seen.setdefault(key, len(seen)) for key in keys])
        return rows(dict(zip(known, zip(*seen, strict=True), strict=True)), group)

    terms = [
        as_rows(FeederTerm, {"feeder": table["id"], "term": [name] * count, **term._asdict()})
        for name, term in evaluate_terms(values).items()
    ]
    by_feeder = (row for of_feeder in zip(*terms, strict=True) for row in of_feeder)
    return {
        "system": rows({}, np.zeros(count, np.int64))[0],
        "areas": by("area"),
        "counties": by("county"),
        "grids": by("grid", "county"),
        "supply_units": by("supply_unit", "grid", "county"),
        "feeders": rows({"feeder": table["id"], **places}, np.arange(count)),
        "terms": [row for row in by_feeder if row["equipment_coefficient"] or row["saidi_h"]],
    }


def _add_planning_years(results: CoefficientTables, table: Table, programme: Programme) -> None:
    later = {year: _tables(table, values) for year, values in programme.years.items()}

    def gains(level: _Level) -> list[PlannedHours]:
        return [
            {"year": year, **row, "gain_h": now["saidi_h"] - row["saidi_h"]}
            for year, then in later.items()
            for now, row in zip(results[level], then[level], strict=True)
        ]

    results["projects"], present_h = programme.gains, results["system"]["saidi_h"]
    results["years"] = [
        {"year": year, "gain_h": present_h - then["system"]["saidi_h"], **then["system"]}
        for year, then in ({PRESENT: results} | later).items()
    ]
    results["planning"] = {
        "areas": gains("areas"),
        "counties": gains("counties"),
        "grids": gains("grids"),
        "supply_units": gains("supply_units"),
        "feeders": gains("feeders"),
        "terms": [{"year": year, **row} for year, then in later.items() for row in then["terms"]],
    }
