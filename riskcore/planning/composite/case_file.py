"""Reads a transmission case in either format, and checks that it can be studied."""

from pathlib import Path

from riskcore.errors import InputError, Problem
from riskcore.planning.composite.case import Case
from riskcore.planning.composite.matpower import parse_matpower
from riskcore.planning.composite.pandapower_case import parse_pandapower

MOST_BUSES = 3000
LARGEST_FILE_BYTES = 50 << 20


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
        case = parse_matpower(content.decode("utf-8-sig", "replace"), path)
    else:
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
