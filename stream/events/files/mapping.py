"""Mappings: how a table's columns or JSON's fields become events. See docs/mapping.md."""

# ruff: noqa: RUF012 (pydantic copies each default)

import json
import re
import tomllib
from datetime import datetime
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator
from pydantic_core import ErrorDetails

from riskcore.errors import InputError, Problem, file_errors
from riskcore.section import Section
from riskcore.times import zone_of
from riskcore.wording import quoted, suggestion
from stream.events.files.fields import COLUMN_TYPES, FIELDS, FieldType
from stream.events.files.units import RAIN_DEPTH, UNITS, factor_of, unit_names
from stream.events.quality import Scheme
from stream.events.schemas import SCHEMAS

MAX_MAPPING_BYTES = 1 << 24
_SHARED_KEYS = ("timezone", "time_format", "missing", "on_change")
_TAG_COLUMNS = COLUMN_TYPES.keys() - FIELDS.keys()

Bundled = Literal["metar", "nws", "open-meteo", "noaa-lcd", "noaa-isd", "telegraf"]
BUNDLED: tuple[Bundled, ...] = get_args(Bundled)


def _as_texts(given: object) -> object:
    items = given if isinstance(given, list) else [given]
    return [str(item) if isinstance(item, int | float) else item for item in items]


Texts = Annotated[list[str], BeforeValidator(_as_texts)]
Value = str | bool | int | float


class Conversion(Section):
    """How a column's cells become values: their unit, replacements and sign."""

    unit: str | None = None
    values: dict[str, Value] = {}
    absolute: bool = False

    @cached_property
    def replacements(self) -> dict[str, Value]:
        return {cell.strip().casefold(): value for cell, value in self.values.items()}


class ColumnMapping(Conversion):
    """The column or columns that give one field: an entry of `[columns]`."""

    column: Annotated[Texts, Field(min_length=1)]
    period_min: Annotated[float, Field(ge=0.1, le=1440)] | None = None
    reset: str | None = None
    scheme: Scheme | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_heading(cls, given: object) -> object:
        return given if isinstance(given, dict) else {"column": given}


class Wide(Conversion):
    """A table that has one column for each device or zone: the `[wide]` section."""

    field: str
    heading: Annotated[str, Field(pattern=r"^[^{}]*\{\}[^{}]*$")] = "{}"
    ids: dict[str, str] = {}


class TableMapping(Section):
    """How to read one file, sheet or topic."""

    base: Bundled | None = None
    records: Annotated[str, Field(min_length=1)] | None = None
    on_change: bool = False
    match: str = "*"
    sheet: str | None = None
    timezone: str | None = None
    time_format: str | None = None
    missing: Texts = []
    ignore: Texts = []
    keep: dict[str, Texts] = {}
    constants: dict[str, Annotated[Texts, Field(min_length=1)]] = {}
    columns: dict[str, ColumnMapping] = {}
    wide: Wide | None = None

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, name: str) -> str:
        zone_of(name)
        return name

    @field_validator("time_format")
    @classmethod
    def _gives_a_whole_time(cls, pattern: str) -> str:
        sample = datetime.fromisoformat("2021-11-23T17:00Z")
        try:
            read = datetime.strptime(sample.strftime(pattern), pattern)  # noqa: DTZ007
        except Exception:  # a repeated code is a re.error
            read = None
        if read is None or read.date() != sample.date() or read.hour not in (0, 17):
            raise ValueError('it must give year, month, day and hour, as "%d/%m/%Y %H:%M" does')
        if "%Z" in pattern:
            raise ValueError("%Z does not set the zone; use %z, or the name itself and timezone")
        return pattern

    @model_validator(mode="after")
    def _fits_the_events(self) -> Self:
        named = [*self.columns, *self.constants, *([self.wide.field] if self.wide else [])]
        if self.base and self.records:
            raise ValueError(f"{self.base} finds its own records; remove records or base")
        for name in named:
            if name not in FIELDS and not (name in _TAG_COLUMNS and name in self.columns):
                hint = suggestion(name, FIELDS)
                raise ValueError(f"{quoted(name)} is no field. {hint}Use {', '.join(FIELDS)}")
            if named.count(name) > 1:
                raise ValueError(f"{name} is given twice; keep one")
        for name, texts in self.constants.items():
            if len(texts) > 1 and name != "zone" and FIELDS[name] != FieldType.TEXTS:
                raise ValueError(f"constants.{name} takes one value")
        if (stated := self.constants.get("type")) and stated[0].lower() not in SCHEMAS:
            raise ValueError(f"constants.type must be one of {', '.join(SCHEMAS)}")
        for name, source in self.columns.items():
            _check_source(name, source)
        if self.wide:
            _check_wide(self.wide)
        return self

    def check_tags(self, has_tags: bool) -> None:
        """Raises InputError for columns that mean nothing without a tags table."""
        for name in () if has_tags else self.columns.keys() & _TAG_COLUMNS:
            mend = "Give --tags, or map the device and its measurements"
            raise InputError(Problem("This needs a tags table", mend, field=f"columns.{name}"))

    @cached_property
    def headings(self) -> list[str]:
        """Every column that it names."""
        named = [heading for source in self.columns.values() for heading in source.column]
        resets = [source.reset for source in self.columns.values() if source.reset]
        return list(dict.fromkeys([*named, *resets, *self.keep]))


class MappingFile(TableMapping):
    """A whole mapping file: its top level, and its `[[files]]` entries."""

    files: list[TableMapping] = []

    @model_validator(mode="before")
    @classmethod
    def _share_keys(cls, given: dict[str, object]) -> dict[str, object]:
        if not isinstance(entries := given.get("files"), list):
            return given
        shared = {key: given[key] for key in _SHARED_KEYS if key in given}
        return given | {"files": [shared | e if isinstance(e, dict) else e for e in entries]}

    def of_file(self, name: str) -> list[TableMapping]:
        """The first entry that matches, for each sheet; failing that, the top level."""
        says_more = not self.files or self.model_fields_set - {"files"}
        for entries in (self.files, [self] if says_more else []):
            by_sheet: dict[str | None, TableMapping] = {}
            for entry in entries:
                if fnmatchcase(name.casefold(), entry.match.casefold()):
                    by_sheet.setdefault(entry.sheet, entry)
            if by_sheet:
                return list(by_sheet.values())
        return []


def _check_source(name: str, source: ColumnMapping) -> None:
    place = f"columns.{name}"
    if len(source.column) > 1 and name != "quality" and FIELDS.get(name) != FieldType.TIME:
        raise ValueError(f"{place} takes one column; only a time or a quality can have several")
    if source.scheme and name != "quality":
        raise ValueError(f"{place}: only quality takes scheme")
    if name == "value" and source.unit:
        raise ValueError(f"{place} takes no unit; give each tag a scale in the tags table")
    if (source.period_min or source.reset) and name != "rain_mm_h":
        raise ValueError(f"{place}: only rain_mm_h takes period_min and reset")
    is_depth = name == "rain_mm_h" and factor_of(source.unit or "", RAIN_DEPTH)
    if (source.reset or is_depth) and not source.period_min:
        raise ValueError(f"{place} is a depth of rain; add period_min, the minutes that it covers")
    _check_unit(place, source.unit, RAIN_DEPTH if source.period_min else UNITS.get(name))


def _check_wide(wide: Wide) -> None:
    usable = [name for name, kind in FIELDS.items() if name in UNITS and kind == FieldType.NUMBER]
    usable = [name for name in usable if name not in SCHEMAS["construction"].model_fields]
    if wide.field not in (usable := [*usable, "state"]):
        raise ValueError(f"wide.field must be one of {', '.join(usable)}")
    if wide.field in UNITS and wide.unit is None:
        raise ValueError(f"wide.unit is missing; give one of {unit_names(UNITS[wide.field])}")
    _check_unit("wide", wide.unit, UNITS.get(wide.field))


def _check_unit(place: str, unit: str | None, units: dict[str, float] | None) -> None:
    if unit is None:
        return
    if units is None:
        raise ValueError(f"{place} takes no unit")
    if factor_of(unit, units) is None:
        raise ValueError(f"{place} cannot be in {quoted(unit)}; use one of {unit_names(units)}")


def read_mapping(name: str | Path) -> MappingFile:
    """A file, or a bundled mapping. A path that is a file wins over a bundled name."""
    path = Path(name)
    if isinstance(name, str) or not path.exists() or path.is_dir():
        if str(name) in BUNDLED:
            return MappingFile.model_validate({"base": str(name)})
        if re.fullmatch(r"[\w-]+", str(name)) and not path.exists():
            mend = f"{suggestion(str(name), BUNDLED)}Give a file, or one of {', '.join(BUNDLED)}"
            raise InputError(Problem("No such mapping", mend, str(name)))
    with file_errors(path), path.open("rb") as file:
        content = file.read(MAX_MAPPING_BYTES + 1)
    if len(content) > MAX_MAPPING_BYTES:
        raise InputError(Problem("A mapping may have at most 16 MiB", file=str(path)))
    try:
        text = content.decode(json.detect_encoding(content))
        return MappingFile.model_validate(tomllib.loads(text))
    except UnicodeDecodeError:
        problems = [Problem("This is not UTF-8 text", "Save it as UTF-8", str(path))]
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        problems = [Problem(f"Not valid TOML: {error}", "See docs/mapping.md", str(path))]
    except ValidationError as error:
        problems = [_problem(details, str(path)) for details in error.errors()]
    raise InputError(problems)


def _problem(details: ErrorDetails, file: str) -> Problem:
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in details["loc"])
    if details["type"] == "extra_forbidden":
        name = str(details["loc"][-1])
        keys = {*MappingFile.model_fields, *ColumnMapping.model_fields, *Wide.model_fields}
        hint = "It belongs elsewhere. " if name in keys else suggestion(name, keys)
        return Problem("Unknown key", f"{hint}See docs/mapping.md", file, field=key)
    return Problem(details["msg"].removeprefix("Value error, "), file=file, field=key)
