"""Files and records as columns of text. Encodings, delimiters and headers are found here."""

import csv
import gzip
import math
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path

from riskcore.errors import InputError, Problem
from riskcore.settings import Settings, TableSettings
from riskcore.tables.cell_errors import MERGED
from riskcore.tables.decoding import LONGEST_LINE, text_lines
from riskcore.tables.layout import (
    ROWS_SEARCHED,
    Ranks,
    Rows,
    find_delimiter,
    find_header,
    split_rows,
)
from riskcore.tables.vocabulary import header_of, names_table, squashed
from riskcore.tables.workbook import WORKBOOK_MAGIC, Workbook
from riskcore.wording import listed, quoted

CHUNK_ROWS = 1024  # small enough to stay in the processor's cache
_CHUNK_CELLS = 1 << 23  # a very wide table gets shorter chunks
MOST_COLUMNS = 1_000_000
MOST_EMPTY_ROWS = 2_000_000  # more than a whole sheet saved as CSV


@dataclass(frozen=True)
class TableFormat:
    """How a table is stored. `Notation` needs this to read its numbers and dates."""

    settings: TableSettings = field(default_factory=TableSettings)
    delimiter: str = ","  # "" in a workbook
    counts_from_1904: bool = False
    read_again: Callable[[], Iterator["Cells"]] | None = None  # None for records and pipes


@dataclass(frozen=True)
class Cells:
    """Some rows of a table. `columns[c][r]` is under `header[c]`, on line `lines[r]`."""

    file: str
    header: list[str]  # as `length_km`
    columns: list[list[str]]
    lines: list[int]
    problems: list[Problem] = field(default_factory=list)  # one for each row left out
    header_line: int | None = None
    headings: list[str] = field(default_factory=list)  # as written: `Length (km)`
    warnings: list[Problem] = field(default_factory=list)  # of the whole table, in every chunk
    # By column, a workbook's numbers and dates that may have been typed as other text.
    not_text: Mapping[int, Collection[str]] = field(default_factory=dict)
    origin: TableFormat = field(default_factory=TableFormat)
    above: Rows = ()  # titles and the like, above the header


def read_cells(
    path: Path | Workbook,
    chunk_rows: int = CHUNK_ROWS,
    on_progress: Callable[[int], None] | None = None,
    *,
    settings: Settings | TableSettings | None = None,
    expected: Collection[str] = (),
    sheet: str | None = None,
    table: str = "",
    ranks: Ranks | None = None,
) -> Iterator[Cells]:
    """A CSV file or a sheet, in one or more chunks. `on_progress` gets the bytes read so far.

    Of the rows that `ranks` puts first, the one with most of the `expected` names or headings is
    the header. Without `sheet`, a workbook gives the sheet named for `table`, or else its only one
    with such a header.
    """
    options = settings.tables if isinstance(settings, Settings) else settings or TableSettings()
    if isinstance(path, Workbook):
        name = _find_sheet(path, sheet, table, expected)
        yield from _sheet_cells(path, name, chunk_rows, options, expected, ranks)
        return
    read = partial(read_cells, settings=options, expected=expected, ranks=ranks)
    try:
        with path.open("rb") as stored:
            start = stored.peek(4)
            if start.startswith(WORKBOOK_MAGIC):
                yield from read(Workbook(path), chunk_rows, sheet=sheet, table=table)
                if on_progress:
                    on_progress(path.stat().st_size)
                return
            content = gzip.GzipFile(fileobj=stored) if start[:2] == b"\x1f\x8b" else stored
            lines = text_lines(content, content.peek(200), str(path), options.encoding)
            origin = TableFormat(
                options, read_again=partial(read, path) if stored.seekable() else None
            )
            for cells in _text_cells(lines, str(path), chunk_rows, origin, expected, ranks):
                if on_progress and origin.read_again:
                    on_progress(path.stat().st_size if stored.closed else stored.tell())
                yield cells
    except (EOFError, zlib.error, gzip.BadGzipFile):
        problem = Problem("The gzip file is cut short or damaged", "Copy it again", str(path))
        raise InputError(problem) from None
    except OSError as error:
        raise InputError(Problem(f"Cannot read it: {error.strerror}", file=str(path))) from None


def cells_from_records(
    name: str, records: Iterable[Mapping[str, object]], expected: Collection[str] = ()
) -> Cells:
    """Records as a table whose rows count from 1. None and NaN are empty cells."""
    rows = list(records)
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError(Problem("Not a list of records", "Give one dict for each row", name))
    keys = list(dict.fromkeys(key for row in rows for key in row))
    columns = [[_as_text(row.get(key)) for row in rows] for key in keys]
    headings = [str(key) for key in keys]
    lines = list(range(1, len(rows) + 1))
    origin = TableFormat(TableSettings(decimal_mark="point"))
    header = header_of(headings, expected)
    return Cells(name, header, columns, lines, headings=headings, origin=origin)


def _as_text(value: object) -> str:
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else str(value)


def _start(
    file: str, row: Sequence[str], line: int, origin: TableFormat, expected: Collection[str]
) -> Cells:
    """A table with its header and no rows."""
    if not "".join(row).strip():
        raise InputError(Problem("The file is empty", "Start it with the column names", file))
    if len(row) > MOST_COLUMNS:
        message = f"The header has over {MOST_COLUMNS:,} columns"
        raise InputError(Problem(message, "Split the table", file, line))
    headings = ["" if heading == MERGED else heading.strip() for heading in row]
    return Cells(file, header_of(headings, expected), [], [], [], line, headings, origin=origin)


def _text_cells(
    text: Iterator[str],
    file: str,
    chunk_rows: int,
    origin: TableFormat,
    expected: Collection[str],
    ranks: Ranks | None,
) -> Iterator[Cells]:
    first: list[str] = []
    filled = size = 0
    for line in text:
        first.append(line)
        filled, size = filled + bool(line.strip()), size + len(line)
        if filled >= ROWS_SEARCHED or size > LONGEST_LINE or len(first) > 100 * ROWS_SEARCHED:
            break
    delimiter, above = find_delimiter(first, expected, ranks)
    reader = csv.reader(
        chain(first[above:], text), delimiter=delimiter, strict=True, skipinitialspace=True
    )
    # One flat list, sliced into columns: a list kept per row would slow the garbage collector.
    flat: list[str] = []
    lines: list[int] = []
    problems: list[Problem] = []
    last_line, empty_rows = above, 0

    def chunk() -> Cells:
        columns = [flat[column::width] for column in range(width)]
        return replace(start, columns=columns, lines=lines, problems=problems)

    try:
        origin = replace(origin, delimiter=delimiter)
        start = _start(file, next(reader, []), above + 1, origin, expected)
        start = replace(start, above=split_rows(first[:above], delimiter)[0])
        last_line, width = above + reader.line_num, len(start.header)
        chunk_rows = min(chunk_rows, _CHUNK_CELLS // width)
        named = max(place for place, heading in enumerate(start.headings, 1) if heading)
        for row in reader:
            number, last_line = last_line + 1, above + reader.line_num
            if not (row and (row[0].strip() or "".join(row).strip())):
                if (empty_rows := empty_rows + 1) > MOST_EMPTY_ROWS + number // 2:
                    message = f"The file has over {MOST_EMPTY_ROWS:,} empty rows"
                    raise InputError(Problem(message, "Delete them", file, number))
                continue
            if len(lines) + len(problems) >= chunk_rows:
                yield chunk()
                flat, lines, problems = [], [], []
            if len(row) == width:
                flat += row
                lines.append(number)
            elif named == len(row):
                flat += row + [""] * (width - named)
                lines.append(number)
            else:
                problems.append(_ragged(row, width, file, number))
    except csv.Error as error:
        mend = "Close each quotation mark just before a separator or the end of the line"
        raise InputError(Problem(f"Not valid CSV ({error})", mend, file, last_line + 1)) from None
    yield chunk()


def _ragged(row: list[str], width: int, file: str, line: int) -> Problem:
    if len(row) == 1:
        message = f"The row holds only {quoted(row[0])}, and the header has {width} cells"
        mend = "Delete it if it is a note, or give every column a cell"
    else:
        message = f"The row has {len(row)} cells and the header has {width}"
        mend = "Give every column a cell, and quote any text or number that holds the separator"
    return Problem(message, mend, file, line)


def _find_sheet(book: Workbook, sheet: str | None, table: str, expected: Collection[str]) -> str:
    every = book.names + book.hidden_names
    if sheet is not None:
        found = [name for name in every if name == sheet]
        found = found or [name for name in every if squashed(name) == squashed(sheet)]
        message, mend = f"There is no sheet {quoted(sheet)}", "Name one of its sheets"
    else:
        found = [name for name in book.names if table and names_table(name, table)]
        if not found:
            tops = {name: book.first_rows(name, ROWS_SEARCHED) for name in book.names}
            found = [name for name, rows in tops.items() if any(map(any, rows))] or book.names[:1]
            enough = min(2, len(expected))
            found = [n for n in found if find_header(tops[n], expected)[1] >= enough] or found
        message = "It is not clear which sheet holds the table"
        mend = f"Name that sheet {table}" if table else "Keep only that sheet"
    if len(found) != 1:
        mend += f". The sheets are {listed([quoted(name) for name in every])}"
        raise InputError(Problem(message, mend, str(book.path)))
    return found[0]


def _sheet_cells(
    book: Workbook,
    name: str,
    chunk_rows: int,
    options: TableSettings,
    expected: Collection[str],
    ranks: Ranks | None,
) -> Iterator[Cells]:
    sheet, file = book.sheet(name), f"{book.path}, sheet {name}"
    lines = [line for line, row in enumerate(sheet.rows, 1) if "".join(row).strip()]
    rows = [sheet.rows[line - 1] for line in lines]
    if not rows:
        raise InputError(Problem("The sheet is empty", "Start it with the column names", file))
    width = max(map(len, rows))
    for row in rows:
        row += [""] * (width - len(row))
    tops = [["" if text == MERGED else text for text in row] for row in rows[:ROWS_SEARCHED]]
    top, _ = find_header(tops, expected, ranks)

    def chunks() -> Iterator[Cells]:
        for first in range(top + 1, max(len(rows), top + 2), chunk_rows):
            some = rows[first : first + chunk_rows]
            columns = [[row[column] for row in some] for column in range(width)]
            yield replace(start, columns=columns, lines=lines[first : first + chunk_rows])

    origin = TableFormat(options, "", book.counts_from_1904, chunks)
    start = replace(
        _start(file, rows[top], lines[top], origin, expected),
        not_text=sheet.not_text,
        above=tops[:top],
    )
    if hidden := [str(line) for line in sheet.hidden_lines if line > lines[top]]:
        message = f"Hidden rows are read like the others: {listed(hidden)}"
        start.warnings.append(Problem(message, "Delete those that should not count", file))
    return chunks()
