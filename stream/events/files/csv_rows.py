"""Rows of a table, or records of JSON, as events' fields. One decoder then checks them all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.tables.cell_errors import CellError
from riskcore.tables.cells import Cells
from riskcore.tables.notation import Notation
from riskcore.weather import WEATHER_FIELDS
from riskcore.wording import quoted
from stream.events.field_types import OUTAGE_FLAGS
from stream.events.files.bad_cells import (
    check_are_ratios,
    check_ranges,
    drop_side_cells,
    highest_phase,
    is_whole,
)
from stream.events.files.cell_values import CellReader
from stream.events.files.chunks import RejectedRow
from stream.events.files.clock import Clock
from stream.events.files.fields import FIELDS, TIMED_FIELDS, FieldType, inferred_type
from stream.events.files.header import (
    legend_units,
    rows_of_events_above,
    selected,
    unit_rows,
    with_twins_merged,
    without_headers,
)
from stream.events.files.layout import FieldColumns, Layout
from stream.events.files.mapping import TableMapping
from stream.events.files.quality_cells import (
    QualityColumn,
    QualityError,
    first_faults,
    holds_only_quality,
)
from stream.events.files.rain import depths_to_rates
from stream.events.files.tags import QUANTITIES
from stream.events.files.time_columns import TimeColumns
from stream.events.files.units import UNITS, factor_of
from stream.events.quality import is_good
from stream.events.schemas import FRAME_FIELDS, POWER_FIELDS, SCHEMAS, SINGLE_FIELDS
from stream.events.validation import OUTAGE_FORMS
from stream.settings import service_settings

LOST_POSITION = "The switching state"
_FRAME_DEVICES = 1000  # keeps a message under 1 MiB with the longest ids
_FRAME_FIELD = dict(zip(SINGLE_FIELDS, FRAME_FIELDS, strict=True))
_MEASURED = {*QUANTITIES, *FRAME_FIELDS}

Fields = dict[str, object]


class Read(NamedTuple):
    """Some rows' events, each with its line, and what gave none."""

    events: list[tuple[int, Fields]]
    rejected: list[RejectedRow]
    ignored: int  # values of tags that the table does not list


class RowReader:
    """Reads the chunks of one table. An empty cell is a missing field."""

    def __init__(self, first: Cells, mapping: TableMapping, network: Network) -> None:
        zones = network.devices.weather_zone.names
        self._mapping = mapping
        self._described = unit_rows(first, {*network.device_index, *zones}) if first.lines else []
        units = next(iter(self._described), []) or legend_units(first)
        try:
            self.layout = self._new_layout(first, network, units)
        except InputError as error:
            raise type(error)(replace(p, row=first.header_line) for p in error.problems) from None
        self._notes: dict[Problem, bool] = {}  # and whether each has been given
        for note in (*first.warnings, *map(Problem, self.layout.notes)):
            self._note(note)
        if count := rows_of_events_above(first):
            self._note(
                Problem(f"Ignored {count} dated rows above the header", row=first.header_line)
            )
        notation = Notation(first, *self.layout.evidence())
        in_workbook = not first.origin.delimiter
        clock = Clock(notation, mapping, network.settings.timezone, self._note, in_workbook)
        self._cells = CellReader(notation, mapping, clock)
        first = self._prepared(first)
        self._times = TimeColumns(
            first, self.layout, self._cells, clock, self._prepared, self._note
        )
        self._doubts_quality = False
        self._unclear_flags: set[str] = set()
        self._constants = self._read_constants(network.settings.timezone)
        given_zones = mapping.constants.get("zone", [])
        self._zones = sorted(zones) if given_zones == ["*"] else given_zones
        self._type = None if "type" in self.layout.names else inferred_type(self.layout.names)
        if self._type == "forecast" and "id" in self.layout.names:
            self._type = None  # the period may belong to works among readings or weather
        has_power = "device" in self.layout.names and self.layout.names & {*POWER_FIELDS}
        if self._type in ("weather", "switching") and has_power:
            self._type = None
        self._rejected: list[RejectedRow] = []
        self._ignored = 0
        left_out = self.layout.left_out
        self.left_out = (f"unknown_{self.layout.wide_key}", left_out[0]) if left_out else None
        self._judges = {
            at: QualityColumn(
                first.headings[at], mapping.columns.get("quality"), at not in self.layout.quality
            )
            for at in (*self.layout.quality, *self.layout.maybe_quality)
        }
        self._highest_ratio = service_settings(network.settings).events.max_load_ratio
        self.refuse_percent(first)

    def _new_layout(self, first: Cells, network: Network, units: Sequence[str]) -> Layout:
        zones = network.devices.weather_zone.names
        return Layout(first.headings, self._mapping, network.device_index, zones, units)

    def read(self, cells: Cells) -> Read:
        self._rejected, self._ignored = [("bad_row", problem) for problem in cells.problems], 0
        if self._times.has_zone_above and cells.headings[0] in cells.columns[0]:
            message = "The header is repeated, and the time zone above the first is used throughout"
            self._note(Problem(message, "If the parts are in other zones, give each its own file"))
        events = list(self._events(self._prepared(cells)))
        for _, fields in events if self._mapping.on_change else ():
            if fields["type"] == "loading":
                fields["on_change"] = True
        return Read(events, self._rejected, self._ignored)

    def new_notes(self) -> list[Problem]:
        """What was assumed or ignored since the last call. Each is given once."""
        notes = [note for note, is_given in self._notes.items() if not is_given]
        self._notes = dict.fromkeys(self._notes, True)
        return notes

    def _note(self, note: Problem) -> None:
        self._notes.setdefault(note, False)

    def _check_quality(self, fields: Fields, line: int) -> None:
        schema, quality = SCHEMAS.get(str(fields["type"])), fields["quality"]
        if schema and "quality" in schema.model_fields and is_good(str(quality)) is None:
            self._doubts_quality = True
            message = f"The quality {quoted(str(quality))} is not understood, so such rows are used"
            mend = "In a mapping, name the column's scheme, or list the column in ignore"
            self._note(Problem(message, mend, row=line, field="quality"))

    def _read_constants(self, timezone: str) -> Fields:
        # A mapping's own numbers and times do not follow the table's notation.
        clock = Clock(Notation(), TableMapping(), self._mapping.timezone or timezone, self._note)
        reader = CellReader(Notation(), TableMapping(), clock)
        constants = {}
        for name, texts in self._mapping.constants.items():
            try:
                constants[name] = reader.value(name, ";".join(texts), FieldColumns([]))
            except CellError as error:
                problem = Problem(error.message, error.mend, field=f"constants.{name}")
                raise InputError(problem) from None
        return constants

    def refuse_percent(self, first: Cells) -> None:
        source = self.layout.fields.get("load_ratio")
        if source and source.factor == 1 and not source.conversion.unit:
            values = self._cells.column(first, "load_ratio", source)
            check_are_ratios(values, self._highest_ratio, first.headings[source.columns[0]])

    def _prepared(self, cells: Cells) -> Cells:
        """Only the rows that are to be read, with one cell under each used heading."""
        if time := self.layout.fields.get("time"):
            cells = without_headers(cells, time.columns[0], self._described)
        twins = self.layout.twins
        for at, texts in self.layout.keep:
            wanted = {text.strip().casefold() for text in texts}
            given = zip(*(cells.columns[c] for c in (at, *twins.get(at, ()))), strict=True)
            cells = selected(
                cells, [any(t.strip().casefold() in wanted for t in row) for row in given]
            )
        return with_twins_merged(cells, twins) if twins else cells

    def _events(self, cells: Cells) -> Iterator[tuple[int, Fields]]:
        sources = self.layout.fields
        columns = {
            name: self._times.column(cells, name)
            if name in TIMED_FIELDS
            else self._cells.column(cells, name, source)
            for name, source in sources.items()
        }
        for at in self.layout.phases:
            other = self._cells.column(
                cells, "current_a", replace(sources["current_a"], columns=[at])
            )
            columns["current_a"] = list(map(highest_phase, columns["current_a"], other))
        if rain := self._mapping.columns.get("rain_mm_h"):
            resets = None if self.layout.reset is None else cells.columns[self.layout.reset]
            depths_to_rates(columns, resets, rain)
        faults = self._faults(cells)
        for row in compress(range(len(faults)), faults):
            for name in columns.keys() & _MEASURED:
                columns[name][row] = None
        check_ranges(columns)
        for name in OUTAGE_FLAGS:
            self._drop_unclear_flags(cells, name, columns)
        drop_side_cells(columns, [name for name, source in sources.items() if source.is_side])
        invalid = self._without_bad_cells(cells, columns)
        for name, at in self.layout.extras.items():
            columns[name] = [text.strip() or None for text in cells.columns[at]]

        spread = self._wide_columns(cells)
        for row, line in enumerate(cells.lines):
            fields = {name: v for name, values in columns.items() if (v := values[row]) is not None}
            fields |= self._constants
            if fault := faults[row]:
                given = [self.layout.wide[at] for at in spread if spread[at][row] is not None]
                fields |= {"devices": given} if spread else {}
                yield from self._withheld(line, self._typed(fields), fault)
            elif row in invalid:
                yield from self._notices(line, self._typed(fields))
            elif not spread:
                yield from self._finished(line, fields)
            else:
                for part in self._wide_parts(cells, row, spread):
                    yield from self._finished(line, fields | part)
                for at, values in spread.items():
                    if isinstance(error := values[row], CellError):
                        lost = self._typed(fields | {"device": self.layout.wide[at]})
                        if isinstance(error, QualityError):
                            yield from self._withheld(line, lost, error, cells.headings[at])
                        else:
                            yield from self._notices(line, lost)

    def _drop_unclear_flags(self, cells: Cells, name: str, columns: dict[str, list[Any]]) -> None:
        """The outage counts without them. Each column's first is noted."""
        for row, value in enumerate(columns.get(name, ())):
            if not isinstance(value, CellError):
                continue
            columns[name][row] = None
            is_outage = "type" not in columns or columns["type"][row] in ("outage", None)
            if is_outage and name not in self._unclear_flags:
                self._unclear_flags.add(name)
                heading = cells.headings[self.layout.fields[name].columns[0]]
                message = f"{value.message}, so this cell and any like it are ignored"
                mend = f"Write {OUTAGE_FORMS[name]}, or give the column's values in a mapping"
                self._note(Problem(message, mend, row=cells.lines[row], field=heading))

    def _typed(self, fields: Fields) -> Fields:
        if "type" not in fields:
            # Among other events, a row whose reading is missing is no fault for saying "no".
            said = [name for name, v in fields.items() if name not in OUTAGE_FLAGS or v]
            fields["type"] = self._type or inferred_type(said)
        return fields

    def _finished(self, line: int, fields: Fields) -> list[tuple[int, Fields]]:
        self._typed(fields)
        if "quality" in fields and not self._doubts_quality:
            self._check_quality(fields, line)
        if self._lacks_measurement(fields):
            mend = "Fill one in; 0 is calm"
            self._rejected.append(("bad_field", Problem("No measurement", mend, row=line)))
            return []
        return [(line, fields | {"zone": zone}) for zone in self._zones] or [(line, fields)]

    def _faults(self, cells: Cells) -> list[CellError | None]:
        """For each row, why its quality forbids using it."""
        found = [judge.faults(cells.columns[at]) for at, judge in self._judges.items()]
        return first_faults(*found) if len(found) > 1 else (found or [[None] * len(cells.lines)])[0]

    def _notices(self, line: int, fields: Fields) -> list[tuple[int, Fields]]:
        """A feed that sends only changes must withdraw the reading that is being held."""
        if not (self._mapping.on_change and fields["type"] == "loading" and "time" in fields):
            return []
        notice = {name: fields[name] for name in ("type", "time", "phase") if name in fields}
        devices: Any = fields.get("devices", [fields["device"]] if "device" in fields else [])
        return [(line, notice | {"device": device, "quality": "bad"}) for device in devices]

    def _withheld(
        self, line: int, fields: Fields, error: CellError, tag: str = ""
    ) -> list[tuple[int, Fields]]:
        """Reports a value that is not used, unless the decoder will say as much of its notice."""
        notices = self._notices(line, fields)
        if not (notices and isinstance(error, QualityError) and error.is_clear):
            message = error.message
            if fields["type"] == "switching":
                device = quoted(str(fields.get("device")))
                message = f"{LOST_POSITION} of {device} is unknown. {message}"
            code = "bad_quality" if isinstance(error, QualityError) else "bad_field"
            self._rejected.append((code, Problem(message, error.mend, "", line, tag)))
        return notices

    def _without_bad_cells(self, cells: Cells, columns: dict[str, list[Any]]) -> set[int]:
        """Empty and report the bad cells. Returns the rows that are of no use without them."""
        faults: dict[int, dict[str, CellError]] = {}
        for name, values in columns.items():
            if any(issubclass(kind, CellError) for kind in set(map(type, values))):
                for row, value in enumerate(values):
                    if isinstance(value, CellError):
                        faults.setdefault(row, {})[name] = value
                        values[row] = None
        invalid = set()
        for row, bad in sorted(faults.items()):
            good = {name: v for name, values in columns.items() if (v := values[row]) is not None}
            good |= self._constants
            event_type = good.get("type") or self._type or inferred_type(good)
            fatal = [name for name in bad if not is_whole(str(event_type), good, name)]
            for name in sorted(fatal, key=lambda name: name != "time")[:1] or bad:
                self._reject(cells, row, name, self.layout.fields[name].columns[0], bad[name])
            if fatal:
                invalid.add(row)
        return invalid

    def _wide_columns(self, cells: Cells) -> dict[int, list[object]]:
        if not (wide := self._mapping.wide):
            return {}
        factor = factor_of(wide.unit or "", UNITS.get(wide.field, {})) or 1.0
        spread = {
            at: self._cells.column(cells, wide.field, FieldColumns([at], factor, wide))
            for at in self.layout.wide
        }
        for at, (judged, name) in self.layout.wide_quality.items():
            source = self._mapping.columns.get("quality")
            judge = QualityColumn(name, source, not holds_only_quality(name))
            for row, fault in enumerate(judge.faults(cells.columns[at])):
                if isinstance(fault, QualityError) and (fault.is_clear or source):
                    spread[judged][row] = fault
                elif fault and cells.columns[at][row].strip():
                    message = "A quality is not understood, so its value is used"
                    mend = "Write good or bad, or use a tags table and name the quality's scheme"
                    self._note(Problem(message, mend, field=cells.headings[at]))
        return spread

    def _wide_parts(self, cells: Cells, row: int, spread: dict[int, list[object]]) -> list[Fields]:
        assert self._mapping.wide is not None
        name, ids, values = self._mapping.wide.field, [], []
        for at, column in spread.items():
            if isinstance(value := column[row], QualityError):
                continue
            if isinstance(value, CellError):
                self._reject(cells, row, name, at, value)
            elif value is not None:
                ids.append(self.layout.wide[at])
                values.append(value)
        if name not in _FRAME_FIELD:
            return [{self.layout.wide_key: i, name: v} for i, v in zip(ids, values, strict=True)]
        parts = (slice(at, at + _FRAME_DEVICES) for at in range(0, len(ids), _FRAME_DEVICES))
        return [{"devices": ids[part], _FRAME_FIELD[name]: values[part]} for part in parts]

    def _lacks_measurement(self, fields: Fields) -> bool:
        """An export often has such rows, and a report without measurements is of no use."""
        return (
            fields["type"] == "weather"
            and bool(self._mapping.model_fields_set)
            and fields.keys().isdisjoint(WEATHER_FIELDS)
        )

    def _reject(self, cells: Cells, row: int, name: str, at: int, error: CellError) -> None:
        problem = Problem(error.message, error.mend, "", cells.lines[row], cells.headings[at])
        self._rejected.append(
            ("bad_time" if FIELDS.get(name) == FieldType.TIME else "bad_field", problem)
        )
