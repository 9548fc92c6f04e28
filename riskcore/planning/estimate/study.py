"""The estimate as a study: by feeder, area and system."""

import numpy as np

from riskcore.arrays import Floats, Ints, Labels
from riskcore.network.feeders import DEFAULT_AREA
from riskcore.planning import inputs
from riskcore.planning.analytic import LoadIndices
from riskcore.planning.charts import HOURS_UNIT, bars, worst, worst_bars
from riskcore.planning.estimate.columns import read_feeders
from riskcore.planning.estimate.model import Sections, list_sections
from riskcore.planning.inputs import TableSource
from riskcore.planning.results import (
    AreaEstimate,
    Cell,
    Columns,
    CustomerIndices,
    EstimateTables,
    FeederEstimate,
    as_rows,
    records,
)
from riskcore.planning.summary import group_indices
from riskcore.reports.study import Study
from riskcore.settings import Settings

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
_SERIES = {cause: f"{cause}_saidi_h" for cause in _CAUSES}


def estimate_feeders(
    feeders: TableSource,
    *,
    published: bool = False,
    sections: bool = False,
    settings: Settings | None = None,
) -> Study:
    """Yearly indices, in the units of `compute_indices`, of feeders known only by their totals.

    Args:
        feeders: a table's path, a bundled example's name, or a dict for each row.
            docs/estimate.md gives the columns and their units.
        published: leave out the head breaker and the branches' rooms, as the paper does.
        sections: also list each section with its rate, repair time and transfer rate.
        settings: its `tables` section says how to read a file that is ambiguous.

    Raises:
        InputError: with the row and column of every problem.

    >>> round(estimate_feeders("three-feeders")["system"]["saidi_h"], 2)
    2.37
    """
    given = read_feeders(feeders, settings)
    table, values, count = given.table, given.values, len(given.table)
    kinds = list_sections(values, given.branch_room, published)

    def total(index: str, names: tuple[str, ...] = tuple(kinds)) -> Floats:
        some = [kinds[name] for name in names]
        summed: Floats = np.sum([np.bincount(s.feeder, getattr(s, index), count) for s in some], 0)
        return summed

    def indices(group: Ints) -> Columns:
        columns = group_indices(found, values["customers"], group)
        del columns["cost"]
        return columns

    saidi_h = total("saidi_h")
    inputs.check_hours(table, saidi_h)
    # Load is spread as customers are, so it is out for the same hours.
    ens_kwh = saidi_h * values["average_kw"]
    found = LoadIndices(total("saifi"), saidi_h, total("maifi"), ens_kwh, cost=np.zeros(count))
    areas = Labels.of(area or DEFAULT_AREA for area in table["area"])
    by_feeder: Columns = {
        "feeder": table["id"],
        "area": [areas[row] for row in range(count)],
        **indices(np.arange(count)),
        "transfer_rate": kinds["breaker"].transfer_rate,
        "spare_kva": values["spare_kva"],
        "capacity_kva": values["capacity_kva"],
        **{_SERIES[cause]: total("saidi_h", parts) for cause, parts in _CAUSES.items()},
    }
    results: EstimateTables = {
        "system": as_rows(CustomerIndices, indices(np.zeros(count, np.int64)))[0],
        "areas": as_rows(AreaEstimate, {"area": areas.names, **indices(areas.codes)}),
        "feeders": as_rows(FeederEstimate, by_feeder),
    }
    optional = {"sections": _section_rows(table["id"], kinds)} if sections else {}
    highest = worst(results["feeders"], "saidi_h")
    return Study(
        title=f"Estimated reliability of {inputs.short_name(table)}",
        results={**results, **optional},
        main_table="feeders",
        inputs=inputs.describe_feeders(values),
        assumptions=[*ASSUMPTIONS, *[_AS_PUBLISHED] * published],
        warnings=inputs.table_warnings(table),
        charts=[
            bars("Feeders with the highest SAIDI, by place of fault", highest, _SERIES, HOURS_UNIT),
            worst_bars("Most energy not supplied", results["feeders"], "ens_kwh", "kWh a year"),
        ],
    )


def _section_rows(ids: list[str], kinds: dict[str, Sections]) -> list[dict[str, Cell]]:
    """Each feeder's sections from the source outwards, then its transformers."""
    names = np.repeat(list(kinds), [len(some.feeder) for some in kinds.values()])
    joined = Sections._make(map(np.concatenate, zip(*kinds.values(), strict=True)))
    order = np.lexsort((joined.room, names == "transformer", joined.feeder))
    shown = ("failure_rate", "repair_h", "transfer_rate", "saidi_h")
    columns: Columns = {
        "feeder": [ids[row] for row in joined.feeder[order]],
        "section": names[order],
        "room": [room or None for room in joined.room[order].tolist()],
    }
    return records({**columns, **{name: getattr(joined, name)[order] for name in shown}})
