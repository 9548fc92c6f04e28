"""JSON documents through a mapping. Their records are read as a table's rows are."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import msgspec

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.settings import TableSettings
from riskcore.tables.cells import Cells, TableFormat
from riskcore.tables.zones import is_zone_heading
from stream.events.files import json_records
from stream.events.files.bundled import metar, nws, open_meteo, telegraf
from stream.events.files.bundled.records import Context, Documents, Found
from stream.events.files.chunks import RejectedRow
from stream.events.files.csv_rows import RowReader
from stream.events.files.fields import time_field_of
from stream.events.files.json_records import PARENT, Record, cell_of, first_step, value_at
from stream.events.files.mapping import TableMapping
from stream.events.files.stations import Stations
from stream.events.files.tag_rows import TIME_NAMES, reader_of
from stream.events.files.tags import Tags
from stream.events.files.units import bare
from stream.events.validation import Rejected

_SERVICES = {"metar": metar.read, "nws": nws.read, "open-meteo": open_meteo.read}
_DESCRIPTIONS = ("meta", "metadata", "header", "Meta", "Metadata", "Header")
_MOST_KEPT_HEADINGS = 50_000
_MOST_HEADINGS = 20_000


@dataclass
class Events:
    """The events of some documents or rows, each with its line, and what gave none."""

    messages: list[bytes] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    rejected: list[RejectedRow] = field(default_factory=list)
    ignored: int = 0
    notes: list[Problem] = field(default_factory=list)


class _Table(NamedTuple):
    """How to read the records that have one set of keys."""

    keys: list[str]  # those that the mapping does not name
    empty: Cells
    reader: RowReader | InputError


class DocumentReader:
    """Reads one file's or one topic's documents. On a topic, none depends on another."""

    def __init__(
        self, network: Network, mapping: TableMapping, tags: Tags | None, stations: Stations
    ) -> None:
        self._network, self._mapping, self._stations = network, mapping, stations
        self._is_weather = mapping.base not in (None, "telegraf")
        self._tags = None if self._is_weather else tags
        self._paths = mapping.headings
        named = [*self._paths, *filter(None, [mapping.records])]
        self._taken = {bare(name) for path in named for name in (path, first_step(path))} - {""}
        self._has_totals = any(source.reset for source in mapping.columns.values())
        self._tables: dict[tuple[str, ...], _Table] = {}
        self._kept_headings = 0
        self.unseen = set(self._paths)  # the mapping's paths that no record has had

    @property
    def needs_all(self) -> bool:
        """Whether a file's documents depend on each other, as running totals of rain do."""
        return self._has_totals or self._mapping.base == "metar"

    def check(self) -> None:
        """Raises InputError for a mapping that no record could fit."""
        if self._mapping.wide:
            return
        rest = ("tag", "value") if self._tags is not None else ("device",)
        if isinstance(error := self._table(("time", *rest)).reader, InputError):
            raise error

    def read(self, documents: Documents, issued_s: float | None = None) -> Events:
        if service := _SERVICES.get(self._mapping.base or ""):
            return self.read_records(service(documents, Context(issued_s=issued_s)))
        return self.read_records(self._records(documents))

    def _records(self, documents: Documents) -> Iterator[Found]:
        is_telegraf, path = self._mapping.base == "telegraf", self._mapping.records
        for line, document in documents:
            if is_telegraf:
                records = telegraf.records_of(document, self._tags)
            elif path is None and self._is_keyed_by_tag(document):
                records = json_records.records_of(document, json_records.KEY)
            else:
                records = json_records.records_of(_with_stated_zone(document), path)
            for record in records:
                if isinstance(record, dict) and PARENT in record:
                    self._drop_outer_times(record)
                yield line, record

    def _drop_outer_times(self, record: Record) -> None:
        """A record's own time wins over that of the message around it, whatever their names."""
        around = record[PARENT]
        if "time" not in self._mapping.columns and isinstance(around, dict):
            times = [key for key in record if _names_time(key, self._tags is not None)]
            outer = [key for key in times if key in around and around[key] is record[key]]
            for key in outer if len(outer) < len(times) else ():
                del record[key]

    def _is_keyed_by_tag(self, document: object) -> bool:
        return (
            self._tags is not None
            and "tag" not in self._mapping.columns
            and isinstance(document, dict)
            and all(isinstance(member, dict) for member in document.values())
        )

    def read_records(self, found: Iterable[Found]) -> Events:
        events = Events()
        groups: dict[tuple[str, ...], list[tuple[int, Record]]] = defaultdict(list)
        for line, record in found:
            if isinstance(record, Rejected):
                events.rejected.append(_rejected(record, line))
            else:
                groups[tuple(record)].append((line, record))
        if self._has_totals and groups:
            every = sorted((row for rows in groups.values() for row in rows), key=lambda r: r[0])
            groups = {tuple(dict.fromkeys(key for keys in groups for key in keys)): every}
        for keys, rows in groups.items():
            self._read_rows(self._table(keys), rows, events)
        if len(groups) > 1:
            order = sorted(range(len(events.lines)), key=events.lines.__getitem__)
            events.messages = [events.messages[at] for at in order]
            events.lines.sort()
        return events

    def _table(self, keys: tuple[str, ...]) -> _Table:
        if keys not in self._tables:
            self._kept_headings += len(keys) + 1
            if self._kept_headings > _MOST_KEPT_HEADINGS:
                self._tables, self._kept_headings = {}, len(keys)
            self._tables[keys] = self._new_table(keys)
        return self._tables[keys]

    def _new_table(self, keys: tuple[str, ...]) -> _Table:
        left_out = {PARENT, *self._paths, *(telegraf.NESTED if self._mapping.base else ())}
        others = [key for key in keys if key not in left_out and bare(key) not in self._taken]
        headings = [*self._paths, *others]
        # JSON's numbers have a decimal point, whatever the tables have.
        settings = TableSettings(date_order=self._network.settings.tables.date_order)
        columns: list[list[str]] = [[] for _ in headings]
        # No record may depend on those around it, so there is nothing to read again.
        origin = TableFormat(settings, read_again=lambda: iter(()))
        empty = Cells("", headings, columns, [], headings=headings, origin=origin)
        try:
            if len(headings) > _MOST_HEADINGS:
                raise InputError(
                    Problem(f"A record has over {_MOST_HEADINGS:,} fields", "Split it")
                )
            return _Table(others, empty, reader_of(empty, self._mapping, self._network, self._tags))
        except InputError as error:
            return _Table(others, empty, error.with_traceback(None))

    def _read_rows(self, table: _Table, rows: Sequence[tuple[int, Record]], events: Events) -> None:
        keys, empty, reader = table
        if isinstance(reader, InputError):
            events.rejected += [
                ("bad_field", replace(reader.problems[0], row=at)) for at, _ in rows
            ]
            return
        columns = [[cell_of(value_at(record, path)) for _, record in rows] for path in self._paths]
        if self.unseen:
            self.unseen -= {path for path, c in zip(self._paths, columns, strict=True) if any(c)}
        blank = [""] * len(rows)
        columns += [
            [cell_of(record.get(key)) for _, record in rows] if at in reader.layout.used else blank
            for at, key in enumerate(keys, len(columns))
        ]
        lines = [line for line, _ in rows]
        cells = Cells(
            "", empty.header, columns, lines, headings=empty.headings, origin=empty.origin
        )
        try:
            if self._stations.in_files:
                reader.refuse_percent(cells)
            found, rejected, ignored = reader.read(cells)
        except InputError as error:  # a number or a date that could mean two things
            if self._stations.in_files:
                raise
            if len(rows) == 1:
                events.rejected.append(("bad_field", replace(error.problems[0], row=lines[0])))
                return
            for row in rows:
                self._read_rows(table, [row], events)
            return
        events.rejected += rejected
        events.ignored += ignored
        if problem := reader.left_out:
            events.rejected += [
                (problem[0], replace(problem[1], row=at)) for at in dict.fromkeys(lines)
            ]
        events.notes += reader.new_notes()
        if self._is_weather:
            found = list(self._placed(found, events))
        events.messages += [msgspec.json.encode(fields) for _, fields in found]
        events.lines += [line for line, _ in found]

    def _placed(
        self, found: Iterable[tuple[int, Record]], events: Events
    ) -> Iterator[tuple[int, Record]]:
        is_picked = len(self._mapping.keep.get("station", ())) == 1
        for line, fields in found:
            try:
                yield from ((line, each) for each in self._stations.placed(fields, is_picked))
            except Rejected as fault:
                events.rejected.append(_rejected(fault, line))


def _with_stated_zone(document: object) -> object:
    """A time zone in the document's own description counts like one beside its records."""
    if not isinstance(document, dict):
        return document
    blocks = [block for key in _DESCRIPTIONS if isinstance(block := document.get(key), dict)]
    zones = {key: v for block in blocks for key, v in block.items() if is_zone_heading(key)}
    return zones | document if zones else document


@lru_cache(maxsize=4096)
def _names_time(key: str, has_tags: bool) -> bool:
    return time_field_of(key) == "time" or (has_tags and bare(key) in TIME_NAMES)


def _rejected(fault: Rejected, line: int) -> RejectedRow:
    return fault.code, Problem(fault.reason, row=line)
