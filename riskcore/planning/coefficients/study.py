"""The coefficient method as a study: the present, each planning year, and each project."""

from dataclasses import replace
from typing import Any

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.planning.analytic import Day, study_day
from riskcore.planning.coefficients.columns import PLANNED_RATES, read_feeders
from riskcore.planning.coefficients.derive import derive_feeders
from riskcore.planning.coefficients.model import TERMS, evaluate_terms, term_hours
from riskcore.planning.coefficients.projects import Programme, apply_projects
from riskcore.planning.feeder_tables import (
    Rows,
    TableSource,
    Values,
    as_rows,
    check_hours,
    describe_values,
    named,
    short_name,
    table_warnings,
)
from riskcore.planning.indices import MOST_BARS, compute_indices, worst_bars
from riskcore.reports.study import Chart, Study
from riskcore.settings import Settings
from riskcore.tables import Table
from riskcore.times import HOURS_PER_YEAR

PRESENT = "present"
UNASSIGNED = "unassigned"
NOTABLE_ERROR = 0.1
# A supply unit lies in a grid, and a grid in a county: the same name elsewhere is another one.
_LEVELS = {
    "supply_units": ("supply_unit", "grid", "county"),
    "grids": ("grid", "county"),
    "counties": ("county",),
    "areas": ("area",),
}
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
        projects: a table of changes to the feeders.
        date: sets the ages of a network's devices; today by default.
        settings: its `tables` section settles what is ambiguous in a file; a network has its own.

    Raises:
        InputError: with the row and column of every problem.
    """
    if isinstance(feeders, Network):
        return _of_network(feeders, projects, date)
    if date is not None:
        message, mend = "A table of feeders has no ages", "Give a date only with a network"
        raise InputError(Problem(message, mend, field="date"))
    table, values = read_feeders(feeders, settings)
    check_hours(table, term_hours(values).sum(axis=0))
    results, warnings = _tables(table, values), table_warnings(table)
    unplanned = np.all([np.isnan(table[rate]) for rate in PLANNED_RATES.values()], axis=0)
    if unplanned.any():
        names = named(table["id"], unplanned)
        warnings.append(f"No planned outages are given, so only faults count on {names}.")
    charts = [_term_chart("Feeders with the highest SAIDI", results["feeders"])]
    inputs = {"Feeders": f"{len(table):,}", **describe_values(values)}
    if projects is not None:
        programme = apply_projects(projects, table["id"], values, settings)
        results |= _planning(table, results, programme)
        warnings += table_warnings(programme.table)
        inputs["Projects"] = f"{len(programme.gains):,}, from {short_name(programme.table)}"
        saved = "customer_hours_saved"
        charts += [
            _term_chart("The system's SAIDI by year", results["years"], worst_first=False),
            worst_bars("Projects that save most", programme.gains, saved, "Customer-hours a year"),
        ]
    return Study(
        title=f"Network and equipment coefficients of {short_name(table)}",
        results=results,
        main_table="feeders",
        inputs=inputs,
        assumptions=[*ASSUMPTIONS, *(_OF_PROJECTS if projects is not None else ())],
        warnings=warnings,
        charts=charts,
    )


def _of_network(network: Network, projects: TableSource | None, date: Day) -> Study:
    """The exact figure is at hand, so it is shown beside the method's."""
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
    ids = [row["feeder"] for row in study["feeders"]]
    far = [
        abs(row["saidi_h"] - row["exact_saidi_h"]) > NOTABLE_ERROR * row["exact_saidi_h"]
        for row in study["feeders"]
    ]
    warnings = list(study.warnings)
    if any(far):
        warnings.append(
            f"The method is over {NOTABLE_ERROR:.0%} from exact_saidi_h on {named(ids, far)}. "
            "It knows no fused laterals, reclosers or failing fuses: prefer `plan indices` there."
        )
    if (dead := ~network.normally_energised[network.loads.node]).any():
        warnings.append(f"Loads with no supply are left out: {named(network.loads.ids, dead)}.")
    return replace(
        study,
        title=f"Network and equipment coefficients of {network.name}",
        results=study.results | {"derived_inputs": derived},
        inputs={name: exact.inputs[name] for name in ("Network", "Date")} | dict(study.inputs),
        warnings=warnings,
    )


def _totals(values: Values, hours: Floats, group: Ints) -> dict[str, Any]:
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


def _tables(table: Table, values: Values) -> dict[str, Any]:
    count, hours = len(table), term_hours(values)
    places = {
        names[0]: [name or UNASSIGNED for name in table[names[0]]]
        for names in _LEVELS.values()
        if any(table[names[0]])
    }
    results: dict[str, Any] = {
        "system": as_rows(_totals(values, hours, np.zeros(count, np.int64)))[0]
    }
    for level, names in reversed(_LEVELS.items()):
        results[level] = []
        if names[0] in places:
            known, seen = [name for name in names if name in places], dict[tuple[str, ...], int]()
            keys = zip(*(places[name] for name in known), strict=True)
            group = np.array([seen.setdefault(key, len(seen)) for key in keys])
            labels = dict(zip(known, zip(*seen, strict=True), strict=True))
            results[level] = as_rows(labels | _totals(values, hours, group))
    by_feeder = {"feeder": table["id"], **places, **_totals(values, hours, np.arange(count))}
    results["feeders"] = as_rows(by_feeder)
    terms = [
        as_rows({"feeder": table["id"], "term": [name] * count, **term._asdict()})
        for name, term in evaluate_terms(values).items()
    ]
    results["terms"] = [
        row
        for of_feeder in zip(*terms, strict=True)
        for row in of_feeder
        if row["equipment_coefficient"] or row["saidi_h"]
    ]
    return results


def _planning(table: Table, present: dict[str, Any], programme: Programme) -> dict[str, Any]:
    years = [{"year": PRESENT, "gain_h": 0.0} | present["system"]]
    planning: dict[str, Rows] = {name: [] for name in present if name != "system"}
    for year, values in programme.years.items():
        then = _tables(table, values)
        gain_h = present["system"]["saidi_h"] - then["system"]["saidi_h"]
        years.append({"year": year, "gain_h": gain_h} | then["system"])
        planning["terms"] += [{"year": year} | row for row in then["terms"]]
        for name in planning.keys() - {"terms"}:
            planning[name] += [
                {"year": year} | row | {"gain_h": now["saidi_h"] - row["saidi_h"]}
                for now, row in zip(present[name], then[name], strict=True)
            ]
    return {"projects": programme.gains, "years": years, "planning": planning}


def _term_chart(title: str, rows: Rows, worst_first: bool = True) -> Chart:
    if worst_first:
        rows = sorted(rows, key=lambda row: -row["saidi_h"])[:MOST_BARS]
    return Chart(
        title=title,
        kind="bars",
        x=[next(iter(row.values())) for row in rows],
        series={term.replace("_", ", "): [row[f"{term}_h"] for row in rows] for term in TERMS},
        value_label="Hours a year",
    )
