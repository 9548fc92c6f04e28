"""Which column of a table gives which field, and in what unit."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from riskcore.errors import InputError, Problem
from riskcore.tables.zones import is_zone_heading, zone_of_heading
from riskcore.wording import quoted, suggestion
from stream.events.field_types import OUTAGE_FLAGS
from stream.events.files.fields import (
    COLUMN_TYPES,
    NAMES,
    SIDE_FIELDS,
    TIMED_FIELDS,
    FieldType,
    inferred_type,
)
from stream.events.files.headings import column_meaning, heading_rank, with_unit
from stream.events.files.mapping import ColumnMapping, Conversion, TableMapping, Wide
from stream.events.files.quality_cells import names_quality, quality_splits
from stream.events.files.units import RAIN_DEPTH, UNITS, bare, factor_of, stated_unit, unit_names
from stream.events.schemas import FRAME_FIELDS, POWER_FIELDS, SCHEMAS, SINGLE_FIELDS
from stream.events.validation import listed

_USE_A_MAPPING = "give --mapping a file"
_LOADS = {*SINGLE_FIELDS, *FRAME_FIELDS}
_TIME_WORDS = re.compile("time|hour|clock|zeit|heure|hora|时")
_LONGEST_HEADING = 300


@dataclass(frozen=True)
class FieldColumns:
    """The columns that give one field."""

    columns: list[int]
    factor: float = 1.0
    conversion: Conversion = field(default_factory=Conversion)
    zone: str = ""  # the time zone that the heading names
    date: int | None = None  # the column that goes with times that hold no date
    is_side: bool = False  # the table may mean something else by this heading


class NoTimeError(InputError):
    """The table has no time column, so it may not be meant as events at all."""


class Layout:
    """The fields that a table's columns give. Raises InputError if a field or unit is unclear."""

    def __init__(
        self,
        headings: Sequence[str],
        mapping: TableMapping,
        devices: Collection[str],
        zones: Collection[str],
        units: Sequence[str] = (),
    ) -> None:
        self._units = [unit[:_LONGEST_HEADING].strip("()[] ") for unit in units] or [""] * len(
            headings
        )
        self._headings = [heading.strip()[:_LONGEST_HEADING] for heading in headings]
        self._bare = [bare(heading) for heading in self._headings]
        self._mapping = mapping
        self._problems: list[Problem] = []
        ignored = set(map(bare, mapping.ignore))
        self._free = {at for at, name in enumerate(self._bare) if name and name not in ignored}
        self._doubts: list[tuple[str, str]] = []  # a field, and a heading that may hold it
        self.fields: dict[str, FieldColumns] = {}
        self.extras: dict[str, int] = {}  # passed on, for the decoder to check their spelling
        self.wide: dict[int, str] = {}  # each column's device or zone
        # The columns that judge one wide column each: that column, and the quality's name.
        self.wide_quality: dict[int, tuple[int, str]] = {}
        self.notes: list[str] = []
        self.left_out: list[Problem] = []
        self.reset: int | None = None
        self.quality: list[int] = []  # a row counts only if all of these are clearly good
        self.maybe_quality: list[int] = []  # and none of these is surely bad
        self.phases: list[int] = []  # current_b and current_c, which make current_a a phase
        self.twins: dict[int, list[int]] = {}  # the later columns that repeat a used heading

        self.keep = [(self._find(name), texts) for name, texts in mapping.keep.items()]
        # A column that picks rows may give a field as well.
        self._free.update(
            at
            for at, _ in self.keep
            if at >= 0
            and self._bare[at] in NAMES.keys() - ignored
            and NAMES[self._bare[at]] != "quality"
        )
        for name, source in mapping.columns.items():
            if name == "quality":
                self.quality = [self._find(heading) for heading in source.column]
            else:
                self._map(name, source)
        # The columns that give each row's time zone; an offset says more than a name.
        self.zone_columns = sorted(
            (
                at
                for at in self._free
                if is_zone_heading(name := self._headings[at]) and name not in devices
            ),
            key=lambda at: ("offset" not in self._bare[at], "abbr" in self._bare[at], at),
        )
        self._free.difference_update(self.zone_columns)
        self._recognise({*devices, *zones, *mapping.wide.ids} if mapping.wide else ())
        self._find_phases()
        if mapping.base and "quality" in self.fields:
            self.quality = self.fields.pop("quality").columns
        if mapping.wide:
            self._map_wide(mapping.wide, zones if self.wide_key == "zone" else devices)
        elif not mapping.columns:
            self.extras = {self._headings[at].lower(): at for at in sorted(self._free)}
        is_measured = inferred_type(self.names) in ("loading", "weather", "switching")
        if is_measured and "quality" not in mapping.columns:
            unused = sorted(self._free - self.wide.keys() - self.wide_quality.keys())
            self.maybe_quality = [at for at in unused if names_quality(self._headings[at])]
        self._check(devices)
        if self._problems:
            lacks_time = (
                "time" not in self.names or -1 in self.fields.get("time", FieldColumns([])).columns
            )
            raise (NoTimeError if lacks_time else InputError)(self._problems)
        if self.extras and ("zone" in self.fields or inferred_type(self.names) == "weather"):
            # A measurement under an unknown heading would otherwise be read as calm weather.
            self.notes.append(f"Ignored the columns {listed(list(self.extras))}")

    @property
    def names(self) -> set[str]:
        wide = self._mapping.wide
        mapped = {*self._mapping.columns, *self._mapping.constants}
        return {*self.fields, *mapped, *([wide.field] if wide else [])}

    @cached_property
    def used(self) -> set[int]:
        """The columns whose cells matter."""
        sources = self.fields.values()
        return {
            *(at for source in sources for at in (*source.columns, source.date) if at is not None),
            *(at for at, _ in self.keep),
            *(at for twins in self.twins.values() for at in twins),
            *(*self.extras.values(), *self.wide, *self.zone_columns),
            *(*self.quality, *self.maybe_quality, *self.wide_quality, *self.phases),
        }

    @property
    def wide_key(self) -> str:
        wide = self._mapping.wide
        return "zone" if wide and wide.field in SCHEMAS["weather"].model_fields else "device"

    def evidence(self) -> tuple[list[int], list[int]]:
        """The columns that show how the table writes its numbers, and its dates."""
        numbers, dates = list(self.wide), []
        for name, source in self.fields.items():
            if COLUMN_TYPES[name] in (FieldType.NUMBER, FieldType.NUMBERS) and not source.is_side:
                numbers += source.columns
            elif COLUMN_TYPES[name] == FieldType.TIME:
                dates += source.columns if source.date is None else [source.date, *source.columns]
        return numbers, dates

    def _find(self, heading: str) -> int:
        found = [at for at, name in enumerate(self._headings) if name == heading.strip()]
        found = found or [at for at, name in enumerate(self._bare) if name == bare(heading)]
        if len(found) > 1:
            self.twins[found[0]] = found[1:]
        elif not found:
            mend = f"{suggestion(heading, self._headings)}The header has {listed(self._headings)}"
            self._reject(f"The mapping's column {quoted(heading)} is missing", mend)
        self._free.difference_update(found)
        return found[0] if found else -1

    def _map(self, name: str, source: ColumnMapping) -> None:
        columns = [self._find(heading) for heading in source.column]
        heading = self._headings[columns[-1]]
        factor: float | None = 1.0
        if name in UNITS and columns[0] >= 0:
            units = RAIN_DEPTH if source.period_min else UNITS[name]
            stated = stated_unit(self._with_unit(columns[-1]), units) or stated_unit(heading, units)
            if unit := source.unit or stated:
                factor = factor_of(unit, units)
                if stated and units[stated] != factor:
                    self.notes.append(f"Read {quoted(heading)} in {unit}, as the mapping says")
            elif name not in map(NAMES.get, (bare(heading), bare(heading.rpartition(".")[2]))):
                mend = f"Add unit to columns.{name} in the mapping: one of {unit_names(units)}"
                self._reject(f"The unit of {quoted(heading)} is not known", mend)
        if source.reset:
            self.reset = self._find(source.reset)
        zone = self._zone(*columns) if name in TIMED_FIELDS else ""
        factor = self._share_factor(name, columns[0]) or factor or 1.0
        self.fields[name] = FieldColumns(columns, factor, source, zone)

    def _with_unit(self, at: int) -> str:
        return with_unit(self._headings[at], self._units[at])

    def _share_factor(self, name: str, at: int) -> float | None:
        return 0.01 if name == "power_factor" and "%" in bare(self._with_unit(at)) else None

    def _zone(self, *columns: int) -> str:
        texts = [text for at in columns[::-1] for text in (self._headings[at], self._units[at])]
        return next((zone for text in texts if (zone := zone_of_heading(text))), "")

    def _recognise(self, ids: Collection[str]) -> None:
        found: dict[str, list[tuple[int, str | None]]] = {}
        for at in sorted(self._free):
            if self._headings[at] not in ids and (meaning := self._column_meaning(at)):
                found.setdefault(meaning[0], []).append((at, meaning[1]))
        dates = [at for at, _ in found.pop("date", [])]
        self._free.difference_update(dates)
        has_load = not _LOADS.isdisjoint([*found, *self.names])
        for name, options in found.items():
            if self._mapping.wide and name in SIDE_FIELDS - {"quality", "on_change"}:
                continue
            if name in OUTAGE_FLAGS and not self._may_hold_outages({*found, *self.names}):
                continue
            self._free.difference_update(at for at, _ in options)
            if name not in self.names:
                is_side = name in SIDE_FIELDS and (has_load or name not in POWER_FIELDS)
                is_side |= (
                    name in POWER_FIELDS and inferred_type([*found, *self.names]) != "loading"
                )
                self._take(name, options, is_side)
        if dates and "time" not in self.names:
            if any(_TIME_WORDS.search(self._bare[at]) for at in self._free):
                return  # its times of day are under a heading that we do not know
            self.fields["time"] = FieldColumns([dates[-1]], zone=self._zone(dates[-1]))
        elif dates and (time := self.fields.get("time")) and len(time.columns) == 1:
            date = max(dates, key=lambda at: (self._zone(at) == time.zone, at))
            self.fields["time"] = replace(time, date=date, zone=time.zone or self._zone(date))

    def _may_hold_outages(self, names: set[str]) -> bool:
        if stated := self._mapping.constants.get("type"):
            return stated[0].lower() == "outage"
        return "device" in names and ("type" in names or inferred_type(names) in ("outage", None))

    def _take(self, name: str, options: list[tuple[int, str | None]], is_side: bool) -> None:
        def rank(option: tuple[int, str | None]) -> int:
            return heading_rank(self._headings[option[0]], name)

        best = min(map(rank, options))
        (at, unit), *others = [option for option in options if rank(option) == best]
        heading = self._headings[at]
        if twins := [o for o, its in others if self._bare[o] == self._bare[at] and its == unit]:
            self.twins[at] = twins
        if len(twins) < len(others) and not is_side:
            mend = f"Keep one of {listed([heading, self._headings[others[0][0]]])}"
            self._reject("The column appears more than once", mend, name)
        factor = self._share_factor(name, at) or (UNITS[name][unit] if unit else 1.0)
        if name in UNITS and not is_side and (factor != 1 or (best and unit is None)):
            unit = unit or next(iter(UNITS[name]))
            self.notes.append(f"Read {quoted(heading)} as {name}, taking its unit to be {unit}")
        if name in OUTAGE_FLAGS and (unused := [o for o, _ in options if o not in (at, *twins)]):
            ignored = listed([self._headings[other] for other in unused])
            self.notes.append(f"Read {quoted(heading)} as {name}, and ignored {ignored}")
        zone = self._zone(at) if name in TIMED_FIELDS else ""
        self.fields[name] = FieldColumns([at], factor, zone=zone, is_side=is_side)

    def _find_phases(self) -> None:
        current = self.fields.get("current_a")
        if current and self._bare[current.columns[0]] == "currenta":
            self.phases = [
                at for at in sorted(self._free) if self._bare[at] in ("currentb", "currentc")
            ]
            self._free.difference_update(self.phases)

    def _column_meaning(self, at: int) -> tuple[str, str | None] | None:
        meaning = column_meaning(self._headings[at], self._units[at])
        self._doubts += meaning.doubts
        if meaning.ignores_unit:
            unit, heading = quoted(self._units[at]), quoted(self._headings[at])
            self.notes.append(f"Ignored the unit {unit} under {heading}")
        return (meaning.field, meaning.unit) if meaning.field else None

    def _map_wide(self, wide: Wide, known: Collection[str]) -> None:
        pattern = re.compile("(.+)".join(map(re.escape, wide.heading.split("{}"))), re.IGNORECASE)
        unknown: list[int] = []
        taken: dict[str, int] = {}
        for at in sorted(self._free):
            heading = self._headings[at]
            match = pattern.fullmatch(heading)
            written = match[1].strip() if match else ""
            if not (name := wide.ids.get(heading) or wide.ids.get(written, written)):
                continue
            if name in taken and heading == self._headings[taken[name]]:
                self.twins.setdefault(taken[name], []).append(at)
            elif name in taken:
                self._reject(f"{quoted(name)} has more than one column", "Keep one", heading)
            elif name in known:
                self.wide[at] = name
                taken[name] = at
                units = UNITS.get(wide.field, {})
                stated = factor_of(self._units[at], units)
                if stated and stated != factor_of(wide.unit or "", units):
                    self.notes.append(f"Read {quoted(heading)} in {wide.unit}, as the mapping says")
            else:
                unknown.append(at)
        self._find_wide_quality(wide)
        headings = [self._headings[at] for at in unknown if at not in self.wide_quality]
        if headings:
            message = f"The network has no {self.wide_key} for the columns {listed(headings)}"
            mend = "In the mapping, set wide.heading, name them in wide.ids, or list them in ignore"
            (self.left_out if self.wide else self._problems).append(Problem(message, mend))
        elif not self.wide:
            mend = f"The header has {listed(self._headings)}"
            self._reject(f"No column fits wide.heading, {quoted(wide.heading)}", mend)

    def _find_wide_quality(self, wide: Wide) -> None:
        by_id = {name: at for at, name in self.wide.items()}
        owners = {written: by_id[name] for written, name in wide.ids.items() if name in by_id}
        owners |= by_id | {self._headings[at]: at for at in self.wide}
        loosely = {bare(name): at for name, at in owners.items()}
        values = {*self.wide, *(at for twins in self.twins.values() for at in twins)}
        for at in sorted(self._free - values):
            for judged, name in quality_splits(self._headings[at]):
                if (owner := owners.get(judged, loosely.get(bare(judged)))) is not None:
                    self.wide_quality[at] = owner, name.strip(")]")

    def _check(self, devices: Collection[str]) -> None:
        names = self.names
        if "time" not in names:
            mend = f"Add it to the header, which has {listed(self._headings)}; or {_USE_A_MAPPING}"
            self._reject("The required column is missing", f"{mend} that names it", "time")
        if self._mapping.wide:
            return
        stated = self._mapping.constants.get("type")
        event_type = stated[0].lower() if stated else inferred_type(names)
        for name, heading in self._doubts:
            if name in names or (name in _LOADS and not _LOADS.isdisjoint(names)):
                continue
            if event_type in SCHEMAS and name not in SCHEMAS[event_type].model_fields:
                continue
            mend = (
                f"If it is in {next(iter(UNITS[name]))}, write {name} as its heading; otherwise "
                f"{_USE_A_MAPPING} that states its unit, or lists it in ignore"
            )
            self._reject(
                f"The unit of {quoted(heading)} is not known, or not a unit of {name}", mend
            )
        has_point = names >= {"lon", "lat"} or names >= {"x", "y"}
        if names.isdisjoint(("device", "devices", "zone", "id")) and not has_point:
            if any(heading in devices for heading in self._headings):
                mend = f"Say what they hold: {_USE_A_MAPPING} with a [wide] section"
                self._reject("The table has a column for each device", mend)
            elif not self._problems:
                mend = f"Add one, give --tags, or {_USE_A_MAPPING} with the column or a constant"
                self._reject("There is no device, zone or id column, and no lon and lat", mend)

    def _reject(self, message: str, mend: str, name: str = "") -> None:
        self._problems.append(Problem(message, mend, field=name))
