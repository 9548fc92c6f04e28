"""From one message's bytes to a schema's model, or to the reason why not."""

import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails, from_json

from riskcore.weather import WEATHER_FIELDS
from stream.events.schemas import (
    FRAME_FIELDS,
    POINT_FIELDS,
    POWER_FIELDS,
    SCHEMAS,
    SINGLE_FIELDS,
    AnyEvent,
    OutageEvent,
)

MAX_MESSAGE_BYTES = 1 << 20
_SHOWN_LENGTH = 60
_SHOWN_ITEMS = 5
_MOST_FIELDS = 256

_FIELDS = {name: tuple(schema.model_fields) for name, schema in SCHEMAS.items()}
_TYPES = ", ".join(SCHEMAS)
# Senders may use any extra field, so these names may hold something else. An event that has one of
# the first fields is complete without the second ones, and a fault in those never rejects it.
_OPTIONAL = {
    "loading": ((*SINGLE_FIELDS, *FRAME_FIELDS), (*POWER_FIELDS, "phase", "on_change", "quality")),
    "weather": (("zone",), ("station", *POINT_FIELDS, "quality")),
    "forecast": (("zone", "device", "devices"), POINT_FIELDS),
    "switching": (("state",), ("quality",)),
    "outage": (("device",), ("restored", "planned", "end")),
}
OUTAGE_FORMS = {"restored": "true, false or a time", "planned": "true or false", "end": "a time"}

# Other names for the fields whose absence has a meaning, in lower case without punctuation.
_SPEED = "(speed)?(ms|mps|kmh|kph|mph|kts?|kn|knots)?"
_OTHER_NAMES = {
    "wind_ms": f"winds?{_SPEED}",
    "gust_ms": f"(wind)?gusts?{_SPEED}",
    "rain_mm_h": "(rain|rainfall|precip|precipitation)(rate)?(mm|in)?(h|hr|ph)?",
    "lightning": "lightning(count|strikes)|strikes",
    "start": "(start|begin)(s|ed)?(at|time|date)?",
    "end": "end(s|ed)?(at|time|date)?|until",
    "lon": "lng|long|longitude",
    "lat": "latitude",
    "radius_m": "radius(km|ft)?",
    "cancelled": "(is)?cancel(l?ed)?",
    "restored": "(is)?restor(e|ed|ation)(at|time|date)?",
    "planned": "(is)?planned",
}
_UNITS = {"radius_m": "metres"} | {name: m.unit for name, m in WEATHER_FIELDS.items() if m.unit}


class Rejected(Exception):
    """Raised for an event, or part of one, that cannot be used."""

    def __init__(self, code: str, reason: str, rest: AnyEvent | None = None) -> None:
        self.rest = rest  # the event without the bad part, if that is still of use
        self.code = code
        self.reason = reason


def shown(value: object) -> str:
    """A sender's value for a reason: short, with control characters escaped."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = repr(value[: _SHOWN_LENGTH + 1] if isinstance(value, str) else value)
    return text if len(text) <= _SHOWN_LENGTH else text[:_SHOWN_LENGTH] + "..."


def listed(values: Sequence[object]) -> str:
    text = ", ".join(map(shown, values[:_SHOWN_ITEMS]))
    more = len(values) - _SHOWN_ITEMS
    return f"{text} and {more:,} more" if more > 0 else text


def validate(message: bytes, event_type: str | None, timezone: str) -> AnyEvent:
    """Check all that can be checked without the network. Raises `Rejected`."""
    fields = parse_object(message)
    event_type = _type_of(fields, event_type)
    if quality := next((name for name in ("Quality", "QUALITY") if name in fields), None):
        fields.setdefault("quality", fields.pop(quality))
    enough, optional = _OPTIONAL.get(event_type, ((), ()))
    optional = () if fields.keys().isdisjoint(enough) else optional
    _refuse_misspelt_fields(fields, event_type, optional)
    return _checked(fields, event_type, timezone, optional)


def _checked(
    fields: dict[str, Any], event_type: str, timezone: str, optional: Sequence[str]
) -> AnyEvent:
    check = partial(SCHEMAS[event_type].model_validate, context={"timezone": timezone})
    try:
        return check(fields)
    except ValidationError as error:
        faults, rest = error.errors(include_url=False), None
        if foreign := {name for fault in faults for name in fault["loc"][:1]}.intersection(
            optional
        ):
            fields = {name: value for name, value in fields.items() if name not in foreign}
            return _checked(fields, event_type, timezone, ())
        bad = {fault["loc"][:1] for fault in faults}
        good = {name: value for name, value in fields.items() if (name,) not in bad}
        # A bad measurement costs only itself.
        if event_type == "weather" and good.keys() & WEATHER_FIELDS.keys():
            with suppress(ValidationError):
                rest = check(good) if bad <= {(name,) for name in WEATHER_FIELDS} else None
        code = "bad_time" if faults[0]["loc"] in (("time",), ("start",), ("end",)) else "bad_field"
        raise Rejected(code, "; ".join(map(_explain, faults[:3])), rest) from None


def ignored_of_outage(message: bytes, event: OutageEvent) -> Iterator[str]:
    """Why fields that seem to end or excuse an accepted outage do not."""
    fields, optional = parse_object(message), _OPTIONAL["outage"][1]
    for name, value in fields.items():
        if name not in _FIELDS["outage"]:
            meant = _near_miss(name[:_SHOWN_LENGTH], "outage")
            if meant in optional and meant not in fields:
                yield f"{shown(name)} is not a field, so it is ignored; write {meant}"
        elif name in optional and value != "":
            taken, forms = getattr(event, name), OUTAGE_FORMS[name]
            if taken is None:
                yield f"{name} is {shown(value)}, which is ignored; write {forms}"
            elif isinstance(taken, float) and taken < event.time and event.restored is not True:
                yield f"{name} is before time, so it is ignored; set time to the outage's start"


def harmless_extras(message: bytes, event_type: str) -> set[str]:
    """The message's plainly named fields that no known field of that type resembles."""
    try:
        names = parse_object(message)
    except Rejected:
        return set()
    plain = (name for name in names if re.fullmatch(r"[\w.@-]{1,60}", name))
    return {name for name in plain if _near_miss(name, event_type) is None}


def parse_object(message: bytes) -> dict[str, Any]:
    if len(message) > MAX_MESSAGE_BYTES:
        raise Rejected("too_large", "the message is over 1 MiB; split it into smaller frames")
    try:
        # NaN is not JSON, but reading it lets the reason name its field.
        parsed = from_json(message.removeprefix(b"\xef\xbb\xbf"), cache_strings=False)
    except ValueError as error:
        if "recursion limit" in str(error):
            raise Rejected("too_large", "nested too deeply; send a flat object") from None
        raise Rejected("bad_json", f"not JSON ({error}); send one object in UTF-8") from None
    if not isinstance(parsed, dict):
        raise Rejected("not_object", f"{shown(parsed)} is not an event; send one JSON object")
    if len(parsed) > _MOST_FIELDS:
        raise Rejected("too_large", f"more than {_MOST_FIELDS} fields; leave out the unused ones")
    return {name: value for name, value in parsed.items() if value is not None}


def _type_of(fields: dict[str, Any], topic_type: str | None) -> str:
    stated = fields.get("type", topic_type)
    if stated is None:
        raise Rejected("bad_type", f"type is missing; give one of {_TYPES}")
    if not isinstance(stated, str) or stated not in SCHEMAS:
        raise Rejected("bad_type", f"type {shown(stated)} is unknown; give one of {_TYPES}")
    if topic_type not in (None, stated):
        raise Rejected(
            "bad_type", f"a {stated} event is on the {topic_type} topic; send it to its own topic"
        )
    return stated


def _refuse_misspelt_fields(
    fields: dict[str, Any], event_type: str, optional: Sequence[str]
) -> None:
    unknown = [name for name in fields if name not in _FIELDS[event_type]]
    for name in unknown:
        meant = _near_miss(name[:_SHOWN_LENGTH], event_type)
        # Beside the field that it resembles, it is an extra and hides nothing.
        if meant and meant not in fields and meant not in optional:
            unit = f", in {_UNITS[meant]}" if meant in _UNITS else ""
            raise Rejected("unknown_field", f"{shown(name)} is not a field; write {meant}{unit}")
    is_weather = event_type == "weather" or (
        event_type == "forecast" and fields.keys().isdisjoint(("device", "devices"))
    )
    if unknown and is_weather and fields.keys().isdisjoint(WEATHER_FIELDS):
        raise Rejected(
            "unknown_field",
            f"no known measurement, only {listed(unknown)}; "
            f"give one of {', '.join(WEATHER_FIELDS)} (0 for calm)",
        )


@lru_cache(maxsize=512)
def _near_miss(name: str, event_type: str) -> str | None:
    known = {field.replace("_", ""): field for field in _FIELDS[event_type]}
    bare = re.sub("[^a-z0-9]", "", name.lower())
    for field in known.values():
        if field in _OTHER_NAMES and re.fullmatch(_OTHER_NAMES[field], bare):
            return field
    # Two swapped letters leave too little of a short name for difflib to match.
    swaps = (bare[:i] + bare[i + 1] + bare[i] + bare[i + 2 :] for i in range(len(bare) - 1))
    close = difflib.get_close_matches(bare, known, n=1, cutoff=0.82)
    close += [swap for swap in swaps if swap in known]
    return known[close[0]] if close else None


def _explain(fault: ErrorDetails) -> str:
    field = "".join(f"[{part}]" if isinstance(part, int) else part for part in fault["loc"])
    if fault["type"] == "missing":
        return f"{field} is missing; add it"
    if fault["type"] == "value_error":
        reason = str(fault["ctx"]["error"])
        return f"{field}: {reason}" if field else reason
    rule = fault["msg"].removeprefix("Input ")
    unit = f" ({_UNITS[field]})" if field in _UNITS else ""
    return f"{field} is {shown(fault['input'])}: {rule[0].lower()}{rule[1:]}{unit}"
