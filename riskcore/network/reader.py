"""Reading a network from a folder of tables."""

import os
from pathlib import Path

from riskcore.errors import InputError, Problem
from riskcore.network.builder import assemble
from riskcore.network.model import Network
from riskcore.network.schema import REQUIRED_TABLES, network_columns
from riskcore.settings import Settings
from riskcore.settings_files import load_settings
from riskcore.tables import find_table, read_table

_EXAMPLES = Path(__file__).parent.parent / "examples"


def locate(folder_or_name: str | os.PathLike[str]) -> Path:
    """The folder at that path, or else the bundled example of that name."""
    path = Path(folder_or_name)
    try:
        if path.is_dir():
            return path
        is_file = path.exists()
    except OSError as error:
        raise InputError(Problem(f"Cannot read it: {error.strerror}", file=str(path))) from None
    mend = "Give the folder that holds devices.csv, loads.csv and sources.csv"
    examples = {table.parent.name: table.parent for table in _EXAMPLES.glob("*/devices.csv")}
    if str(path) in examples and not is_file:
        return examples[str(path)]
    if examples:
        mend += f", or a bundled example: {', '.join(sorted(examples))}"
    raise InputError(Problem("Not a folder" if is_file else "No such folder", mend, str(path)))


def settings_files_in(folder: Path) -> list[Path]:
    """The network's own settings file, if it has one."""
    path = folder / "settings.toml"
    # A dangling link counts, so that it is reported and not passed over.
    return [path] if os.path.lexists(path) else []


def read_network(folder: str | os.PathLike[str], settings: Settings | None = None) -> Network:
    """Read and check a network. Raises InputError with every problem found.

    Without `settings`, the defaults and the folder's settings.toml apply.
    """
    path = locate(folder)
    problems: list[Problem] = []
    if settings is None:
        try:
            settings = load_settings(Settings, settings_files_in(path), {}, {})
        except InputError as error:
            problems += error.problems
            settings = Settings()
    tables = {}
    for name, columns in network_columns(settings.timezone).items():
        try:
            if file := find_table(path, name):
                tables[name] = read_table(file, columns)
            elif name in REQUIRED_TABLES:
                required = ", ".join(column.name for column in columns if column.required)
                mend = f"Add it, with at least the columns {required}"
                problems.append(Problem("The file is missing", mend, str(path / f"{name}.csv")))
        except InputError as error:
            problems += [problem for problem in error.problems if problem not in problems]
    return assemble(tables, settings, path.resolve().name, problems)
