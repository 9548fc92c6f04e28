"""A transmission case as columns, whichever format it came from."""

from dataclasses import dataclass
from pathlib import Path

from riskcore.arrays import Floats, Ints
from riskcore.errors import InputError, Problem

MOST_BUSES = 3000
LARGEST_FILE_BYTES = 50 << 20

# A table of the case's file and a row of it, such as ("gen", 3).
Element = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Buses:
    numbers: list[int]
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats  # drawn at 1 pu
    shunt_mvar: Floats  # injected at 1 pu
    least_pu: Floats
    most_pu: Floats


@dataclass(frozen=True, eq=False)
class Units:
    elements: list[Element]
    bus: Ints
    most_mw: Floats
    least_mvar: Floats
    most_mvar: Floats


@dataclass(frozen=True, eq=False)
class Branches:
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
    """Only what is in service. `idle` holds the other elements, which outage data may name."""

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


def read_case(path: Path) -> Case:
    """A MATPOWER `.m` file or a pandapower `.json` file."""
    if path.suffix.lower() not in (".m", ".json"):
        mend = "Give a MATPOWER .m file or a pandapower .json file"
        raise InputError(Problem("Cannot tell the case's format", mend, str(path)))
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        problem = Problem(f"Cannot read it: {error.strerror}", "Check the path", str(path))
        raise InputError(problem) from None
    if len(content) > LARGEST_FILE_BYTES:
        raise InputError(Problem("The file is over 50 MiB", "Reduce the case", str(path)))
    if path.suffix.lower() == ".m":
        from riskcore.planning.composite.matpower import parse_matpower

        case = parse_matpower(content.decode("utf-8-sig", "replace"), path)
    else:
        from riskcore.planning.composite.pandapower_case import parse_pandapower

        case = parse_pandapower(path)
    if len(case.buses.numbers) > MOST_BUSES:
        message = f"The case has over {MOST_BUSES:,} buses"
        raise InputError(Problem(message, "Reduce it to the area under study", str(path)))
    if not case.demand_mw.any():
        raise InputError(Problem("The case has no load", "Give the buses' demand", str(path)))
    if not case.units.most_mw.any():
        mend = "Put a generator in service, with its greatest output"
        raise InputError(Problem("The case has no generation", mend, str(path)))
    return case
