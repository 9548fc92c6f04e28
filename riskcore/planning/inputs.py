"""The studies' input tables, from a file, a bundled example or records."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arrays import Floats, filled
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
EXAMPLES = Path(__file__).parent.parent / "examples"


@dataclass(frozen=True)
class WholeNumber(Number):
    """A column of whole numbers. An empty cell is NaN, so that it differs from 0."""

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
    return {path.stem: path for path in sorted((EXAMPLES / study).glob("*.csv"))}


def read_rows(
    source: TableSource,
    name: str,
    columns: Sequence[Column],
    study: str,
    most_rows: int,
    settings: Settings | None,
) -> Table:
    """A table with no bad cell. `study` is the folder of its bundled examples."""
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


def reject_repeats(
    table: Table, keys: Sequence[Hashable], name: str, say: Callable[[int, int], str], mend: str
) -> None:
    """Rejects each row that repeats a key. `say` gets that row and the line of the first one."""
    seen: dict[Hashable, int] = {}
    first = np.array([seen.setdefault(key, row) for row, key in enumerate(keys)], np.int64)
    repeated = (first != np.arange(len(keys))) & table.valid(name)
    table.reject(repeated, name, lambda row: say(row, table.lines[first[row]]), mend)


def read_feeder_rows(
    source: TableSource, columns: Sequence[Column], study: str, settings: Settings | None
) -> Table:
    table = read_rows(source, "feeders", columns, study, MOST_FEEDERS, settings)
    if not len(table):
        raise InputError(Problem("There is no feeder", "Add a row for each", table.file))
    ids, mend = table["id"], "Give each feeder one row"
    reject_repeats(table, ids, "id", lambda r, at: f"{quoted(ids[r])} is also in row {at}", mend)
    return table


def no_such_feeder(name: str, ids: Sequence[str]) -> str:
    hint = suggestion(name, ids) if len(ids) <= _MOST_IDS_COMPARED else ""
    return f"There is no feeder {quoted(name)}. {hint}".strip()


def check_hours(table: Table, hours: Floats) -> None:
    message = "These figures give more hours without supply than a year has"
    table.reject(~(hours <= HOURS_PER_YEAR), "", lambda _: message, "Check their units")
    raise_problems(table)


def numbers(table: Table, columns: Sequence[Column], defaults: Mapping[str, float]) -> Values:
    return {
        column.name: filled(table[column.name], defaults.get(column.name, np.nan))
        for column in columns
        if isinstance(column, Number)
    }


def describe_feeders(values: Values) -> dict[str, str]:
    """For a report: the number of feeders, and the value or the range of each column."""
    found = {"Feeders": f"{len(values['customers']):,}"}
    for name, column in values.items():
        if not np.isnan(column).all():
            ends = (f"{end:,.6g}" for end in (np.nanmin(column), np.nanmax(column)))
            found[name] = " to ".join(dict.fromkeys(ends))
    return found


def short_name(table: Table) -> str:
    return Path(table.file).name.removesuffix(".csv")


def table_warnings(table: Table) -> list[str]:
    return [str(replace(warning, file=Path(warning.file).name)) for warning in table.warnings]


def named(ids: Sequence[str], flags: ArrayLike) -> str:
    return listed(ids, np.flatnonzero(flags).tolist())
