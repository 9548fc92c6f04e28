"""A transmission case as columns, whichever format it came from."""

from dataclasses import dataclass

from riskcore.arrays import Floats, Ints

# A table of the case's file and a row of it, such as ("gen", 3).
Element = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Buses:
    """The buses, with their loads, shunts and voltage limits."""

    numbers: list[int]
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats  # drawn at 1 pu
    shunt_mvar: Floats  # injected at 1 pu
    least_pu: Floats
    most_pu: Floats


@dataclass(frozen=True, eq=False)
class Units:
    """The generating units, with their limits."""

    elements: list[Element]
    bus: Ints
    most_mw: Floats
    least_mvar: Floats
    most_mvar: Floats


@dataclass(frozen=True, eq=False)
class Branches:
    """The lines and transformers, in per unit."""

    elements: list[Element]
    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    charging_pu: Floats
    rating_mva: Floats  # infinite: no limit
    tap: Floats  # at the from end
    shift_rad: Floats


@dataclass(frozen=True, eq=False)
class Case:
    """The elements in service. `idle` holds the others, which outage data may still name."""

    name: str
    base_mva: float
    buses: Buses
    units: Units
    branches: Branches
    bus_row: dict[int, int]  # by number; buses joined by a closed switch share a row
    idle: frozenset[Element]

    @property
    def demand_mw(self) -> Floats:
        """By bus: the load that can be shed."""
        return self.buses.load_mw.clip(min=0.0)

    @property
    def embedded_mw(self) -> Floats:
        """By bus: a negative load is generation that never fails and can be turned down."""
        return (-self.buses.load_mw).clip(min=0.0)
