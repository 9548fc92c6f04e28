"""The estimate as a study: by feeder, area and system."""

from typing import Any

import numpy as np

from riskcore.arrays import Floats, Ints, Labels
from riskcore.network.feeders import DEFAULT_AREA
from riskcore.planning.estimate.columns import read_feeders
from riskcore.planning.estimate.model import Sections, list_sections
from riskcore.planning.feeder_tables import (
    Rows,
    TableSource,
    Values,
    as_rows,
    check_hours,
    describe_values,
    short_name,
    table_warnings,
)
from riskcore.planning.indices import MOST_BARS, worst_bars
from riskcore.planning.summary import ratio
from riskcore.reports.study import Chart, Study
from riskcore.settings import Settings
from riskcore.times import HOURS_PER_YEAR

ASSUMPTIONS = (
    "Every trunk room and every branch has the same customers, transformers and kVA. The trunk's "
    "lines are of one length, and so are the branches, which are one level deep.",
    "One fault at a time. Only transformers are fused: any other fault trips the whole feeder.",
    "A tie takes any share of the load that fits its feeder's spare capacity. Voltage is not "
    "checked.",
    "Age, weather and planned outages add nothing. Interruptions of five minutes or less count "
    "only in MAIFI.",
)
_AS_PUBLISHED = "As in the paper, the head breaker and the rooms on branches never fail."
_CAUSES = {
    "trunk": ("breaker", "line", "room"),
    "branch": ("branch",),
    "transformer": ("transformer",),
}


def estimate_feeders(
    feeders: TableSource,
    *,
    published: bool = False,
    sections: bool = False,
    settings: Settings | None = None,
) -> Study:
    """Yearly indices of feeders that are known only by their totals.

    Args:
        feeders: a table's path, a bundled example's name, or a dict for each row.
        published: leave out the head breaker and the branches' rooms, as the paper does.
        sections: also list each section with its rate, repair time and transfer rate.
        settings: its `tables` section settles what is ambiguous in a file.

    Raises:
        InputError: with the row and column of every problem.
    """
    given = read_feeders(feeders, settings)
    table, values, count = given.table, given.values, len(given.table)
    kinds = list_sections(values, given.branch_room, published)

    def total(index: str, names: tuple[str, ...] = tuple(kinds)) -> Floats:
        some = [kinds[name] for name in names]
        summed: Floats = np.sum([np.bincount(s.feeder, getattr(s, index), count) for s in some], 0)
        return summed

    found = {index: total(index) for index in ("saifi", "saidi_h", "maifi")}
    check_hours(table, found["saidi_h"])
    causes = {name: total("saidi_h", parts) for name, parts in _CAUSES.items()}
    areas = Labels.of(area or DEFAULT_AREA for area in table["area"])
    by_feeder = {
        "feeder": table["id"],
        "area": [areas[row] for row in range(count)],
        **_indices(values, found, np.arange(count)),
        "transfer_rate": kinds["breaker"].transfer_rate,
        "spare_kva": values["spare_kva"],
        "capacity_kva": values["capacity_kva"],
        **{f"{name}_saidi_h": hours for name, hours in causes.items()},
    }
    results: dict[str, Any] = {
        "system": as_rows(_indices(values, found, np.zeros(count, np.int64)))[0],
        "areas": as_rows({"area": areas.names, **_indices(values, found, areas.codes)}),
        "feeders": as_rows(by_feeder),
    }
    if sections:
        results["sections"] = _section_rows(table["id"], kinds)
    worst = np.argsort(-found["saidi_h"], kind="stable")[:MOST_BARS]
    return Study(
        title=f"Estimated reliability of {short_name(table)}",
        results=results,
        main_table="feeders",
        inputs={"Feeders": f"{count:,}", **describe_values(values)},
        assumptions=[*ASSUMPTIONS, *[_AS_PUBLISHED] * published],
        warnings=table_warnings(table),
        charts=[
            Chart(
                title="Feeders with the highest SAIDI, by place of fault",
                kind="bars",
                x=[table["id"][row] for row in worst],
                series={name: hours[worst].tolist() for name, hours in causes.items()},
                value_label="Hours a year",
            ),
            worst_bars("Most energy not supplied", results["feeders"], "ens_kwh", "kWh a year"),
        ],
    )


def _indices(values: Values, found: Values, group: Ints) -> dict[str, Any]:
    def total(column: Floats) -> Floats:
        return np.bincount(group, column).astype(np.float64)

    customers = total(values["customers"])
    means = {name: total(each * values["customers"]) / customers for name, each in found.items()}
    # Load is spread as customers are, so it is out for the same hours.
    ens_kwh = total(found["saidi_h"] * values["average_kw"])
    return {
        "saifi": means["saifi"],
        "saidi_h": means["saidi_h"],
        "caidi_h": ratio(means["saidi_h"], means["saifi"]),
        "asai": 1 - means["saidi_h"] / HOURS_PER_YEAR,
        "maifi": means["maifi"],
        "ens_kwh": ens_kwh,
        "aens_kwh": ens_kwh / customers,
        "customers": customers.astype(np.int64),
    }


def _section_rows(ids: list[str], kinds: dict[str, Sections]) -> Rows:
    """Each feeder's sections from the source outwards, then its transformers."""
    names = np.repeat(list(kinds), [len(some.feeder) for some in kinds.values()])
    columns = (np.concatenate(column) for column in zip(*kinds.values(), strict=True))
    joined = Sections._make(columns)
    order = np.lexsort((joined.room, names == "transformer", joined.feeder))
    shown = ("failure_rate", "repair_h", "transfer_rate", "saidi_h")
    return as_rows(
        {
            "feeder": [ids[row] for row in joined.feeder[order]],
            "section": names[order],
            "room": [room or None for room in joined.room[order].tolist()],
            **{name: getattr(joined, name)[order] for name in shown},
        }
    )
