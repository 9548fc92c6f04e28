"""Files that a mapping reads record by record: JSON, and the weather services' CSV."""

import csv
import gzip
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.tables.cells import read_cells
from riskcore.tables.decoding import text_lines
from riskcore.tables.layout import ROWS_SEARCHED, find_delimiter
from riskcore.tables.notation import Notation
from riskcore.tables.workbook import WORKBOOK_MAGIC
from riskcore.wording import quoted
from stream.events.envelopes import read_json
from stream.events.files.bundled import noaa, open_meteo
from stream.events.files.bundled.records import Context
from stream.events.files.chunks import RawChunk
from stream.events.files.documents import DocumentReader, Events
from stream.events.files.fields import FIELDS
from stream.events.files.json_files import Block
from stream.events.files.mapping import TableMapping
from stream.events.files.table_files import MOST_RAIN_ROWS
from stream.events.files.units import bare
from stream.events.schemas import SCHEMAS
from stream.events.validation import Rejected, listed

MOST_DOCUMENT_BYTES = 64 << 20
_NOAA = {
    "noaa-lcd": ("hourlywindspeed", noaa.LCD_COLUMNS, noaa.read_lcd),
    "noaa-isd": ("wnd", noaa.ISD_COLUMNS, noaa.read_isd),
}
_OWN_EVENTS = Problem(
    "The mapping is not applied to events that state their type and time",
    'If it should be, give it a match that ends as the name does, such as "*.jsonl"',
)


def json_chunks(
    blocks: Iterable[Block], origin: str, mapping: TableMapping, reader: DocumentReader
) -> Iterator[RawChunk]:
    """gridrisk's own events pass as they are, so that one command can read files of both kinds."""
    is_meant = "json" in mapping.match.lower().rpartition("*")[2]
    paths = {path for source in mapping.columns.values() for path in source.column}
    paths = paths.union(filter(None, [mapping.records])) - FIELDS.keys()
    time = mapping.columns.get("time")

    def is_own(document: object) -> bool:
        if is_meant or not isinstance(document, dict) or "time" not in document:
            return False
        has_mapped = not paths.isdisjoint(document) and (not time or time.column[0] in document)
        return not has_mapped and str(document.get("type")) in SCHEMAS

    documents: list[tuple[int, object]] = []
    has_own = has_others = found = False
    for block in chain(blocks, [None]):
        own = Events()
        for message, line in zip(*block, strict=True) if block else ():
            try:
                if len(message) > MOST_DOCUMENT_BYTES:
                    raise Rejected("too_large", "the document is over 64 MiB; split it")
                document = read_json(message)
            except Rejected as fault:
                own.rejected.append((fault.code, Problem(fault.reason, row=line)))
                continue
            if is_own(document):
                own.messages.append(message)
                own.lines.append(line)
            else:
                documents.append((line, document))
        if own.messages and not has_own and not mapping.base and mapping.model_fields_set:
            own.notes.append(_OWN_EVENTS)
        has_own = has_own or bool(own.messages)
        if own.messages or own.rejected:
            yield _chunk(own, origin)
        _check_count(len(documents))
        if documents and not (block and reader.needs_all):
            events = reader.read(documents)
            has_others, documents = True, []
            found = found or bool(events.messages or events.rejected or events.ignored)
            yield _chunk(events, origin)
    if has_others and mapping.keep and not (found or has_own):
        raise InputError(Problem("No record has the values under keep", "Check the mapping"))
    if has_others and reader.unseen:
        note = Problem(
            f"No record has {listed(sorted(reader.unseen))}", "Check the mapping's paths"
        )
        yield _chunk(Events(notes=[note]), origin)


def download_chunk(
    path: Path, origin: str, network: Network, mapping: TableMapping, reader: DocumentReader
) -> RawChunk | None:
    """A weather service's table, or None if this is another table."""
    events = None
    if mapping.base in _NOAA:
        events = _noaa_events(path, network, mapping, reader)
    elif mapping.base == "open-meteo" and (replies := _open_meteo_replies(path, origin, network)):
        events = reader.read(replies)
    if events is None:
        return None
    if not (events.messages or events.rejected):
        mend = "Check keep" if mapping.keep else "Download hourly data"
        raise InputError(Problem("No row has wind, rain or thunder", mend))
    return _chunk(events, origin)


def _noaa_events(
    path: Path, network: Network, mapping: TableMapping, reader: DocumentReader
) -> Events | None:
    telling, wanted, read = _NOAA[str(mapping.base)]
    expected = ["STATION", "DATE", "REPORT_TYPE", telling]
    chunks = read_cells(path, settings=network.settings, expected=expected, sheet=mapping.sheet)
    first = next(chunks)
    names = list(map(bare, first.headings))
    # The first of each: a download has REPORT_TYPE twice.
    places = {name: names.index(name) for name in wanted if name in names}
    if telling not in places:
        return None
    if "date" not in places:
        raise InputError(Problem(f"The column {quoted('DATE')} is missing", "Download it again"))
    rows: list[tuple[int, noaa.Row]] = []
    ragged = []
    for cells in chain([first], chunks):
        texts = zip(*(map(str.strip, cells.columns[at]) for at in places.values()), strict=True)
        for line, row in zip(cells.lines, texts, strict=True):
            rows.append((line, dict(zip(places, row, strict=True))))
        ragged += [("bad_row", problem) for problem in cells.problems]
        _check_count(len(rows) + len(ragged))
    numbers = [at for name, at in places.items() if name.startswith(("hourly", "lat", "lon"))]
    context = Context(network.settings.timezone, mapping.timezone)
    events = reader.read_records(read(rows, Notation(first, numbers, [places["date"]]), context))
    events.rejected += ragged
    events.notes += map(Problem, context.notes)
    return events


def _open_meteo_replies(path: Path, origin: str, network: Network) -> list[tuple[int, object]]:
    """The file holds several tables, one under another, which the table reader does not take."""
    with path.open("rb") as stored:
        if (start := stored.peek(4)).startswith(WORKBOOK_MAGIC):
            return []
        content = gzip.GzipFile(fileobj=stored) if start[:2] == b"\x1f\x8b" else stored
        lines = text_lines(content, content.peek(200), origin, network.settings.tables.encoding)
        first = list(islice(lines, ROWS_SEARCHED))
        if not any("utc_offset_seconds" in line.lower() for line in first):
            return []
        delimiter, _ = find_delimiter(first, ["latitude", "longitude", "utc_offset_seconds"])
        table = csv.reader(chain(first, lines), delimiter=delimiter, skipinitialspace=True)
        # Its numbers never have a separator of thousands.
        mark = "" if delimiter == "," else ","
        rows = []
        try:
            for row in table:
                cells = [cell.strip().replace(mark or ".", ".") for cell in row]
                rows.append((table.line_num, cells))
                _check_count(len(rows))
        except csv.Error as error:
            problem = Problem(f"Not valid CSV ({error})", "Download it again", row=table.line_num)
            raise InputError(problem) from None
    return open_meteo.csv_replies(rows)


def _check_count(count: int) -> None:
    if count > MOST_RAIN_ROWS:
        raise InputError(Problem(f"It is over the limit of {MOST_RAIN_ROWS:,} rows", "Split it"))


def _chunk(events: Events, origin: str) -> RawChunk:
    rejected = [(code, replace(problem, file=origin)) for code, problem in events.rejected]
    notes = [replace(note, file=origin) for note in events.notes]
    return RawChunk(events.messages, None, origin, events.lines, rejected, notes, events.ignored)
