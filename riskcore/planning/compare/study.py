"""The comparison as a study: by system, feeder and load."""

import heapq
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskcore.network.model import Network
from riskcore.planning.analytic import Day, study_day
from riskcore.planning.charts import HOURS_UNIT, MOST_BARS, bars
from riskcore.planning.compare.edits import list_edits
from riskcore.planning.indices import compute_indices
from riskcore.planning.results import (
    Cell,
    Columns,
    ComparedIndices,
    ComparisonTables,
    FeederChange,
    LoadPointChange,
    as_rows,
)
from riskcore.reports.cells import Row
from riskcore.reports.study import Chart, Study
from riskcore.wording import listed

_NOISE = 1e-12


def compare_networks(before: Network, after: Network, *, date: Day = None) -> Study:
    """The indices of two versions of a network, and the edits between them.

    Every `change` is after minus before, in the units of `compute_indices`.

    Args:
        before: the present version.
        after: the other version. Feeders, loads and devices are matched by id.
        date: the day that sets the devices' ages, such as "2030-01-01"; today by default.

    >>> from riskcore import read_network
    >>> study = compare_networks(read_network("rbts-bus2"), read_network("rbts-bus5"))
    >>> [study["system"][side]["customers"] for side in ("before", "after", "change")]
    [1908, 2858, 950]
    """
    date = date or study_day(before, None).date()
    old, new = (compute_indices(network, date=date, top=1) for network in (before, after))
    feeders = as_rows(FeederChange, _paired(old, new, "feeder", "customers", "saifi", "saidi_h"))
    loads = as_rows(LoadPointChange, _paired(old, new, "load", "failure_rate", "outage_h"))
    for rows in (feeders, loads):
        rows.sort(key=lambda row: -abs(row["customer_hours_change"]))
    was, now = (_with_hours(study["system"], "saidi_h") for study in (old, new))
    sides = {key: [was[key], now[key], _change(was[key], now[key])] for key in was}
    system = as_rows(ComparedIndices, sides)
    results: ComparisonTables = {
        "system": {"before": system[0], "after": system[1], "change": system[2]},
        "feeders": feeders,
        "loads": [row for row in loads if _has_changed(row)],
        "edits": list_edits(before, after),
    }
    return Study(
        title=f"From {before.name} to {after.name}",
        results={**results},
        main_table="feeders",
        inputs={
            key: value if value == new.inputs.get(key) else f"{value} → {new.inputs.get(key, '-')}"
            for key, value in (dict.fromkeys(new.inputs, "-") | dict(old.inputs)).items()
        },
        assumptions=[
            "A change is after minus before, so a negative one is a gain, except in ASAI.",
            "Local generators and batteries are left out.",
            *dict.fromkeys([*old.assumptions, *new.assumptions]),
        ],
        warnings=[
            *_unlike_warnings(results),
            *_unbuilt_warnings(after, date),
            *(f"Before: {warning}" for warning in old.warnings),
            *(f"After: {warning}" for warning in new.warnings),
        ],
        charts=[
            _chart("Feeders whose SAIDI changes most", feeders, "saidi_h"),
            _chart("Loads whose time without supply changes most", loads, "outage_h"),
        ],
    )


def _with_hours(row: Row, hours: str) -> Row:
    return {**row, "customer_hours": row[hours] * row["customers"]}


def _change(was: float, now: float) -> float:
    """After minus before. A difference as small as a rounding error counts as 0."""
    return now - was if abs(now - was) > _NOISE * abs(was) else 0 * abs(was)


def _paired(old: Study, new: Study, name: str, *shown: str) -> Columns:
    """Feeders or loads, in order of id. The last of `shown` is the hours without supply."""
    was, now = (
        {row[name]: _with_hours(row, shown[-1]) for row in study[f"{name}s"]}
        for study in (old, new)
    )

    keys, absent = sorted(was | now), dict[str, float]()
    pairs = [(was.get(key, absent), now.get(key, absent)) for key in keys]
    columns: dict[str, Sequence[Cell]] = {name: keys}
    for column in shown:
        columns[f"{column}_before"] = [first.get(column) for first, _ in pairs]
        columns[f"{column}_after"] = [second.get(column) for _, second in pairs]
    for key in ("customer_hours", "ens_kwh", "cost"):
        columns[f"{key}_change"] = [_change(a.get(key, 0.0), b.get(key, 0.0)) for a, b in pairs]
    return columns


def _has_changed(load: LoadPointChange) -> bool:
    return any(value for key, value in load.items() if key.endswith("_change")) or any(
        was is None or now is None or _change(was, now)
        for was, now in (
            (load["failure_rate_before"], load["failure_rate_after"]),
            (load["outage_h_before"], load["outage_h_after"]),
        )
    )


def _unlike_warnings(results: ComparisonTables) -> list[str]:
    """Differences that could be mistaken for a project's gain."""
    warnings, was, now = [], results["system"]["before"], results["system"]["after"]
    if lost := [row["load"] for row in results["loads"] if row["outage_h_after"] is None]:
        warnings.append(
            "These loads are absent or have no supply afterwards, so the end of their "
            f"interruptions looks like a gain: {listed(lost, range(len(lost)))}."
        )
    if was["customers"] != now["customers"]:
        warnings.append(
            f"The versions supply {was['customers']:,} and {now['customers']:,} customers, so "
            "their totals and averages are not over the same people."
        )
    if keys := [str(edit["field"]) for edit in results["edits"] if edit["table"] == "settings"]:
        names = listed(keys, range(len(keys)))
        warnings.append(f"The versions' settings differ, which counts in the change: {names}.")
    return warnings


def _unbuilt_warnings(after: Network, date: Day) -> list[str]:
    unbuilt = np.flatnonzero(after.devices.commissioned_s >= study_day(after, date).timestamp())
    warning = (
        "These devices are commissioned on or after the study's date, so they have the high "
        "rate of their first day or, before that day, their useful-life rate: "
        f"{listed(after.devices.ids, unbuilt.tolist())}. Set a later date."
    )
    return [warning] if len(unbuilt) else []


def _chart(title: str, rows: Sequence[Row], column: str) -> Chart:
    was, now = f"{column}_before", f"{column}_after"
    both = (row for row in rows if None not in (row[was], row[now]))
    most = heapq.nlargest(MOST_BARS, both, lambda row: abs(row[now] - row[was]))
    chart = bars(title, most, {"before": was, "after": now}, HOURS_UNIT)
    return replace(chart, kind="grouped bars")
