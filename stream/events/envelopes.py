"""What other systems wrap around JSON: Kafka Connect's envelope, and Schema Registry's framing."""

import base64
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

import msgspec
from pydantic_core import from_json, to_json

from stream.events.batch import Rejection
from stream.events.validation import MAX_MESSAGE_BYTES, Rejected, shown

FRAME_BYTES = 5  # a zero, then the schema's id
_BOM = b"\xef\xbb\xbf"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LOGICAL = "org.apache.kafka.connect.data."
_UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)
_MISFITS = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)

Convert = Callable[[Any], Any]


class _Envelope(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """An event has a time, so it is never taken for this, whatever its extra fields."""

    schema: msgspec.Raw
    payload: msgspec.Raw


_decode_envelope = msgspec.json.Decoder(_Envelope).decode
_decode = msgspec.json.Decoder().decode


def schema_id(message: bytes) -> int | None:
    """The id in a message's Schema Registry framing, if it has any."""
    is_framed = len(message) >= FRAME_BYTES and message[0] == 0
    return int.from_bytes(message[1:FRAME_BYTES]) if is_framed else None


def starts_as_json(body: bytes) -> bool:
    """Short Avro can be a JSON number, and Avro's length of a string can be white space."""
    return body.startswith((b"{", b"["))


def check_size(message: bytes) -> None:
    if len(message) > MAX_MESSAGE_BYTES:
        raise Rejected("too_large", "the message is over 1 MiB; send smaller ones")


def read_json(text: bytes) -> object:
    """The document, without Kafka Connect's envelope if it has one. Raises `Rejected`."""
    document = _parse(text)
    if not (
        isinstance(document, dict)
        and "payload" in document
        and document.keys() == {"schema", "payload"}
        and isinstance(document["schema"], dict | None)
    ):
        return document
    return _opened(document["payload"], _converter_of(msgspec.json.encode(document["schema"])))


def unwrap_events(messages: list[bytes]) -> tuple[list[bytes], dict[int, Rejection]]:
    """The events in these messages, and by position the faults of those left as they were."""
    joined = b"".join(messages)
    if b"\0" not in joined and b'"payload"' not in joined:
        return messages, {}
    events, faults = list(messages), {}
    for position, message in enumerate(messages):
        try:
            events[position] = _unwrap_event(message)
        except Rejected as fault:
            faults[position] = Rejection(position, fault.code, fault.reason)
    return events, faults


def _unwrap_event(message: bytes) -> bytes:
    if len(message) > MAX_MESSAGE_BYTES:
        return message
    if schema_id(message) is not None:
        message = message[FRAME_BYTES:]
        if not starts_as_json(message.lstrip()):
            raise Rejected(
                "bad_json",
                "Schema Registry framing around something other than JSON, such as Avro; "
                "send it to a topic of its own, and read that with `gridrisk connect`",
            )
    if b'"payload"' not in message:
        return message
    try:
        envelope = _decode_envelope(message)
    except msgspec.ValidationError:
        return message
    except _UNREADABLE:  # such as NaN, or a byte order mark
        return _encode(read_json(message)) if b'"schema"' in message else message
    schema, payload = bytes(envelope.schema), bytes(envelope.payload)
    if not schema.startswith((b"{", b"null")):
        return message
    convert = _converter_of(schema)
    if convert is None and payload.startswith(b"{"):
        return payload
    return _encode(_opened(_parse(payload), convert))


def _encode(document: object) -> bytes:
    """NaN stays NaN. As null, it would pass for a field that was left out."""
    return to_json(document, inf_nan_mode="constants")


def _parse(text: bytes) -> Any:
    try:
        return _decode(text)
    except _UNREADABLE:
        pass
    try:
        return from_json(text.removeprefix(_BOM), cache_strings=False)
    except ValueError as error:
        if "recursion limit" in str(error):
            raise Rejected("too_large", "nested too deeply; send a flatter object") from None
        raise Rejected("bad_json", f"not JSON ({error}); send one document in UTF-8") from None


def _opened(payload: object, convert: Convert | None) -> object:
    if isinstance(payload, str):  # a connector that passes text through
        return _parse(payload.encode())
    if payload is None:
        raise Rejected("not_object", "the envelope's payload is null; leave such messages out")
    try:
        return convert(payload) if convert else payload
    except _MISFITS:
        raise Rejected("bad_field", "the payload does not fit the envelope's schema") from None


# Kafka Connect's logical types


def _converter_of(schema: bytes) -> Convert | None:
    """What turns a payload's logical types into plain values; None if it has none."""
    return (
        _kept_converter(schema) if len(schema) <= 1 << 16 else _kept_converter.__wrapped__(schema)
    )


@lru_cache(maxsize=64)
def _kept_converter(schema: bytes) -> Convert | None:
    if _LOGICAL.encode() not in schema:
        return None
    try:
        return _converter(_parse(schema), "payload")
    except _MISFITS:
        raise Rejected("bad_field", "the envelope's schema is not Kafka Connect's") from None


def _converter(schema: dict[str, Any], field: str) -> Convert | None:
    name, kind = schema.get("name"), schema.get("type")
    if name == _LOGICAL + "Timestamp":
        return partial(_logical, field, _timestamp)
    if name == _LOGICAL + "Date":
        return partial(_logical, field, lambda days: (_EPOCH + timedelta(days)).date().isoformat())
    if name == _LOGICAL + "Decimal":
        return partial(_logical, field, partial(_decimal, int(schema["parameters"]["scale"])))
    if kind == "struct":
        found = ((each["field"], _converter(each, each["field"])) for each in schema["fields"])
        fields = [(name, convert) for name, convert in found if convert]
        return partial(_struct, fields) if fields else None
    if kind in ("array", "map"):
        convert = _converter(schema["items" if kind == "array" else "values"], field)
        return convert and partial(_array if kind == "array" else _map, convert)
    return None


def _logical(field: str, convert: Convert, value: object) -> object:
    try:
        return None if value is None else convert(value)
    except _MISFITS:
        reason = f"{shown(field)} is {shown(value)}, which does not fit the envelope's schema"
        raise Rejected("bad_field", reason) from None


def _timestamp(time_ms: int) -> str:
    if isinstance(time_ms, bool):
        raise TypeError
    return (_EPOCH + timedelta(milliseconds=time_ms)).isoformat()


def _decimal(scale: int, value: str | float) -> float:
    """With decimal.format=NUMERIC, it is a number already."""
    if not isinstance(value, str):
        return value
    digits = base64.b64decode(value, validate=True)
    if not 0 < len(digits) <= 128:
        raise ValueError
    return float(Decimal(int.from_bytes(digits, signed=True)).scaleb(-scale))


def _struct(fields: Sequence[tuple[str, Convert]], value: dict[str, Any] | None) -> object:
    if value is not None:
        for name, convert in fields:
            if name in value:
                value[name] = convert(value[name])
    return value


def _array(convert: Convert, value: list[Any] | None) -> object:
    return value and [convert(item) for item in value]


def _map(convert: Convert, value: dict[str, Any] | list[Any] | None) -> object:
    if isinstance(value, list):  # keys other than text
        return [[key, convert(item)] for key, item in value]
    return value and {key: convert(item) for key, item in value.items()}
