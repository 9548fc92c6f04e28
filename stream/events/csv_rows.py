"""Rows of a CSV file as JSON messages, so that one decoder judges every event."""

import math
from collections.abc import Callable, Collection

import msgspec

from riskcore.errors import InputError, Problem
from riskcore.tables import Cells, Flag
from riskcore.tables.columns import CellError
from stream.events.schemas import FRAME_FIELDS, SCHEMAS, SINGLE_FIELDS, WEATHER_FIELDS

_TELLING_COLUMNS = {
    "loading": {*SINGLE_FIELDS, *FRAME_FIELDS},
    "weather": set(WEATHER_FIELDS),
    "construction": {"start", "end", "cancelled", "radius_m"},
    "switching": {"state"},
    "outage": {"cause"},
}
_FLAG = Flag("flag")


# A cell that does not convert stays text, for the decoder to reject and explain.
def _number(text: str) -> float | str:
    try:
        value = float(text)
    except ValueError:
        return text
    return value if math.isfinite(value) and "_" not in text else text


def _flag_or_number(text: str) -> object:
    try:
        return _FLAG.parse(text)
    except CellError:
        return _number(text)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(";")]


def _numbers(text: str) -> list[float | str | None]:
    return [_number(item) if item else None for item in _items(text)]


_CONVERTERS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("time", "start", "end", *SINGLE_FIELDS, *WEATHER_FIELDS), _number),
    **dict.fromkeys(("lon", "lat", "x", "y", "radius_m"), _number),
    **dict.fromkeys(FRAME_FIELDS, _numbers),
    **dict.fromkeys(("lightning", "cancelled"), _flag_or_number),
    **dict.fromkeys(("type", "state", "cause"), str.lower),
    "devices": _items,
}


def csv_messages(cells: Cells) -> list[bytes]:
    """One message for each row. An empty cell is a missing field."""
    _check_header(cells)
    file_type = None if "type" in cells.header else _inferred_type(cells.header)
    columns = []
    for name, texts in zip(cells.header, cells.columns, strict=True):
        convert = _CONVERTERS.get(name, str)
        values = {text: convert(text.strip()) for text in set(texts) if text.strip()}
        columns.append(map(values.get, texts))

    messages = []
    for row in zip(*columns, strict=True):
        fields = {name: v for name, v in zip(cells.header, row, strict=True) if v is not None}
        if "type" not in fields:
            fields["type"] = file_type or _inferred_type(fields)
        messages.append(msgspec.json.encode(fields))
    return messages


def _inferred_type(names: Collection[str]) -> str | None:
    types = [kind for kind, telling in _TELLING_COLUMNS.items() if not telling.isdisjoint(names)]
    if not types and "id" in names and "devices" in names:
        return "construction"
    return types[0] if len(types) == 1 else None


def _check_header(cells: Cells) -> None:
    known = {name for schema in SCHEMAS.values() for name in schema.model_fields}
    faults = [
        ("The column appears more than once", "Keep one", name)
        for name in sorted(known)
        if cells.header.count(name) > 1
    ]
    if "time" not in cells.header:
        faults.append(("The required column is missing", "Add it to the header", "time"))
    if faults:
        raise InputError(
            Problem(message, mend, cells.file, cells.header_line, name)
            for message, mend, name in faults
        )
