"""JSON documents as a table's rows: a path is a heading, and a value is a cell."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from stream.events.files.units import bare
from stream.events.validation import Rejected, shown

Record = dict[str, Any]

KEY = "*"  # in `records`, each member of an object; as a column, that member's key
PARENT = ".."
_ABSENT = object()
_INDEX = re.compile(r"\[(-?\d+)\]")
_MOST_STEPS = 32


def records_of(document: object, path: str | None) -> Iterator[Record | Rejected]:
    """The objects at the path, each with the fields of those around it. Lists are spread."""
    return _records(document, _steps(path) if path else (), {}, path)


def _records(
    node: object, steps: Sequence[str], around: Record, path: str | None
) -> Iterator[Record | Rejected]:
    for item in node if isinstance(node, list) else [node]:
        if not isinstance(item, dict):
            if steps or KEY not in around or isinstance(item, list):
                yield Rejected("not_object", f"{shown(item)} is not a record; send JSON objects")
                continue
            item = {"value": item}
        record = {**around, **item, PARENT: around} if around else item
        if not steps:
            yield record
        elif steps[0] == KEY:
            # Plain values beside the objects, such as a time, are fields that they all share.
            plain = {key: v for key, v in item.items() if not isinstance(v, dict | list)}
            shared = around if around and len(steps) == 1 else around | plain
            members = item if shared is around else {k: item[k] for k in item if k not in plain}
            for key, member in members.items():
                yield from _records(member, steps[1:], shared | {KEY: key}, path)
            if not (members or around):
                yield Rejected("bad_field", "it holds no objects; check records in the mapping")
        elif found := next(_members(item, steps), None):
            yield from _records(found[1], steps[found[0] :], record, path)
        else:
            yield Rejected(
                "bad_field", f"nothing is at {shown(path)}; check records in the mapping"
            )


def value_at(record: Record, path: str) -> object:
    """None if there is nothing.

    >>> value_at({"a": {"b.c": [5, 6]}}, "a.b.c[1]"), value_at({"Wind Speed": 3}, "wind_speed")
    (6, 3)
    """
    if path in record:
        return record[path]
    if path.startswith(PARENT + "/"):
        around = record.get(PARENT)
        return value_at(around, path[3:]) if isinstance(around, dict) else None
    found = _follow(record, _steps(path))
    return None if found is _ABSENT else found


def first_step(path: str) -> str:
    return _steps(path)[0]


def _follow(node: object, steps: Sequence[str]) -> object:
    if not steps:
        return node
    for taken, member in _members(node, steps):
        if (found := _follow(member, steps[taken:])) is not _ABSENT:
            return found
    return _ABSENT


def _members(node: object, steps: Sequence[str]) -> Iterator[tuple[int, object]]:
    """What the first steps can name, and how many of them that takes: a key may hold dots."""
    if isinstance(node, list):
        if steps[0].removeprefix("-").isdecimal() and -len(node) <= int(steps[0]) < len(node):
            yield 1, node[int(steps[0])]
    elif isinstance(node, dict):
        keys = [".".join(steps[:taken]) for taken in range(1, len(steps) + 1)]
        exact = [(taken, node[key]) for taken, key in enumerate(keys, 1) if key in node]
        yield from exact
        if not exact:
            loose = {_bare(key): taken for taken, key in enumerate(keys, 1) if _bare(key)}
            yield from ((loose[_bare(key)], v) for key, v in node.items() if _bare(key) in loose)


@lru_cache(maxsize=4096)
def _bare(key: object) -> str:
    return bare(str(key))


@lru_cache(maxsize=1024)
def _steps(path: str) -> tuple[str, ...]:
    return tuple(_INDEX.sub(r".\1", path).lstrip(".").split(".", _MOST_STEPS))


def cell_of(value: object) -> str:
    """A value as a CSV file would hold it.

    >>> [cell_of(value) for value in (2.0, 0.5, True, None, ["T1", 7])]
    ['2', '0.5', 'true', '', 'T1;7']
    """
    if type(value) is str:
        return value
    if type(value) is float:
        return str(int(value)) if value.is_integer() else repr(value)
    if type(value) is int:
        return str(value) if value.bit_length() < 1024 else "inf"
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list):
        return ";".join("[...]" if isinstance(item, list) else cell_of(item) for item in value)
    return "{...}" if isinstance(value, dict) else str(value)
