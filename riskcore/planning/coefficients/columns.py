"""The tables of feeders and of projects: their columns and defaults."""

from dataclasses import replace

import numpy as np

from riskcore.planning import inputs
from riskcore.planning.inputs import TableSource, Values, WholeNumber, duration, share
from riskcore.settings import Classes, Restoration, Settings
from riskcore.tables import Column, Number, Table, Text
from riskcore.times import HOURS_PER_YEAR

_PER = {"overhead": "100km", "cable": "100km", "switch": "100", "transformer": "100"}
FAULT_RATES = {part: f"{part}_faults_per_{unit}" for part, unit in _PER.items()}
PLANNED_RATES = {part: f"{part}_planned_per_{unit}" for part, unit in _PER.items()}
# Each rate is in proportion to another column.
DRIVERS = {
    **{rate: f"{part}_worn_share" for part, rate in FAULT_RATES.items()},
    **dict.fromkeys(PLANNED_RATES.values(), "investment"),
}
REPAIRED = ("overhead", "cable", "transformer")
_SHARES = ("transferable_share", "dual_supply_share", "automated_share", "branch_share")

FIGURES: tuple[Number, ...] = (
    WholeNumber("customers", least=1, most=2e9, required=True),
    Number("sections", least=1, most=1e6, required=True),
    Number("overhead_km", least=0, most=1e6),
    Number("cable_km", least=0, most=1e6),
    *map(share, _SHARES),
    Number("switches", least=0, most=1e7),
    Number("average_kw", least=0, most=4e9),
    Number("locating_h", least=0, most=HOURS_PER_YEAR),
    *(Number(f"{part}_repair_h", least=1e-3, most=HOURS_PER_YEAR) for part in REPAIRED),
    *(Number(rate, least=0, most=1e9) for rate in DRIVERS),
    duration("planned_h"),
    duration("transformer_planned_h"),
    *(share(f"{part}_worn_share") for part in _PER),
    Number("investment", least=0, most=1e15),
)
FEEDER_COLUMNS: tuple[Column, ...] = (
    Text("id", required=True),
    *FIGURES,
    *map(Text, ("supply_unit", "grid", "county", "area")),
)
PROJECT_COLUMNS: tuple[Column, ...] = (
    Text("id", required=True),
    Text("feeder", required=True),
    WholeNumber("year", least=1900, most=2200),
    Number("cost", least=0, most=1e15),
    *(replace(column, required=False) for column in FIGURES),
)

# The paper prints no figures. These are the default classes'; planned outages have no source.
DEFAULTS: dict[str, float] = {
    **dict.fromkeys(("overhead_km", "cable_km", *_SHARES, *PLANNED_RATES.values()), 0.0),
    **{rate: 100 * getattr(Classes(), part).failure_rate for part, rate in FAULT_RATES.items()},
    **{f"{part}_repair_h": getattr(Classes(), part).repair_h for part in REPAIRED},
    "locating_h": Restoration().isolation_h,
}


def read_feeders(source: TableSource, settings: Settings | None = None) -> tuple[Table, Values]:
    table = inputs.read_feeder_rows(source, FEEDER_COLUMNS, "coefficients", settings)
    values = inputs.numbers(table, FIGURES, DEFAULTS)
    table.reject(
        np.isnan(table["overhead_km"]) & np.isnan(table["cable_km"]),
        "overhead_km",
        lambda _: "The feeder has no length",
        "Give overhead_km, cable_km or both",
    )
    check_planned_hours(table, values)
    inputs.raise_problems(table)
    return table, values


def check_planned_hours(table: Table, values: Values) -> None:
    """`values` has a row for each of the table's."""
    planned = {part: values[rate] > 0 for part, rate in PLANNED_RATES.items()}
    planned["transformer"] &= np.isnan(values["transformer_planned_h"])
    table.reject(
        np.any(list(planned.values()), axis=0) & np.isnan(values["planned_h"]),
        "planned_h",
        lambda _: "There are planned outages, but their duration is not given",
        "Give the mean hours of one",
    )
