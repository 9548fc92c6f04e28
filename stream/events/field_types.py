"""The values that events' fields accept, and how each is read."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
)

from riskcore.hazards import OUTAGE_CAUSES
from riskcore.tables.vocabulary import TRUTH
from riskcore.times import EARLIEST_UNIX_S, LATEST_UNIX_S, parse_time

PHASES = ("A", "B", "C")
NEUTRAL = "N"
_FLAG_WORDS = {
    "restored": TRUTH | {"restored": True, "已恢复": True, "未恢复": False},
    "planned": TRUTH
    | dict.fromkeys(("planned", "scheduled", "计划", "计划停电"), True)
    | dict.fromkeys(("unplanned", "forced", "非计划", "故障", "故障停电"), False),
}
OUTAGE_FLAGS = tuple(_FLAG_WORDS)


def _time_s(value: object, info: ValidationInfo) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("a time is ISO 8601 text or a number of Unix seconds")
    return parse_time(value, (info.context or {}).get("timezone", "UTC"))


def outage_flag(name: str, value: object) -> bool | None:
    """What a value of `restored` or `planned` says, if it is a yes or a no."""
    is_plain = isinstance(value, str | int | float)
    return _FLAG_WORDS[name].get(str(value).strip().casefold()) if is_plain else None


def _restored(value: object, info: ValidationInfo) -> bool | float:
    flag = outage_flag("restored", value)
    return _time_s(value, info) if flag is None else flag


def _id_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _count(value: object) -> object:
    return int(value) if isinstance(value, bool) else value


def _phase(value: object) -> str | None:
    """Anything but one phase, such as ABC, stands for the whole device."""
    name = str(value).strip().upper().removeprefix("L")
    if name in ("N", "NEUTRAL", "G", "GROUND", "E", "EARTH", "PE"):
        return NEUTRAL
    return name if name in PHASES else dict(zip("123", PHASES, strict=True)).get(name)


_NOT_NEGATIVE = {"type": "number", "minimum": 0}
_UNIX_S = {"type": "number", "minimum": EARLIEST_UNIX_S, "exclusiveMaximum": LATEST_UNIX_S}

Time = Annotated[
    float, PlainValidator(_time_s), WithJsonSchema({"anyOf": [{"type": "string"}, _UNIX_S]})
]
Restored = Annotated[
    bool | float,
    PlainValidator(_restored),
    WithJsonSchema({"anyOf": [{"type": "boolean"}, {"type": "string"}, _UNIX_S]}),
]
Planned = Annotated[bool | None, BeforeValidator(partial(outage_flag, "planned"))]
Id = Annotated[
    str,
    Field(min_length=1),
    BeforeValidator(_id_text),
    WithJsonSchema({"type": ["string", "integer"], "minLength": 1}),
]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Coordinate = Annotated[float, Field(ge=-1e9, le=1e9)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Signed = Annotated[float, Field(allow_inf_nan=False)]
Phase = Annotated[
    str | None, PlainValidator(_phase), WithJsonSchema({"type": ["string", "integer"]})
]
Quality = Annotated[
    str | bool | float | None,
    WithJsonSchema({"type": ["string", "boolean", "number"]}),
    Field(description="With bad, uncertain or a like word, the value is not used."),
]
CountOrFlag = Annotated[
    Amount, BeforeValidator(_count), WithJsonSchema({"anyOf": [{"type": "boolean"}, _NOT_NEGATIVE]})
]
# The decoder judges a frame's values one by one, so that a bad one costs only its own device.
Amounts = list[Annotated[float, WithJsonSchema(_NOT_NEGATIVE)] | None]
Ids = Annotated[list[Id], Field(min_length=1)]
if TYPE_CHECKING:
    OutageCause = str
else:
    OutageCause = Literal[OUTAGE_CAUSES]
