"""What changes between two versions of a network."""

import heapq
from typing import Any

import numpy as np

from riskcore.network.model import Network
from riskcore.planning.analytic import Day, study_day
from riskcore.planning.compare_edits import list_edits
from riskcore.planning.indices import MOST_BARS, compute_indices
from riskcore.planning.summary import Rows
from riskcore.reports.study import Chart, Study
from riskcore.wording import listed

_NOISE = 1e-12


def compare_networks(before: Network, after: Network, *, date: Day = None) -> Study:
    """The indices of two versions of a network, and the edits between them.

    Every `change` is after minus before. Feeders, loads and devices are matched by id.

    Args:
        date: sets the devices' ages in both; today by default.
    """
    date = date or study_day(before, None).date()
    old, new = (compute_indices(network, date=date, top=1) for network in (before, after))
    was, now = (_with_hours(study["system"]) for study in (old, new))
    feeders = _paired(
        *([_with_hours(row) for row in study["feeders"]] for study in (old, new)),
        name="feeder",
        shown=("customers", "saifi", "saidi_h"),
        totals=("customer_hours", "ens_kwh", "cost"),
    )
    loads = _paired(
        *([_with_hours(row, "outage_h") for row in study["loads"]] for study in (old, new)),
        name="load",
        shown=("failure_rate", "outage_h"),
        totals=("customer_hours", "ens_kwh", "cost"),
    )
    edits = list_edits(before, after)
    change = {key: _change(was[key], now[key]) for key in was}
    return Study(
        title=f"From {before.name} to {after.name}",
        results={
            "system": {"before": was, "after": now, "change": change},
            "feeders": feeders,
            "loads": [row for row in loads if _has_changed(row)],
            "edits": edits,
        },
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
            *_unlike_warnings(was, now, loads, edits),
            *_unbuilt_warnings(after, date),
            *(f"Before: {warning}" for warning in old.warnings),
            *(f"After: {warning}" for warning in new.warnings),
        ],
        charts=_charts(feeders, loads),
    )


def _with_hours(row: dict[str, Any], each: str = "saidi_h") -> dict[str, Any]:
    return row | {"customer_hours": row[each] * row["customers"]}


def _change(was: float, now: float) -> float:
    """Sums taken in another order differ in their last bits, which is no change."""
    return now - was if abs(now - was) > _NOISE * abs(was) else 0 * abs(was)


def _paired(
    old: Rows, new: Rows, *, name: str, shown: tuple[str, ...], totals: tuple[str, ...]
) -> Rows:
    """The greatest change first. A side that lacks the row shows None, and counts as nothing."""
    was_by_name, now_by_name = ({row[name]: row for row in rows} for rows in (old, new))
    rows = []
    for key in was_by_name | now_by_name:
        was, now, row = was_by_name.get(key, {}), now_by_name.get(key, {}), {name: key}
        for column in shown:
            row[f"{column}_before"], row[f"{column}_after"] = was.get(column), now.get(column)
        for column in totals:
            row[f"{column}_change"] = _change(was.get(column, 0.0), now.get(column, 0.0))
        rows.append(row)
    return sorted(rows, key=lambda row: (-abs(row["customer_hours_change"]), row[name]))


def _has_changed(load: dict[str, Any]) -> bool:
    return any(value for key, value in load.items() if key.endswith("_change")) or any(
        was is None or now is None or _change(was, now)
        for was, now in (
            (load["failure_rate_before"], load["failure_rate_after"]),
            (load["outage_h_before"], load["outage_h_after"]),
        )
    )


def _unlike_warnings(
    was: dict[str, Any], now: dict[str, Any], loads: Rows, edits: Rows
) -> list[str]:
    """Differences that could pass for a project's gain."""
    warnings = []
    if lost := [row["load"] for row in loads if row["outage_h_after"] is None]:
        warnings.append(
            "These loads are absent or have no supply afterwards, so the end of their "
            f"interruptions looks like a gain: {listed(lost, range(len(lost)))}."
        )
    if was["customers"] != now["customers"]:
        warnings.append(
            f"The versions supply {was['customers']:,} and {now['customers']:,} customers, so "
            "their totals and averages are not over the same people."
        )
    if keys := [edit["field"] for edit in edits if edit["table"] == "settings"]:
        names = listed(keys, range(len(keys)))
        warnings.append(f"The versions' settings differ, which counts in the change: {names}.")
    return warnings


def _unbuilt_warnings(after: Network, date: Day) -> list[str]:
    unbuilt = np.flatnonzero(after.devices.commissioned_s >= study_day(after, date).timestamp())
    warning = (
        "These devices are commissioned on or after the study's date, so they fail at the high "
        f"rate of their first day: {listed(after.devices.ids, unbuilt.tolist())}. Set a later date."
    )
    return [warning] if len(unbuilt) else []


def _charts(feeders: Rows, loads: Rows) -> list[Chart]:
    def bars(title: str, rows: Rows, name: str, key: str) -> Chart:
        both = (row for row in rows if None not in (row[f"{key}_before"], row[f"{key}_after"]))
        most = heapq.nlargest(
            MOST_BARS, both, lambda row: abs(row[f"{key}_after"] - row[f"{key}_before"])
        )
        return Chart(
            title=title,
            kind="grouped bars",
            x=[row[name] for row in most],
            series={side: [row[f"{key}_{side}"] for row in most] for side in ("before", "after")},
            value_label="Hours a year",
        )

    return [
        bars("Feeders whose SAIDI changes most", feeders, "feeder", "saidi_h"),
        bars("Loads whose time without supply changes most", loads, "load", "outage_h"),
    ]
