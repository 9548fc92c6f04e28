"""Tables with a row for each feeder, from a file, a bundled example or records."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from riskcore.arrays import Floats
from riskcore.errors import InputError, Problem
from riskcore.settings import Settings
from riskcore.tables import Column, Number, Table, read_table, table_from_records
from riskcore.tables.cell_errors import CellError
from riskcore.times import HOURS_PER_YEAR
from riskcore.wording import listed, quoted, suggestion

TableSource = str | os.PathLike[str] | Iterable[Mapping[str, object]]
Values = dict[str, Floats]

MOST_FEEDERS = 50_000
_MOST_IDS_COMPARED = 1_000  # the search for a near miss is slow
_EXAMPLES = Path(__file__).parent.parent / "examples"


@dataclass(frozen=True)
class Whole(Number):
    """Whole numbers; NaN where empty, so that empty differs from 0."""

    def parse(self, text: str) -> float:
        value = super().parse(text)
        if not value.is_integer():
            raise CellError(f"{quoted(text)} is not a whole number", "Round it")
        return value


def share(name: str) -> Number:
    return Number(name, least=0, most=1, mend="Give a share from 0 to 1: 80% is 0.8")


def duration(name: str) -> Number:
    return Number(name, least=0, most=HOURS_PER_YEAR, exclusive=True)


def example_tables(study: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((_EXAMPLES / study).glob("*.csv"))}


def read_rows(
    source: TableSource,
    name: str,
    columns: Sequence[Column],
    study: str,
    most_rows: int = MOST_FEEDERS,
    settings: Settings | None = None,
) -> Table:
    """A table whose cells are all sound. `study` is the folder of its bundled examples."""
    if isinstance(source, str | os.PathLike):
        table = read_table(_locate(Path(source), study), columns, settings, name)
    elif isinstance(source, Iterable):
        table = table_from_records(name, source, columns)
    else:
        raise InputError(Problem("Not a table", "Give a path, or one dict for each row", name))
    if len(table) > most_rows:
        raise InputError(Problem(f"The table has over {most_rows:,} rows", "Split it", table.file))
    if any(column.required and column.name not in table.header for column in columns):
        required = ", ".join(column.name for column in columns if column.required)
        optional = ", ".join(column.name for column in columns if not column.required)
        message = f"The required columns are {required}"
        table.problems.append(Problem(message, f"The optional ones are {optional}", table.file))
    raise_problems(table)
    return table


def _locate(path: Path, study: str) -> Path:
    if os.path.lexists(path):
        return path
    examples = example_tables(study)
    if str(path) in examples:
        return examples[str(path)]
    mend = f"Give a table's path, or a bundled example: {', '.join(examples)}"
    raise InputError(Problem("No such file", mend, str(path)))


def raise_problems(table: Table) -> None:
    if table.problems:
        raise InputError(sorted(table.problems, key=lambda problem: problem.row or np.inf))


def check_feeder_ids(table: Table) -> dict[str, int]:
    """Each feeder's row."""
    if not len(table):
        raise InputError(Problem("There is no feeder", "Add a row for each", table.file))
    rows: dict[str, int] = {}
    ids = table["id"]
    table.reject(
        np.array([rows.setdefault(name, row) != row for row, name in enumerate(ids)]),
        "id",
        lambda row: f"{quoted(ids[row])} is also in row {table.lines[rows[ids[row]]]}",
        "Give each feeder one row",
    )
    return rows


def no_such_feeder(name: str, ids: Sequence[str]) -> str:
    hint = suggestion(name, ids) if len(ids) <= _MOST_IDS_COMPARED else ""
    return f"There is no feeder {quoted(name)}. {hint}".strip()


def check_hours(table: Table, hours: Floats) -> None:
    message = "These figures give more hours without supply than a year has"
    table.reject(~(hours <= HOURS_PER_YEAR), "", lambda _: message, "Check their units")
    raise_problems(table)


def filled(given: Floats, default: Floats | float) -> Floats:
    return np.where(np.isnan(given), default, given)


def numbers(table: Table, columns: Sequence[Column], defaults: Mapping[str, float]) -> Values:
    return {
        column.name: filled(table[column.name], defaults.get(column.name, np.nan))
        for column in columns
        if isinstance(column, Number)
    }


def describe_values(values: Values) -> dict[str, str]:
    """For a report: the value or the range in use of each column."""
    ranges = {
        name: dict.fromkeys(f"{end:,.6g}" for end in (np.nanmin(column), np.nanmax(column)))
        for name, column in values.items()
        if not np.isnan(column).all()
    }
    return {name: " to ".join(ends) for name, ends in ranges.items()}


def short_name(table: Table) -> str:
    return Path(table.file).name.removesuffix(".csv")


def table_warnings(table: Table) -> list[str]:
    return [str(replace(warning, file=Path(warning.file).name)) for warning in table.warnings]


def named(ids: Sequence[str], flags: Any) -> str:
    return listed(ids, np.flatnonzero(flags).tolist())
