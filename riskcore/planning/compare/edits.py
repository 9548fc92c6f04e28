"""The rows, cells and settings in which two networks differ."""

from collections.abc import Iterator
from dataclasses import fields
from datetime import datetime
from operator import itemgetter
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from riskcore.arrays import Labels
from riskcore.network.kinds import KIND_NAMES
from riskcore.network.model import Network
from riskcore.planning.results import Cell, EditKind, NetworkEdit
from riskcore.reports.cells import Row

# The settings that change the indices directly. The others show as changes in the tables.
_SETTINGS = {"model", "restoration", "classes", "planning"}


def list_edits(before: Network, after: Network) -> list[NetworkEdit]:
    edits = [
        edit
        for table in ("devices", "loads", "sources")
        for edit in sorted(_table_edits(table, before, after), key=itemgetter("id"))
    ]
    old, new = (dict(_leaves(n.settings.model_dump(include=_SETTINGS))) for n in (before, after))
    return edits + [
        _edit("settings", None, "changed", key, old.get(key), new.get(key))
        for key in old | new
        if old.get(key) != new.get(key)
    ]


def _edit(
    table: str, name: str | None, edit: EditKind, field: str | None = None, *values: Cell
) -> NetworkEdit:
    was, now = (None if value != value or value == "" else value for value in values or ("", ""))
    return {"table": table, "id": name, "edit": edit, "field": field, "before": was, "after": now}


def _table_edits(table: str, before: Network, after: Network) -> Iterator[NetworkEdit]:
    old_ids, new_ids = getattr(before, table).ids, getattr(after, table).ids
    new_row = {name: row for row, name in enumerate(new_ids)}
    match = np.array([new_row.pop(name, -1) for name in old_ids], dtype=np.int64)
    yield from (_edit(table, name, "added") for name in new_row)
    yield from (_edit(table, old_ids[row], "removed") for row in np.flatnonzero(match < 0).tolist())
    kept = np.flatnonzero(match >= 0)
    for field in fields(getattr(before, table)):
        if field.name == "ids":
            continue
        old = _column(before, table, field.name)[kept]
        new = _column(after, table, field.name)[match[kept]]
        rows = np.flatnonzero((old != new) & ((old == old) | (new == new)))
        columns = kept[rows].tolist(), old[rows].tolist(), new[rows].tolist()
        for row, was, now in zip(*columns, strict=True):
            name = field.name
            if name == "commissioned_s":
                name, was, now = "commissioned", _day(before, was), _day(after, now)
            if name != "commissioned" or was != now:
                yield _edit(table, old_ids[row], "changed", name, was, now)


def _column(network: Network, table: str, name: str) -> Any:
    """A column with names in place of codes, because codes differ between networks."""
    values = getattr(getattr(network, table), name)
    if isinstance(values, Labels):
        return np.array(values.names, dtype=object)[values.codes]
    if name in ("node", "from_node", "to_node"):
        return np.array(network.nodes.ids, dtype=object)[values]
    return np.array(KIND_NAMES, dtype=object)[values] if name == "kind" else np.asarray(values)


def _day(network: Network, time_s: float) -> str:
    zone = ZoneInfo(network.settings.timezone)
    return "" if np.isnan(time_s) else datetime.fromtimestamp(time_s, zone).date().isoformat()


def _leaves(settings: Row, prefix: str = "") -> Iterator[tuple[str, Cell]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, str(list(value)) if isinstance(value, tuple) else value
