"""Rows of a table as JSON messages, so that one decoder checks every event."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import msgspec

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.tables.cell_errors import CellError
from riskcore.tables.cells import Cells
from riskcore.tables.notation import Notation
from riskcore.tables.vocabulary import TRUTH
from riskcore.times import MINUTE_S
from riskcore.weather import WEATHER_FIELDS
from riskcore.wording import quoted
from stream.events.files.bad_cells import check_ranges, drop_side_cells, is_whole
from stream.events.files.cell_values import CellReader
from stream.events.files.chunks import RejectedRow
from stream.events.files.clock import Clock
from stream.events.files.fields import FIELDS, FieldType, inferred_type
from stream.events.files.header import (
    rows_of_events_above,
    selected,
    unit_rows,
    with_twins_merged,
    without_headers,
)
from stream.events.files.layout import FieldColumns, Layout
from stream.events.files.mapping import ColumnMapping, TableMapping
from stream.events.files.rain import counted_hours
from stream.events.files.time_columns import TimeColumns
from stream.events.files.units import UNITS, factor_of
from stream.events.quality import is_good
from stream.events.schemas import FRAME_FIELDS, POINT_FIELDS, POWER_FIELDS, SCHEMAS, SINGLE_FIELDS
from stream.settings import service_settings

_FRAME_DEVICES = 1000  # keeps a message under 1 MiB with the longest ids
_FRAME_FIELD = dict(zip(SINGLE_FIELDS, FRAME_FIELDS, strict=True))
_HIGHEST_PERCENT = 300

Fields = dict[str, object]


class RowReader:
    """Reads the chunks of one table. An empty cell is a missing field."""

    def __init__(self, first: Cells, mapping: TableMapping, network: Network) -> None:
        zones = network.devices.weather_zone.names
        ids = {*network.device_index, *zones}
        self._described = unit_rows(first, ids)
        units = next(iter(self._described), [])
        try:
            self.layout = Layout(first.headings, mapping, network.device_index, zones, units)
        except InputError as error:
            raise type(error)(replace(p, row=first.header_line) for p in error.problems) from None
        self._mapping = mapping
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
        if self.layout.left_out:
            self._rejected.append((f"unknown_{self.layout.wide_key}", self.layout.left_out[0]))
        self._refuse_percent(first, service_settings(network.settings).events.max_load_ratio)

    def read(self, cells: Cells) -> tuple[list[bytes], list[int], list[RejectedRow]]:
        """The messages, the line of each, and what made no message."""
        self._rejected += [("bad_row", problem) for problem in cells.problems]
        if self._times.has_zone_above and cells.headings[0] in cells.columns[0]:
            message = "The header is repeated, and the time zone above the first is used throughout"
            self._note(Problem(message, "If the parts are in other zones, give each its own file"))
        cells = self._prepared(cells)
        messages, lines = [], []
        for line, fields in self._events(cells):
            if "type" not in fields:
                fields["type"] = self._type or inferred_type(fields)
            if "quality" in fields and not self._doubts_quality:
                self._check_quality(fields, line)
            if self._lacks_measurement(fields):
                mend = "Fill one in; 0 is calm"
                self._rejected.append(("bad_field", Problem("No measurement", mend, row=line)))
                continue
            for event in [fields | {"zone": zone} for zone in self._zones] or [fields]:
                messages.append(msgspec.json.encode(event))
                lines.append(line)
        rejected, self._rejected = self._rejected, []
        return messages, lines, rejected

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

    def _refuse_percent(self, first: Cells, highest_ratio: float) -> None:
        """The decoder would refuse 85 as a ratio, but take the 2 beside it for 200%."""
        source = self.layout.fields.get("load_ratio")
        if source is None or source.factor != 1 or source.conversion.unit:
            return
        cells = self._cells.column(first, "load_ratio", source)
        ratios = [ratio for ratio in cells if isinstance(ratio, float) and ratio]
        high = sum(highest_ratio < ratio <= _HIGHEST_PERCENT for ratio in ratios)
        if high >= 2 and 2 * high > len(ratios):
            message = (
                f"Most of the first values are over {highest_ratio:g}, so they look like percent"
            )
            mend = 'End the heading in (%), or give unit = "%" in a mapping'
            raise InputError(Problem(message, mend, field=first.headings[source.columns[0]]))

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
            if FIELDS[name] == FieldType.TIME
            else self._cells.column(cells, name, source)
            for name, source in sources.items()
        }
        if "rain_mm_h" in sources and isinstance(
            rain := sources["rain_mm_h"].conversion, ColumnMapping
        ):
            self._depths_to_rates(cells, columns, rain)
        check_ranges(columns)
        drop_side_cells(columns, [name for name, source in sources.items() if source.is_side])
        invalid = self._without_bad_cells(cells, columns)
        for name, at in self.layout.extras.items():
            columns[name] = [text.strip() or None for text in cells.columns[at]]

        spread = self._wide_columns(cells)
        for row, line in enumerate(cells.lines):
            if row in invalid:
                continue
            fields = {name: v for name, values in columns.items() if (v := values[row]) is not None}
            fields |= self._constants
            if not spread:
                yield line, fields
                continue
            for part in self._wide_parts(cells, row, spread):
                yield line, fields | part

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

    def _depths_to_rates(
        self, cells: Cells, columns: dict[str, list[Any]], rain: ColumnMapping
    ) -> None:
        if not rain.period_min:
            return
        count, depths = len(cells.lines), columns["rain_mm_h"]
        resets = [False] * count
        if self.layout.reset is not None:
            for row, text in enumerate(cells.columns[self.layout.reset]):
                if (truth := TRUTH.get(text.strip().casefold() or "0")) is None:
                    message = f"{rain.reset} is {quoted(text)}, neither true nor false"
                    depths[row] = CellError(message, "Write 1 or 0")
                resets[row] = bool(truth)
        times_s = [t if isinstance(t, float) else None for t in columns.get("time", [None] * count)]
        # Coordinates name a gauge only if nothing else does, as a station's may be revised.
        naming = [name for name in ("zone", "station") if name in columns]
        places = [columns[name] for name in naming or POINT_FIELDS if name in columns]
        gauges = list(zip(*places, strict=True)) or [()] * count
        hours = counted_hours(gauges, times_s, resets, rain.period_min * MINUTE_S)
        columns["rain_mm_h"] = [
            round(depth / counted_h, 9) if isinstance(depth, int | float) else depth
            for depth, counted_h in zip(depths, hours, strict=True)
        ]

    def _wide_columns(self, cells: Cells) -> dict[int, list[object]]:
        if not (wide := self._mapping.wide):
            return {}
        factor = factor_of(wide.unit or "", UNITS.get(wide.field, {})) or 1.0
        return {
            at: self._cells.column(cells, wide.field, FieldColumns([at], factor, wide))
            for at in self.layout.wide
        }

    def _wide_parts(self, cells: Cells, row: int, spread: dict[int, list[object]]) -> list[Fields]:
        assert self._mapping.wide is not None
        name, ids, values = self._mapping.wide.field, [], []
        for at, column in spread.items():
            if isinstance(value := column[row], CellError):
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
            ("bad_time" if FIELDS[name] == FieldType.TIME else "bad_field", problem)
        )
