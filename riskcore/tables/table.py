"""Tables of typed columns that remember their lines and collect their problems."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.errors import InputError, Problem, file_errors
from riskcore.settings import Settings
from riskcore.tables.cell_errors import NO_VALUE, AmbiguityError, converted_name_error
from riskcore.tables.cells import Cells, cells_from_records, read_cells
from riskcore.tables.columns import Column, Date, Number, Text
from riskcore.tables.extent import MOST_ROWS, check_fits_memory, too_many_rows
from riskcore.tables.notation import Notation
from riskcore.tables.vocabulary import (
    COLUMN_NAMES,
    TOTALS,
    in_other_unit,
    names_table,
    squashed,
    unit_of,
)
from riskcore.tables.workbook import SUFFIXES, Workbook
from riskcore.wording import listed, quoted, suggestion

MOST_PROBLEMS_OF_A_KIND = 50
MOST_UNKNOWN_COLUMNS = 20
_SUFFIXES = (".csv", ".csv.gz", ".tsv", *SUFFIXES)


@dataclass(eq=False)
class Table:
    """`table[name]` is a whole column. Use the values only if `problems` is empty."""

    file: str
    header: list[str]
    lines: Ints
    columns: dict[str, Any] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    invalid_rows: dict[str, Ints] = field(default_factory=dict)
    complete: bool = True  # no row was left out

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def valid(self, name: str) -> Flags:
        """The rows whose cell in this column has no problem yet."""
        valid = np.ones(len(self), dtype=np.bool_)
        if name in self.invalid_rows:
            valid[self.invalid_rows[name]] = False
        return valid

    def problem(self, row: int, name: str, message: str, mend: str) -> Problem:
        return Problem(message, mend, self.file, int(self.lines[row]), name)

    def reject(self, rows: Flags, name: str, describe: Callable[[int], str], mend: str) -> None:
        """Add a problem for each flagged row; past a limit, one that counts the rest."""
        found = np.flatnonzero(rows)
        for row in found[:MOST_PROBLEMS_OF_A_KIND].tolist():
            self.problems.append(self.problem(row, name, describe(row), mend))
        self.problems += _overflow(self.file, name, len(found))

    def warn(self, rows: Flags, name: str, message: str, mend: str) -> None:
        """Add one warning that lists the ids of the flagged rows, if there are any."""
        if found := np.flatnonzero(rows).tolist():
            message = f"{message}: {listed(self['id'], found)}"
            self.warnings.append(self.problem(found[0], name, message, mend))


def find_table(folder: Path, name: str) -> Path | None:
    """The file in `folder` that holds the table `name`, whatever its case or language."""
    with file_errors(folder):
        found = sorted(
            path
            for path in folder.iterdir()
            for suffix in _SUFFIXES
            # The names of lock files and hidden copies do not start with a letter.
            if path.name.lower().endswith(suffix)
            and path.name[0].isalpha()
            and names_table(path.name[: -len(suffix)], name)
        )
    if len(found) > 1:
        message = f"{' and '.join(path.name for path in found)} both hold the {name}"
        raise InputError(Problem(message, "Keep one", str(folder)))
    return found[0] if found else None


def read_table(
    path: Path | Workbook,
    columns: Sequence[Column],
    settings: Settings | None = None,
    name: str = "",
) -> Table:
    """Read a whole file. Raises InputError if it is not a table; other errors go to `problems`.

    Of a workbook with several sheets, the one called `name` is read.
    """
    chunks = read_cells(path, settings=settings, expected=_names(columns), table=name)
    first = next(chunks)
    if isinstance(path, Path):
        check_fits_memory(path)
    with suppress(MemoryError):
        return _convert(chain([first], chunks), _with_notation(columns, first))
    message = "There is not enough memory to hold the table"
    raise InputError(Problem(message, "Split it, or allow more memory", first.file))


def read_plain_rows(
    path: Path | Workbook, columns: Sequence[Column], settings: Settings | None, name: str
) -> tuple[list[str], list[dict[str, str]]]:
    """The header and rows of a valid table, rewritten so that reading them needs no setting."""
    chunks = list(read_cells(path, settings=settings, expected=_names(columns), table=name))
    known = {column.name: column for column in _with_notation(columns, chunks[0])}
    rows = [
        {
            key: _plain(known.get(key), text)
            for key, text in zip(cells.header, row, strict=True)
            if key
        }
        for cells in chunks
        for row in zip(*cells.columns, strict=True)
    ]
    return list(dict.fromkeys(filter(None, chunks[0].header))), rows


def _plain(column: Column | None, text: str) -> str:
    if column is None or not (text := text.strip()):
        return text
    if isinstance(column, Date):
        return column.notation.moment(text).isoformat().removesuffix("T00:00:00")
    if isinstance(column, Number):
        return str(column.parse(text)).removesuffix(".0")
    # Keep the = or ' that stops a spreadsheet from changing a name.
    return column.parse(text) if isinstance(column, Text) and text[0] not in "='" else text


def table_from_records(
    name: str, records: Iterable[Mapping[str, object]], columns: Sequence[Column]
) -> Table:
    """Records, checked as a file's rows are. Their numbers have decimal points."""
    cells = cells_from_records(name, records, _names(columns))
    if not cells.lines:
        cells = Cells(name, _names(columns), [[] for _ in columns], [], headings=_names(columns))
    notation = Notation(cells, dates=_places(cells, columns, Date))
    bound = [replace(column, notation=notation) for column in columns]
    return _convert([cells], bound)


def _names(columns: Sequence[Column]) -> list[str]:
    return [column.name for column in columns]


def _places(cells: Cells, columns: Sequence[Column], column_type: type[Column]) -> list[int]:
    names = {column.name for column in columns if isinstance(column, column_type)}
    return [place for place, name in enumerate(cells.header) if name in names]


def _with_notation(columns: Sequence[Column], first: Cells) -> list[Column]:
    """The columns, reading numbers and dates as this table writes them."""
    notation = Notation(first, _places(first, columns, Number), _places(first, columns, Date))
    return [replace(column, notation=notation) for column in columns]


def _without_totals(cells: Cells, columns: Sequence[Column]) -> Cells:
    """A row of totals would count as one more feeder or load, so it is a problem."""
    places = _places(cells, columns, Text)
    labels = sorted({0, *places[:1]}) if cells.columns and cells.header_line else []
    found = {
        row: text
        for place in labels
        if not TOTALS.isdisjoint(cells.columns[place])
        for row, text in enumerate(cells.columns[place])
        if text in TOTALS
        and all(cells.columns[p][row].strip() in ("", "-", *NO_VALUE) for p in places if p != place)
    }
    if not found:
        return cells
    mend = "Delete the row, or rename it if it is not one"
    problems = [
        Problem(f"{quoted(text)} looks like a row of totals", mend, cells.file, cells.lines[row])
        for row, text in found.items()
    ]
    kept = [row for row in range(len(cells.lines)) if row not in found]
    return replace(
        cells,
        columns=[[texts[row] for row in kept] for texts in cells.columns],
        lines=[cells.lines[row] for row in kept],
        problems=cells.problems + problems,
    )


def _convert(chunks: Iterable[Cells], columns: Sequence[Column]) -> Table:
    parts: dict[str, list[Any]] = {column.name: [] for column in columns}
    parsed: dict[str, dict[str, object]] = {column.name: {} for column in columns}
    invalid: dict[str, list[Ints]] = {}
    lines: list[Ints] = []
    problems: list[Problem] = []
    counts: Counter[str] = Counter()  # problems by column; "" for whole rows
    unnamed_values = False
    size = 0
    for chunk in chunks:
        cells = _without_totals(chunk, columns)
        problems += cells.problems[: max(0, MOST_PROBLEMS_OF_A_KIND - counts[""])]
        counts[""] += len(cells.problems)
        for column in columns:
            if column.name not in cells.header:
                continue
            place = cells.header.index(column.name)
            name, texts = column.name, cells.columns[place]
            values, errors = column.convert(texts, parsed[name])
            if isinstance(column, Text) and (converted := cells.not_text.get(place)):
                errors |= {text: converted_name_error(text) for text in texts if text in converted}
            parts[name].append(values)
            if errors:
                rows = [row for row, text in enumerate(texts) if text in errors]
                for row in rows[: max(0, MOST_PROBLEMS_OF_A_KIND - counts[name])]:
                    error, line = errors[texts[row]], cells.lines[row]
                    specific = isinstance(error, AmbiguityError) or texts[row] in NO_VALUE
                    mend = error.mend if specific else column.mend or error.mend
                    problems.append(Problem(error.message, mend, cells.file, line, name))
                counts[name] += len(rows)
                invalid.setdefault(name, []).append(np.array(rows) + size)
        unnamed_values |= any(
            not name and "".join(texts).strip()
            for name, texts in zip(cells.header, cells.columns, strict=True)
        )
        lines.append(np.array(cells.lines, dtype=np.int64))
        size += len(cells.lines)
        if size + counts[""] > MOST_ROWS:
            raise too_many_rows(cells.file)

    table = Table(cells.file, cells.header, np.concatenate(lines), complete=not counts[""])
    table.problems = _header_problems(cells, columns) + problems
    for name, count in counts.items():
        table.problems += _overflow(cells.file, name, count)
    table.warnings = _ignored_columns(cells, columns, unnamed_values)
    table.warnings += _assumed_units(cells) + cells.warnings
    table.invalid_rows = {name: np.concatenate(rows) for name, rows in invalid.items()}
    for column in columns:
        found = parts.pop(column.name)
        table.columns[column.name] = column.join(found) if found else column.absent(size)
        if column.required and not found:
            table.invalid_rows[column.name] = np.arange(size)
    return table


def _overflow(file: str, name: str, count: int) -> list[Problem]:
    message = f"{count - MOST_PROBLEMS_OF_A_KIND:,} more rows have problems like those above"
    return [Problem(message, file=file, field=name)] if count > MOST_PROBLEMS_OF_A_KIND else []


def _header_problems(cells: Cells, columns: Sequence[Column]) -> list[Problem]:
    problems = []
    known = {column.name for column in columns}
    for column in columns:
        if cells.header.count(column.name) > 1:
            message, mend = "The column appears more than once", "Keep one"
        elif column.name not in cells.header and (
            other := in_other_unit(column.name, cells.headings)
        ):
            message = f"The column {quoted(other)} is in another unit"
            mend = f"Convert it, and head it {column.name}"
        elif column.required and column.name not in cells.header:
            found = ", ".join(map(quoted, cells.header[:MOST_UNKNOWN_COLUMNS]))
            message, mend = "The required column is missing", "Add it to the header"
            if set(cells.header) - known:
                mend += f", which now has {found}"
        else:
            continue
        problems.append(Problem(message, mend, cells.file, cells.header_line, column.name))
    return problems


def _assumed_units(cells: Cells) -> list[Problem]:
    return [
        Problem(
            f"The heading {quoted(heading)} gives no unit, and is read as {name}",
            f"If that is right, write {heading}({unit_of(name)})",
            cells.file,
            cells.header_line,
        )
        for name, heading in zip(cells.header, cells.headings, strict=True)
        if unit_of(name) and squashed(heading) in COLUMN_NAMES.get(name, ())
    ]


def _ignored_columns(cells: Cells, columns: Sequence[Column], unnamed: bool) -> list[Problem]:
    known = [column.name for column in columns]
    unused = [name for name in known if name not in cells.header]
    unknown = [name for name in dict.fromkeys(cells.header) if name and name not in known]
    notices = [
        (f"The unknown column {quoted(name)} is ignored", suggestion(name, unused, 0.7).strip())
        for name in unknown[:MOST_UNKNOWN_COLUMNS]
    ]
    if rest := [quoted(name) for name in unknown[MOST_UNKNOWN_COLUMNS:]]:
        notices.append((f"Also ignored: {listed(rest)}", ""))
    if unnamed:
        notices.append(("A column with values but no name is ignored", "Name it in the header"))
    return [Problem(message, mend, cells.file, cells.header_line) for message, mend in notices]
