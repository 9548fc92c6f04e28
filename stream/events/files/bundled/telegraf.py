"""Telegraf's JSON: one metric, or a batch of them under `metrics`."""

from collections.abc import Container, Iterator
from typing import Any

from stream.events.files.json_records import Record, cell_of
from stream.events.files.quality_cells import is_surely_bad, names_quality
from stream.events.quality import is_good
from stream.events.validation import Rejected

NESTED = ("name", "tags", "fields")  # kept in each record for a mapping's paths
_QUALITIES = ("Quality", "quality")
_OWN_QUALITIES = ("_quality", "_Quality", ".quality", ".Quality")
_NOT_VALUES = frozenset((*_QUALITIES, "DataType"))


def records_of(document: object, known: Container[str] | None) -> Iterator[Record | Rejected]:
    """A record for each value. Without a tags table, tags and fields are a table's columns."""
    metrics = document.get("metrics", [document]) if isinstance(document, dict) else document
    for metric in metrics if isinstance(metrics, list) else [None]:
        if not (
            isinstance(metric, dict)
            and isinstance(fields := metric.get("fields"), dict)
            and isinstance(labels := metric.get("tags") or {}, dict)
        ):
            mend = 'set data_format = "json" in Telegraf, or use another mapping'
            yield Rejected("bad_field", f"not a metric of Telegraf, which has fields; {mend}")
            continue
        name = metric.get("name")
        shared = {"time": metric.get("timestamp"), "name": name, "tags": labels, "fields": fields}
        if known is None:
            yield labels | fields | shared
            continue
        for key in _QUALITIES:
            if key in fields or key in labels:
                shared["quality"] = fields.get(key, labels.get(key))
        for key, value in (labels | fields).items():
            if key not in _QUALITIES and names_quality(key) and is_surely_bad(key, cell_of(value)):
                shared["quality"] = "bad"
        # A bad read of OPC UA has its quality alone, and only Telegraf's tags say whose it is.
        keys = [key for key in fields if key not in _NOT_VALUES] or ["value"]
        for key in keys:
            tag = _tag(key, name, labels, known, len(keys) == 1 or key == "value")
            record = {"tag": tag, "value": fields.get(key), **shared}
            for ending in _OWN_QUALITIES if len(keys) > 1 else ():
                if key + ending in fields and is_good(cell_of(shared.get("quality", True))):
                    record["quality"] = fields[key + ending]
            yield record


def _tag(key: str, name: Any, labels: Record, known: Container[str], is_only: bool) -> str:
    """The most specific name of this value that the table lists."""
    owners = [*labels.values(), name]
    for owner in owners:
        if (tag := f"{owner}.{key}") in known:
            return tag
    if is_only and key not in known:
        return next((tag for tag in map(str, owners) if tag in known), key)
    return key
