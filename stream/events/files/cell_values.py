"""A table's cells as the values of events' fields."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from riskcore.errors import InputError, Problem
from riskcore.tables.cell_errors import (
    AmbiguityError,
    CellError,
    check_has_value,
    converted_name_error,
)
from riskcore.tables.cells import Cells
from riskcore.tables.dates import unix_seconds
from riskcore.tables.notation import Notation
from riskcore.tables.vocabulary import TRUTH
from riskcore.wording import quoted
from stream.events.files.fields import FIELDS, FieldType, choice_of
from stream.events.files.layout import FieldColumns
from stream.events.files.mapping import TableMapping

# Longer ones are milliseconds or finer, which the decoder refuses by name.
_UNIX_TIME = re.compile(r"(\d{9,11}|\d{13}|\d{16,19})([.,]\d+)?")
_CLOCK = re.compile(r"([上下]午 ?)?\d\d?[:时].*|\d{0,4}")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_LIST_SEPARATOR = re.compile("[;\uff1b、]")
_PERCENT = ("%", "\uff05")


class _AmbiguousTableError(CellError):
    """The table's notation is unknown. Skipping only the unclear rows would mislead."""


class CellReader:
    """Converts cells to values. An empty cell gives None, and an invalid one its CellError."""

    def __init__(
        self, notation: Notation, mapping: TableMapping, timezone: str, in_workbook: bool = False
    ) -> None:
        self._notation, self._mapping = notation, mapping
        self._timezone, self._in_workbook = timezone, in_workbook
        self._missing = {"", *(text.strip().casefold() for text in mapping.missing)}
        self._missing_numbers = set()
        for text in mapping.missing:
            with suppress(ValueError):
                self._missing_numbers.add(float(text))

    def column(self, cells: Cells, name: str, source: FieldColumns) -> list[object]:
        texts = _texts(cells, source)
        replacements = source.conversion.replacements
        converted = (
            cells.not_text.get(source.columns[0], ()) if FIELDS[name] == FieldType.TEXT else ()
        )
        values: dict[str, object] = {}
        for cell in dict.fromkeys(texts):
            text = cell.strip()
            try:
                given = replacements.get(text.casefold(), text)
                if cell in converted and given is text:
                    raise converted_name_error(text)
                values[cell] = self.value(name, given, source)
            except _AmbiguousTableError as error:
                message, mend = error.message, error.mend
                line, heading = cells.lines[texts.index(cell)], cells.headings[source.columns[0]]
                raise InputError(Problem(message, mend, row=line, field=heading)) from None
            except CellError as error:
                values[cell] = error.with_traceback(None)
        return list(map(values.__getitem__, texts))

    def value(self, name: str, given: str | float, source: FieldColumns) -> object:
        kind = FIELDS[name]
        if not isinstance(given, str):
            if kind == FieldType.FLAG:
                return given
            if kind == FieldType.NUMBER:
                return _scaled(given, source.factor)
            given = str(given)
        if given.casefold() in self._missing:
            return None
        check_has_value(given)
        match kind:
            case FieldType.TIME:
                return self._time_s(name, given, source)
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
        if text.casefold() in self._missing:
            return None
        factor = source.factor
        if text.endswith(_PERCENT) and name.startswith("load_ratio"):
            text, factor = text[:-1].strip(), 0.01
        try:
            number = self._notation.number(text)
        except AmbiguityError as error:
            raise _AmbiguousTableError(error.message, error.mend) from None
        if number in self._missing_numbers:
            return None
        return _scaled(abs(number) if source.conversion.absolute else number, factor)

    def _time_s(self, name: str, text: str, source: FieldColumns) -> float:
        if pattern := self._mapping.time_format:
            moment = self._formatted(text, pattern)
        elif _UNIX_TIME.fullmatch(text):
            return float(text.replace(",", "."))
        elif name == "time" and text.isdecimal() and len(text) <= 4:
            raise CellError(f"{quoted(text)} is not a time", "Write it like 2025-07-15 14:00")
        else:
            try:
                moment = self._notation.moment(text)
            except AmbiguityError as error:
                mend = f"{error.mend}, or time_format in a mapping"
                raise _AmbiguousTableError(error.message, mend) from None
        if not 1974 <= moment.year < 5000:
            raise CellError(f"{quoted(text)} is outside the years 1974 to 5000", "Correct it")
        timezone = "UTC" if source.utc else self._mapping.timezone or self._timezone
        return unix_seconds(moment, timezone, text)

    def _formatted(self, text: str, pattern: str) -> datetime:
        with suppress(ValueError):
            return datetime.strptime(text, pattern)  # noqa: DTZ007 (the zone comes later)
        if self._in_workbook:  # a date cell reads as ISO 8601, however it is shown
            with suppress(ValueError):
                return datetime.fromisoformat(text)
        raise CellError(f"{quoted(text)} does not fit {quoted(pattern)}", "Check time_format")


def _texts(cells: Cells, source: FieldColumns) -> Sequence[str]:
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
