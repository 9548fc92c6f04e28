"""CSV files and workbooks of events, as chunks of messages."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import msgspec

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.tables.cells import CHUNK_ROWS, Cells, read_cells
from riskcore.tables.vocabulary import squashed
from riskcore.tables.workbook import Workbook
from riskcore.wording import quoted
from stream.events.files.chunks import RawChunk
from stream.events.files.fields import DATE_NAMES, FIELDS, NAMES
from stream.events.files.header import header_ranks
from stream.events.files.layout import NoTimeError
from stream.events.files.mapping import TableMapping
from stream.events.files.tag_rows import TAG_HEADINGS, reader_of
from stream.events.files.tags import Tags

MOST_RAIN_ROWS = 2_000_000
_WIDE_CHUNK_ROWS = 64


def workbook_chunks(
    path: Path, origin: str, network: Network, mappings: list[TableMapping], tags: Tags | None
) -> Iterator[RawChunk]:
    """The sheets that the mappings name. A mapping that names no sheet reads all the others."""
    try:
        book = Workbook(path)
    except InputError as error:
        raise _with_file(error, origin) from None
    named = {squashed(m.sheet): m for m in mappings if m.sheet is not None}
    for mapping in named.values():
        yield from table_chunks(book, f"{origin}, sheet {mapping.sheet}", network, mapping, tags)
    general = next((m for m in mappings or [TableMapping()] if m.sheet is None), None)
    if general is None:
        return
    others = [name for name in book.names if squashed(name) not in named]
    others = [name for name in others if any(map(any, book.first_rows(name, CHUNK_ROWS)))]
    without_time: dict[str, InputError] = {}
    for name in others:
        try:
            yield from table_chunks(
                book, f"{origin}, sheet {name}", network, general, tags, sheet=name
            )
        except NoTimeError as error:
            without_time[name] = error
    if without_time and len(without_time) == len(others) and not named:
        raise InputError(problem for error in without_time.values() for problem in error.problems)
    for name in without_time:
        note = Problem(f"Ignored the sheet {quoted(name)}, which has no time column", file=origin)
        yield RawChunk([], None, origin, [], notes=[note])


def table_chunks(
    source: Path | Workbook,
    origin: str,
    network: Network,
    mapping: TableMapping | None,
    tags: Tags | None,
    reached: Callable[[int], None] | None = None,
    sheet: str | None = None,
) -> Iterator[RawChunk]:
    mapping = mapping or TableMapping()
    tagged = () if tags is None else TAG_HEADINGS
    try:
        chunks = read_cells(
            source,
            _WIDE_CHUNK_ROWS if mapping.wide else CHUNK_ROWS,
            reached,
            settings=network.settings,
            expected=[*FIELDS, *NAMES, *DATE_NAMES, *mapping.headings, *tagged],
            sheet=sheet or mapping.sheet,
            ranks=partial(header_ranks, mapping),
        )
        first = next(chunks)
        reader = reader_of(first, mapping, network, tags)
        every: Iterable[Cells] = chain([first], chunks)
        if reader.layout.reset is not None:
            every = [_whole(first, chunks)]
        found, left_out = False, [reader.left_out] if reader.left_out else []
        for cells in every:
            events, rejected, ignored = reader.read(cells)
            rejected = [(code, replace(p, file=origin)) for code, p in (*left_out, *rejected)]
            found, left_out = found or bool(events or rejected or ignored), []
            messages = [msgspec.json.encode(fields) for _, fields in events]
            notes = [replace(note, file=origin) for note in reader.new_notes()]
            yield RawChunk(
                messages, None, origin, [at for at, _ in events], rejected, notes, ignored
            )
        if mapping.keep and first.lines and not found:
            raise InputError(Problem("No row has the values under keep", "Check the mapping"))
    except InputError as error:
        raise _with_file(error, origin) from None


def _whole(first: Cells, rest: Iterable[Cells]) -> Cells:
    """A running total needs the reset before it, which may be anywhere in the table."""
    columns = [list(column) for column in first.columns]
    whole = replace(first, columns=columns, lines=list(first.lines), problems=list(first.problems))
    for cells in rest:
        for column, more in zip(columns, cells.columns, strict=True):
            column.extend(more)
        whole.lines.extend(cells.lines)
        whole.problems.extend(cells.problems)
        if len(whole.lines) + len(whole.problems) > MOST_RAIN_ROWS:
            message = f"A table with running totals may have {MOST_RAIN_ROWS:,} rows"
            raise InputError(Problem(message, "Split it"))
    return whole


def _with_file(error: InputError, origin: str) -> InputError:
    return type(error)(replace(problem, file=origin) for problem in error.problems)
