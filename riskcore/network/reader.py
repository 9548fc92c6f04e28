"""Reading a network from a folder of tables or from a workbook."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from riskcore.errors import InputError, Problem, file_errors
from riskcore.network.builder import assemble
from riskcore.network.model import Network
from riskcore.network.schema import REQUIRED_TABLES, network_columns
from riskcore.settings import Settings
from riskcore.settings_files import load_settings
from riskcore.tables import find_table, read_table
from riskcore.tables.vocabulary import names_table
from riskcore.tables.workbook import SUFFIXES, Workbook
from riskcore.wording import quoted

_EXAMPLES = Path(__file__).parent.parent / "examples"


def locate(folder_or_name: str | os.PathLike[str]) -> Path:
    """The folder or workbook at that path, or else the bundled example of that name."""
    path = Path(folder_or_name)
    with file_errors(path):
        if path.is_dir() or (path.suffix.lower() in SUFFIXES and path.is_file()):
            return path
        is_file = path.exists()
    mend = "Give the folder that holds devices.csv, loads.csv and sources.csv, or an xlsx workbook"
    examples = {table.parent.name: table.parent for table in _EXAMPLES.glob("*/devices.csv")}
    if str(path) in examples and not is_file:
        return examples[str(path)]
    if examples:
        mend += f", or a bundled example: {', '.join(sorted(examples))}"
    raise InputError(Problem("Not a folder" if is_file else "No such folder", mend, str(path)))


def settings_files_in(folder: Path) -> list[Path]:
    """The network's own settings file, if it has one."""
    path = folder / "settings.toml"
    # A dangling link counts, so that it is reported.
    return [path] if os.path.lexists(path) else []


def table_finder(path: Path) -> Callable[[str], Path | Workbook | None]:
    """Gives, for a table's name, the file or workbook that holds it."""
    return partial(find_table, path) if path.is_dir() else _sheet_finder(Workbook(path))


def _sheet_finder(book: Workbook) -> Callable[[str], Workbook | None]:
    return lambda name: book if any(names_table(sheet, name) for sheet in book.names) else None


def _unread_sheets(book: Workbook) -> list[Problem]:
    names = network_columns("UTC")
    unknown = [sheet for sheet in book.names if not any(names_table(sheet, n) for n in names)]
    mend = f"If it holds a table, show it and name it one of {', '.join(names)}"
    return [
        Problem(f"The {sort} sheet {quoted(sheet)} is ignored", mend, str(book.path))
        for sort, sheets in (("unknown", unknown), ("hidden", book.hidden_names))
        for sheet in sheets[:20]
    ]


def read_network(folder: str | os.PathLike[str], settings: Settings | None = None) -> Network:
    """Read and check a network. Raises `InputError` with every problem found.

    `folder` is a folder of the tables in docs/network.md, an xlsx workbook, or the name of a
    bundled example. Without `settings`, the defaults and the folder's settings.toml apply.

    >>> read_network("rbts-bus2")
    <Network 'rbts-bus2': 94 devices, 22 loads>
    """
    path = locate(folder)
    problems: list[Problem] = []
    if settings is None:
        try:
            settings = load_settings(Settings, settings_files_in(path), {}, {})
        except InputError as error:
            problems += error.problems
            settings = Settings()
    book = None if path.is_dir() else Workbook(path)
    find = _sheet_finder(book) if book else partial(find_table, path)
    unread = _unread_sheets(book) if book else []
    tables = {}
    for name, columns in network_columns(settings.timezone).items():
        try:
            if file := find(name):
                tables[name] = read_table(file, columns, settings, name)
            elif name in REQUIRED_TABLES:
                required = ", ".join(column.name for column in columns if column.required)
                mend = f"Add it, with at least the columns {required}"
                if book:
                    sheets = ", ".join(map(quoted, book.names[:20]))
                    message = f"There is no visible sheet named {name}, only {sheets}"
                    problems.append(Problem(message, mend, str(path)))
                else:
                    problems.append(Problem("The file is missing", mend, str(path / f"{name}.csv")))
        except InputError as error:
            problems += [problem for problem in error.problems if problem not in problems]
    network = assemble(tables, settings, path.stem if book else path.resolve().name, problems)
    network.warnings.extend(unread)
    return network
