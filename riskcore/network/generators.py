"""Sites of local generation and storage. Only planning studies use them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from riskcore.arrays import Floats, Ints, look_up
from riskcore.tables import Column, Number, Table, Text, table_from_records

CAPACITIES = ("wind_kw", "solar_kw", "firm_kw", "battery_kwh")


@dataclass(frozen=True, eq=False)
class Generators:
    """The table of sites with wind, solar or firm generation, or a battery."""

    ids: list[str]
    node: Ints
    wind_kw: Floats
    solar_kw: Floats
    firm_kw: Floats
    battery_kwh: Floats
    battery_kw: Floats
    battery_efficiency: Floats  # round trip
    battery_min_charge: Floats
    battery_initial_charge: Floats
    battery_available_share: Floats  # KiBaM's c
    battery_rate_per_h: Floats  # KiBaM's k
    hub_height_m: Floats
    cut_in_ms: Floats
    rated_ms: Floats
    cut_out_ms: Floats
    failure_rate: Floats
    repair_h: Floats

    @classmethod
    def none(cls) -> "Generators":
        return generators_from(table_from_records("generators", [], GENERATOR_COLUMNS), {})

    def joined(self, other: "Generators") -> "Generators":
        arrays = (
            np.append(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)[1:]
        )
        return Generators(self.ids + other.ids, *arrays)


# Each column with its default. The failure figures are Shi et al.'s; the rest are assumed.
_DEFAULTS: dict[Number, float] = {
    **{Number(name, least=0, most=1e9): 0.0 for name in CAPACITIES},
    Number("battery_kw", least=0, most=1e9): np.nan,
    Number.positive("battery_efficiency", 1): 0.85,
    Number("battery_min_charge", least=0, most=1): 0.2,
    Number("battery_initial_charge", least=0, most=1): 1.0,
    Number.positive("battery_available_share", 1): 0.5,
    Number("battery_rate_per_h", least=0.001, most=1000): 1.0,
    Number.positive("hub_height_m", 300): 50.0,
    Number("cut_in_ms", least=0, most=100): 3.0,
    Number.positive("rated_ms", 100): 12.0,
    Number.positive("cut_out_ms", 100): 25.0,
    Number("failure_rate", least=0, most=1000): 2.0,
    Number.positive("repair_h", 1e6): 48.0,
}
BATTERY_HOURS = 2.0  # at full power, where battery_kw is not given
GENERATOR_COLUMNS: tuple[Column, ...] = (
    Text("id", required=True),
    Text("node", required=True),
    *_DEFAULTS,
)


def _filled(table: Table) -> dict[str, Floats]:
    values = {c.name: np.nan_to_num(table[c.name], nan=default) for c, default in _DEFAULTS.items()}
    power = values["battery_kw"]
    return values | {
        "battery_kw": np.where(np.isnan(power), values["battery_kwh"] / BATTERY_HOURS, power)
    }


def check_generators(table: Table) -> None:
    values = _filled(table)
    for lower, higher in (("cut_in_ms", "rated_ms"), ("rated_ms", "cut_out_ms")):
        wrong = (values[lower] >= values[higher]) & table.valid(lower) & table.valid(higher)
        mend = f"Make {lower} less than {higher}"
        table.reject(wrong, higher, lambda _: "The wind speeds do not rise", mend)
    table.reject(
        values["battery_initial_charge"] < values["battery_min_charge"],
        "battery_initial_charge",
        lambda _: "It is below battery_min_charge",
        "Give both as shares of battery_kwh, from 0 to 1",
    )
    table.warn(
        np.sum([values[name] for name in CAPACITIES], axis=0) == 0,
        "",
        "These sites have no capacity",
        f"Give one of {', '.join(CAPACITIES)}",
    )


def generators_from(table: Table, node_index: Mapping[str, int]) -> Generators:
    return Generators(ids=table["id"], node=look_up(table["node"], node_index), **_filled(table))
