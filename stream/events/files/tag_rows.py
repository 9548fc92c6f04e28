"""Tables of tags: a row for each value, or a column for each tag."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import product

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.tables.cell_errors import CellError
from riskcore.tables.cells import Cells
from riskcore.tables.zones import split_zone
from stream.events.files.csv_rows import Fields, RowReader
from stream.events.files.fields import NAMES, choice_of, time_field_of
from stream.events.files.header import selected
from stream.events.files.json_records import KEY, cell_of
from stream.events.files.layout import FieldColumns, Layout
from stream.events.files.mapping import ColumnMapping, TableMapping
from stream.events.files.quality_cells import QualityColumn, first_faults, names_quality
from stream.events.files.tag_values import DOUBLE_POINT, STATES, amount_of, check_unit, state_of
from stream.events.files.tags import Tag, Tags
from stream.events.files.units import bare
from stream.events.validation import listed

# In order of preference.
_SURE_TAG_NAMES = ("tag", "tagname", "tagid", "point", "pointname", "pointid", "测点", "点名")
_TAG_NAMES = (*_SURE_TAG_NAMES, "nodeid", "address", "ioa", "signal", "name", "id")
_VALUE_NAMES = ("value", "val", "v", "值", "数值")
TIME_NAMES = ("sourcetimestamp", "tstamp", "ts", "t")
_UNIT_NAMES = ("unit", "units", "engunits", "engineeringunits", "unitsabbreviation", "uom", "单位")
TAG_HEADINGS = (*_SURE_TAG_NAMES, *_VALUE_NAMES[:2], *TIME_NAMES[:-1])
_PLACES = {"device", "devices", "zone", "lon", "x"}
_SUFFIX = re.compile(r"(.+?)[\s._:/(-]+(quality|q|status|质量)\)?", re.IGNORECASE)


def reader_of(
    first: Cells, mapping: TableMapping, network: Network, tags: Tags | None
) -> RowReader:
    """With a tags table, a table that names its devices or zones is still read without it."""
    if tags is None or mapping.wide:
        return RowReader(first, mapping, network)
    names = set(map(bare, first.headings))
    has_value = "value" in mapping.columns or not names.isdisjoint(_VALUE_NAMES)
    places = {*mapping.columns, *mapping.constants, *map(NAMES.get, names)} & _PLACES
    has_tags = "tag" in mapping.columns or not tags.keys().isdisjoint(first.headings)
    if not has_tags and not (has_value and not (places and names.isdisjoint(_SURE_TAG_NAMES))):
        try:
            return RowReader(first, mapping, network)
        except InputError:
            if places:
                raise
    return TagReader(first, mapping, network, tags)


class TagLayout(Layout):
    """The time, and either the tag and value columns or each tag's own column."""

    def __init__(
        self, headings: Sequence[str], mapping: TableMapping, tags: Tags, units: Sequence[str]
    ) -> None:
        self._tags = tags
        self.unlisted: list[int] = []
        self.unit_at: int | None = None
        self.own_quality: dict[str, int] = {}  # by tag
        super().__init__(headings, mapping, (), (), units)

    def _recognise(self, ids: Collection[str]) -> None:
        self.wide = {at: h for at in sorted(self._free) if (h := self._headings[at]) in self._tags}
        self._free -= self.wide.keys()
        self._take_time(TIME_NAMES[:1])  # any other is when it was passed on
        others = {
            at for at in self._free if time_field_of(self._headings[at]) not in ("time", "date")
        }
        self._free -= others
        super()._recognise(())
        self._free = others
        if KEY in self._headings and "tag" not in self.fields:
            self.fields["tag"] = FieldColumns([self._headings.index(KEY)])
        self._take_time(TIME_NAMES)
        if not self.wide:
            self._take_first("value", _VALUE_NAMES)
            self._take_first("tag", _TAG_NAMES if "value" in self.fields else _SURE_TAG_NAMES)
        for at in sorted(self._free):
            heading = self._headings[at]
            if names_quality(heading):
                self.quality += [] if "quality" in self._mapping.columns else [at]
            elif (found := _SUFFIX.fullmatch(heading)) and found[1] in self._tags:
                self.own_quality[found[1]] = at
            else:
                self.unlisted.append(at)
        if "tag" in self.fields:
            self.unit_at = next((at for at in self.unlisted if self._bare[at] in _UNIT_NAMES), None)
            self.wide, self.unlisted = {}, []
        self._free.clear()

    def _take_time(self, spellings: Sequence[str]) -> None:
        for word, at in product(spellings, sorted(self._free)):
            if "time" in self.names:
                return
            if self._bare[at].startswith(word) and bare(split_zone(self._headings[at])[0]) == word:
                self.fields["time"] = FieldColumns([at], zone=self._zone(at))
                self._free.remove(at)

    def _take_first(self, name: str, spellings: Sequence[str]) -> None:
        found = (at for word in spellings for at in sorted(self._free) if self._bare[at] == word)
        if name not in self.names and (at := next(found, None)) is not None:
            self.fields[name] = FieldColumns([at])
            self._free.remove(at)

    def _check(self, devices: Collection[str]) -> None:
        needed = ["time"]
        if "tag" in self.fields and not self.quality:  # a bad read may have no value
            needed.append("value")
        if "value" in self.fields:
            needed.append("tag")
        for name in needed:
            if name not in self.names:
                mend = f"The header has {listed(self._headings)}. Name it in a mapping"
                if "fields" in self._headings or "metrics" in self._headings:
                    mend = "If this is from Telegraf, give --mapping telegraf"
                self._reject("The required column is missing", mend, name)
        for name in self._mapping.columns.keys() - {"time", "tag", "value", "quality"}:
            mend = "Remove it: the tags table gives each tag's device and quantity"
            self._reject("It does not go with tags", mend, f"columns.{name}")

    @cached_property
    def used(self) -> set[int]:
        units = [] if self.unit_at is None else [self.unit_at]
        return super().used.union(self.unlisted, self.own_quality.values(), units)

    def units(self, cells: Cells, at: int) -> Sequence[str]:
        """The unit that the table states for each value of a column, or ""."""
        if self.unit_at is None:
            return [self._units[at]] * len(cells.lines)
        return cells.columns[self.unit_at]


class TagReader(RowReader):
    """Each value of a listed tag is an event of its own."""

    layout: TagLayout

    def __init__(self, first: Cells, mapping: TableMapping, network: Network, tags: Tags) -> None:
        self._tags = tags
        super().__init__(first, mapping, network)
        given = mapping.columns.get("value") or ColumnMapping(column=["value"])
        # One column holds positions and amounts, and "1" is closed only for the first.
        self._states = {
            cell: str(word)
            for cell, word in given.replacements.items()
            if choice_of("state", str(word)) in STATES
        }
        values = {cell: v for cell, v in given.replacements.items() if cell not in self._states}
        self._amounts = ColumnMapping(column=given.column, values=values)
        self._absolute = given.absolute
        self._positions: dict[str, set[str]] = {}  # of the tags that are taken as double points
        self._own_quality = {
            tag: (at, QualityColumn("quality", mapping.columns.get("quality")))
            for tag, at in self.layout.own_quality.items()
        }

    def new_notes(self) -> list[Problem]:
        # A single point that says 1 for closed cannot be told from this.
        if unsure := [name for name, seen in self._positions.items() if seen == {"1"}]:
            message = f"Read 1 as open for {listed(unsure)}, as in a double point"
            mend = "In the tags table, give the value that means closed under closed: 2, 1 or 0"
            self._note(Problem(message, mend))
            self._positions |= {name: set(DOUBLE_POINT) for name in unsure}
        return super().new_notes()

    def _new_layout(self, first: Cells, network: Network, units: Sequence[str]) -> Layout:
        return TagLayout(first.headings, self._mapping, self._tags, units)

    def _events(self, cells: Cells) -> Iterator[tuple[int, Fields]]:
        layout = self.layout
        if source := layout.fields.get("tag"):
            names = self._cells.column(cells, "tag", source)
            tags = [self._tags.get(name) if isinstance(name, str) else None for name in names]
            if not all(tags):
                self._count_unlisted(cells, names, tags)
                cells, tags = selected(cells, list(map(bool, tags))), list(filter(None, tags))
            at = layout.fields["value"].columns[0] if "value" in layout.fields else None
            yield from self._values(cells, at, tags, self._read_times(cells), self._faults(cells))
            return
        self._ignored += sum(bool(t.strip()) for at in layout.unlisted for t in cells.columns[at])
        if not layout.wide:
            return
        times, faults = self._read_times(cells), self._faults(cells)
        for at, name in layout.wide.items():
            tag, own = self._tags[name], faults
            if name in self._own_quality:
                place, judge = self._own_quality[name]
                own = first_faults(faults, judge.faults(cells.columns[place]))
            tags = [tag if text.strip() else None for text in cells.columns[at]]
            yield from self._values(cells, at, tags, times, own)

    def _count_unlisted(self, cells: Cells, names: list[object], tags: list[Tag | None]) -> None:
        for row, (name, tag) in enumerate(zip(names, tags, strict=True)):
            if isinstance(name, str):
                self._ignored += tag is None
            else:
                error = name if isinstance(name, CellError) else CellError("No tag", "Fill it in")
                self._reject(cells, row, "tag", self.layout.fields["tag"].columns[0], error)

    def _read_times(self, cells: Cells) -> list[object]:
        if not (source := self.layout.fields.get("time")):
            return [self._constants["time"]] * len(cells.lines)
        times = self._times.column(cells, "time")
        for row, time in enumerate(times):
            if not isinstance(time, float):
                error = time if isinstance(time, CellError) else CellError("No time", "Fill it in")
                self._reject(cells, row, "time", source.columns[0], error)
        return times

    def _values(
        self,
        cells: Cells,
        at: int | None,
        tags: Sequence[Tag | None],
        times: list[object],
        faults: Sequence[CellError | None],
    ) -> Iterator[tuple[int, Fields]]:
        texts = [""] * len(tags)
        units: Sequence[str] = texts
        amounts: Sequence[object] = [None] * len(tags)
        if at is not None:
            texts, units = cells.columns[at], self.layout.units(cells, at)
            amounts = self._cells.column(cells, "value", FieldColumns([at], 1.0, self._amounts))
        for line, tag, time, fault, text, amount, unit in zip(
            cells.lines, tags, times, faults, texts, amounts, units, strict=True
        ):
            if tag is None or type(time) is not float:
                continue
            fields = {"time": time, **tag.fields}
            try:
                if fault:
                    raise fault.with_traceback(None)
                if unit:
                    check_unit(tag, unit)
                if (value := self._value(tag, text, amount)) is not None:
                    fields[tag.quantity] = value
                    yield line, fields
                else:
                    yield from self._notices(line, fields)
            except CellError as error:
                yield from self._withheld(line, fields, error, tag.name)

    def _value(self, tag: Tag, text: str, amount: object) -> object:
        """None for a cell that the mapping lists as missing. Raises CellError."""
        if tag.quantity == "state":
            text = cell_of(amount) if isinstance(amount, float) else text.strip()
            text = self._states.get(text.casefold(), text)
            if tag.closed is None and text in DOUBLE_POINT:
                self._positions.setdefault(tag.name, set()).add(text)
            return state_of(tag, text)
        if tag.quantity == "lightning" and text.strip().casefold() in ("true", "false"):
            return text.strip().casefold() == "true"
        if isinstance(amount, CellError):
            raise amount.with_traceback(None)
        if isinstance(amount, int | float):
            return amount_of(tag, amount, self._absolute)
        if not text.strip():
            raise CellError("The tag has no value", "Check its source")
        return None
