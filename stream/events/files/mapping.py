"""Mapping files: how the columns of an export become events. docs/mapping.md describes them."""

# ruff: noqa: RUF012 (pydantic copies each default)

import json
import tomllib
from datetime import datetime
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from riskcore.errors import InputError, Problem
from riskcore.section import Section
from riskcore.settings import Settings
from riskcore.wording import quoted, suggestion
from stream.events.files.fields import FIELDS, Kind
from stream.events.files.units import RAIN_DEPTH, UNITS, factor_of, unit_names
from stream.events.schemas import SCHEMAS

MAX_MAPPING_BYTES = 1 << 24
_SHARED_KEYS = ("timezone", "time_format", "missing")


def _as_texts(given: object) -> object:
    items = given if isinstance(given, list) else [given]
    return [str(item) if isinstance(item, int | float) else item for item in items]


Texts = Annotated[list[str], BeforeValidator(_as_texts)]
Value = str | bool | int | float


class Conversion(Section):
    unit: str | None = None
    values: dict[str, Value] = {}
    absolute: bool = False

    @cached_property
    def replacements(self) -> dict[str, Value]:
        return {cell.strip().casefold(): value for cell, value in self.values.items()}


class Source(Conversion):
    column: Annotated[Texts, Field(min_length=1)]
    period_min: Annotated[float, Field(ge=0.1, le=1440)] | None = None
    reset: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_heading(cls, given: object) -> object:
        return given if isinstance(given, dict) else {"column": given}


class Wide(Conversion):
    field: str
    heading: Annotated[str, Field(pattern=r"^[^{}]*\{\}[^{}]*$")] = "{}"
    ids: dict[str, str] = {}


class TableMapping(Section):
    match: str = "*"
    sheet: str | None = None
    timezone: str | None = None
    time_format: str | None = None
    missing: Texts = []
    ignore: Texts = []
    keep: dict[str, Texts] = {}
    constants: dict[str, Annotated[Texts, Field(min_length=1)]] = {}
    columns: dict[str, Source] = {}
    wide: Wide | None = None

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, name: str) -> str:
        try:
            return Settings(timezone=name).timezone
        except ValidationError:
            raise ValueError("not a time zone; use an IANA name such as Asia/Shanghai") from None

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
        for name in named:
            if name not in FIELDS:
                hint = suggestion(name, FIELDS)
                raise ValueError(f"{quoted(name)} is no field. {hint}Use {', '.join(FIELDS)}")
            if named.count(name) > 1:
                raise ValueError(f"{name} is given twice; keep one")
        for name, texts in self.constants.items():
            if len(texts) > 1 and name != "zone" and FIELDS[name] != Kind.TEXTS:
                raise ValueError(f"constants.{name} takes one value")
        if (stated := self.constants.get("type")) and stated[0].lower() not in SCHEMAS:
            raise ValueError(f"constants.type must be one of {', '.join(SCHEMAS)}")
        for name, source in self.columns.items():
            _check_source(name, source)
        if self.wide:
            _check_wide(self.wide)
        return self


class Mapping(TableMapping):
    files: list[TableMapping] = []

    @model_validator(mode="before")
    @classmethod
    def _share_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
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


def _check_source(name: str, source: Source) -> None:
    place = f"columns.{name}"
    if len(source.column) > 1 and FIELDS[name] != Kind.TIME:
        raise ValueError(f"{place} takes one column; only a time can be joined from several")
    if (source.period_min or source.reset) and name != "rain_mm_h":
        raise ValueError(f"{place}: only rain_mm_h takes period_min and reset")
    is_depth = name == "rain_mm_h" and factor_of(source.unit or "", RAIN_DEPTH)
    if (source.reset or is_depth) and not source.period_min:
        raise ValueError(f"{place} is a depth of rain; add period_min, the minutes that it covers")
    _check_unit(place, source.unit, RAIN_DEPTH if source.period_min else UNITS.get(name))


def _check_wide(wide: Wide) -> None:
    usable = [name for name, kind in FIELDS.items() if name in UNITS and kind == Kind.NUMBER]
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


def read_mapping(path: Path) -> Mapping:
    def refused(message: str, mend: str = "") -> InputError:
        return InputError(Problem(message, mend, str(path)))

    try:
        with path.open("rb") as file:
            content = file.read(MAX_MAPPING_BYTES + 1)
        if len(content) > MAX_MAPPING_BYTES:
            raise refused("A mapping may have at most 16 MiB")
        return Mapping.model_validate(tomllib.loads(content.decode(json.detect_encoding(content))))
    except OSError as error:
        raise refused(f"Cannot read it: {error.strerror}") from None
    except UnicodeDecodeError:
        raise refused("This is not UTF-8 text", "Save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise refused(f"Not valid TOML: {error}", "See docs/mapping.md") from None
    except ValidationError as error:
        raise InputError(_problem(dict(fault), str(path)) for fault in error.errors()) from None


def _problem(fault: dict[str, Any], file: str) -> Problem:
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        name = str(fault["loc"][-1])
        keys = {*Mapping.model_fields, *Source.model_fields, *Wide.model_fields}
        hint = "It belongs elsewhere. " if name in keys else suggestion(name, keys)
        return Problem("Unknown key", f"{hint}See docs/mapping.md", file, field=key)
    return Problem(fault["msg"].removeprefix("Value error, "), file=file, field=key)
