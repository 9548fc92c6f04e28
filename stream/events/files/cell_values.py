"""A table's cells as the values of events' fields."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from datetime import tzinfo
from typing import Any

from riskcore.errors import InputError, Problem
from riskcore.tables.cell_errors import (
    AmbiguityError,
    CellError,
    check_has_value,
    converted_name_error,
)
from riskcore.tables.cells import Cells
from riskcore.tables.columns import DASHES, GUARDED
from riskcore.tables.notation import Notation
from riskcore.tables.vocabulary import TRUTH
from riskcore.wording import quoted
from stream.events.field_types import OUTAGE_FLAGS, outage_flag
from stream.events.files.clock import Clock, UnclearOrderError
from stream.events.files.fields import COLUMN_TYPES, SIDE_FIELDS, FieldType, choice_of
from stream.events.files.layout import FieldColumns
from stream.events.files.mapping import TableMapping
from stream.events.files.units import RAIN_DEPTH, UNITS, factor_of

_WITH_UNIT = re.compile(r"(.*\d) ?([^\d.,]{1,12})")
_CLOCK = re.compile(r"([上下]午 ?)?\d\d?[:时\uff1a].*|\d{0,4}")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_LIST_SEPARATOR = re.compile("[;\uff1b、]")


class _AmbiguousTableError(CellError):
    """The table's notation is unknown. Skipping only the unclear rows would mislead."""


class CellReader:
    """Converts cells to values. An empty cell gives None, and an invalid one its CellError."""

    def __init__(self, notation: Notation, mapping: TableMapping, clock: Clock) -> None:
        self._notation, self._clock = notation, clock
        self._missing = {"", *(text.strip().casefold() for text in mapping.missing)}
        self._missing_numbers = set()
        for text in mapping.missing:
            with suppress(ValueError):
                self._missing_numbers.add(float(text))

    def column(
        self,
        cells: Cells,
        name: str,
        source: FieldColumns,
        zones: Sequence[tzinfo | CellError | None] | None = None,
    ) -> list[object]:
        """`zones` has the time zone that the table states for each row, outside this column."""
        texts = texts_of(cells, source)
        replacements = source.conversion.replacements
        is_name = COLUMN_TYPES[name] == FieldType.TEXT and name not in SIDE_FIELDS
        converted = cells.not_text.get(source.columns[0], ()) if is_name else ()

        def read(cell: str, zone: tzinfo | CellError | None = None) -> object:
            text = cell.strip()
            if guarded := GUARDED.fullmatch(text):
                text = guarded[1] or guarded[2]
            try:
                given = replacements.get(text.casefold(), text)
                if cell in converted and given is text:
                    raise converted_name_error(text)
                return self.value(name, given, source, zone)
            except (_AmbiguousTableError, UnclearOrderError) as error:
                if source.is_side:
                    return error.with_traceback(None)
                message, mend = error.message, error.mend
                line, heading = cells.lines[texts.index(cell)], cells.headings[source.columns[0]]
                raise InputError(Problem(message, mend, row=line, field=heading)) from None
            except CellError as error:
                return error.with_traceback(None)

        if zones is None:
            return _each(read, texts)
        return _each(lambda pair: read(*pair), list(zip(texts, zones, strict=True)))

    def value(
        self,
        name: str,
        given: str | float,
        source: FieldColumns,
        zone: tzinfo | CellError | None = None,
    ) -> object:
        kind = COLUMN_TYPES[name]
        if not isinstance(given, str):
            if kind == FieldType.FLAG and name not in OUTAGE_FLAGS:
                return given
            if kind == FieldType.NUMBER:
                return _scaled(given, source.factor)
            given = str(given)
        if given.casefold() in self._missing or (given in DASHES and name != "id"):
            return None
        check_has_value(given)
        if name in OUTAGE_FLAGS and (flag := outage_flag(name, given)) is not None:
            return flag
        match kind:
            case FieldType.FLAG if name in OUTAGE_FLAGS:
                raise CellError(f"{quoted(given)} is neither yes nor no", "Write one of those")
            case FieldType.TIME | FieldType.FLAG_OR_TIME:
                return self._clock.time_s(name, given, zone)
            case FieldType.NUMBER:
                return self._number(name, given, source)
            case FieldType.NUMBERS:
                return [self._number(name, item, source) for item in _items(given)]
            case FieldType.FLAG:
                truth = TRUTH.get(given.casefold())
                return self._number(name, given, source) if truth is None else truth
            case FieldType.CHOICE:
                return choice_of(name, given)
            case FieldType.TEXTS:
                return _items(given)
        return given

    def _number(self, name: str, text: str, source: FieldColumns) -> float | None:
        if text.casefold() in self._missing or text in DASHES:
            return None
        text, factor = _without_unit(name, text, source)
        try:
            number = self._notation.number(text)
        except AmbiguityError as error:
            raise _AmbiguousTableError(error.message, error.mend) from None
        if number in self._missing_numbers:
            return None
        return _scaled(abs(number) if source.conversion.absolute else number, factor)


def _each(read: Callable[[Any], object], cells: Sequence[Hashable]) -> list[object]:
    values = {cell: read(cell) for cell in dict.fromkeys(cells)}
    return list(map(values.__getitem__, cells))


def _without_unit(name: str, text: str, source: FieldColumns) -> tuple[str, float]:
    """A cell's number and its factor. A unit in the cell wins over the column's."""
    if not text[-1].isdigit() and (found := _WITH_UNIT.fullmatch(text.replace("\xa0", " "))):
        is_depth = getattr(source.conversion, "period_min", None)
        units = UNITS.get("load_ratio" if name == "power_factor" else name, {})
        unit = unicodedata.normalize("NFKC", found[2]).strip()
        # A sign beside the unit, as in 25+, is a remark that must not vanish.
        if re.fullmatch(r"[\w/]+|%", unit) and (
            factor := factor_of(unit, RAIN_DEPTH if is_depth else units)
        ):
            return found[1], factor
    return text, source.factor


def texts_of(cells: Cells, source: FieldColumns) -> Sequence[str]:
    columns = [cells.columns[at] for at in source.columns]
    if source.date is not None:
        return [
            _joined(day, time) if _CLOCK.fullmatch(time.strip()) else time
            for day, time in zip(cells.columns[source.date], columns[0], strict=True)
        ]
    if len(columns) == 1:
        return columns[0]
    return [_joined(*parts) for parts in zip(*columns, strict=True)]


def _scaled(number: float, factor: float) -> float:
    # Rounded, so that 57% is exactly the 0.57 of a file in ratios.
    return number if factor == 1 else float(f"{number * factor:.12g}")


def _items(text: str) -> list[str]:
    return [item.strip() for item in _LIST_SEPARATOR.split(text)]


def _joined(day: str, *rest: str) -> str:
    """Empty if any part is empty, since a date without its time is not midnight."""
    parts = [_MIDNIGHT.sub("", day.strip()), *map(str.strip, rest)]
    return " ".join(parts) if all(parts) else ""
