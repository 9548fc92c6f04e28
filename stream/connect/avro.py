"""Avro's binary encoding to plain JSON values, in time and memory that a message's size bounds."""

import base64
import json
from collections.abc import Sequence
from datetime import date, time
from decimal import Decimal
from io import BytesIO
from typing import Any
from uuid import UUID

import fastavro
from fastavro import _read_py

from stream.events.validation import Rejected

# Values that take no bytes, such as null, cost memory that the message's size does not bound.
_MOST_EMPTY_VALUES = 1000


class AvroReader:
    """Reads the messages of one schema. `schemas` ends with it, after those that it refers to."""

    def __init__(self, schemas: Sequence[str]) -> None:
        """Raises `Rejected` for a schema that cannot be used."""
        self._named: dict[str, Any] = {}
        self._empty_values: dict[str, int] = {}  # by named type
        self._is_recursive = False
        try:
            for text in schemas:
                self._schema: Any = fastavro.parse_schema(json.loads(text), self._named)
            self._count_empty_values(self._schema, ())
        except Rejected:
            raise
        except Exception as error:  # fastavro raises whatever a wrong schema leads to
            reason = f"its Avro schema is not valid ({type(error).__name__}); correct the schema"
            raise Rejected("bad_json", reason) from None
        if not isinstance(self._schema, dict) or "__named_schemas" not in self._schema:
            self._schema = self._inlined(self._schema, set())
        # The compiled reader would overflow the stack on deep nesting, where this one raises.
        self._read: Any = (_read_py if self._is_recursive else fastavro).schemaless_reader
        words = '"logicalType"', '"bytes"', '"fixed"'
        self._is_plain = not any(word in text for word in words for text in schemas)

    def read(self, body: bytes) -> object:
        stream = BytesIO(body)
        try:
            value = self._read(stream, self._schema)
            value = value if self._is_plain else _plain(value)
        except RecursionError:
            raise Rejected("too_large", "nested too deeply; send a flatter record") from None
        except Exception as error:  # as above, for wrong bytes
            fault = "is cut short" if isinstance(error, EOFError) else "does not fit its schema"
            raise Rejected("bad_json", f"the Avro {fault}; check the sender") from None
        if left := len(body) - stream.tell():
            reason = f"the Avro is longer than its schema by {left:,} bytes; check the sender"
            raise Rejected("bad_json", reason)
        return value

    def _count_empty_values(self, schema: Any, within: tuple[str, ...]) -> int:
        """How many values it gives if it takes no bytes, else 0. Refuses any without bound."""
        if isinstance(schema, list):
            for branch in schema:
                self._count_empty_values(branch, within)
            return 0
        if isinstance(schema, str):
            if schema in within:
                self._is_recursive = True
                return 0
            if schema in self._named and schema not in self._empty_values:
                self._count_empty_values(self._named[schema], within)
            return self._empty_values.get(schema, int(schema == "null"))
        kind = schema["type"]
        if kind in ("record", "error"):
            inside = (*within, schema["name"])
            counts = [self._count_empty_values(each["type"], inside) for each in schema["fields"]]
            count = sum(counts) + 1 if all(counts) else 0
        elif kind in ("array", "map"):
            items = schema["items" if kind == "array" else "values"]
            is_free = self._count_empty_values(items, within) and kind == "array"
            count = _MOST_EMPTY_VALUES + 1 if is_free else 0
        else:
            count = int(kind == "null" or (kind == "fixed" and schema["size"] <= 0))
        if count > _MOST_EMPTY_VALUES:
            reason = "its Avro schema repeats values that take no bytes; leave those out"
            raise Rejected("too_large", reason)
        if "name" in schema:
            self._empty_values[schema["name"]] = count
        return count

    def _inlined(self, schema: Any, defined: set[str]) -> Any:
        """fastavro keeps the referenced types only with a record, so others must hold them."""
        if isinstance(schema, list):
            return [self._inlined(branch, defined) for branch in schema]
        if isinstance(schema, str):
            is_new = schema in self._named and schema not in defined
            return self._inlined(self._named[schema], defined) if is_new else schema
        defined.add(schema.get("name", ""))
        parts = {key: value for key, value in schema.items() if not key.startswith("__")}
        for key in parts.keys() & {"items", "values"}:
            parts[key] = self._inlined(parts[key], defined)
        if "fields" in parts:
            parts["fields"] = [
                field | {"type": self._inlined(field["type"], defined)} for field in parts["fields"]
            ]
        return parts


def _plain(value: object) -> object:
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, date | time):  # a local timestamp has no offset
        return value.isoformat()
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    assert isinstance(value, UUID)
    return str(value)
