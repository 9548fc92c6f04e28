"""Loading a pandapower JSON file without running code that the file names.

pandapower imports the modules that a file names, even with its own checks on. So it is handed
a copy that holds only the wanted tables, with only plain values in their cells.
"""

import json
import logging
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from riskcore.errors import InputError, Problem
from riskcore.network.importers.draft import Draft, library
from riskcore.network.importers.files import read_text

_MEND = "Save the network with pandapower.to_json, without encryption"


def load_net(path: Path, wanted: Collection[str], draft: Draft) -> tuple[Any, dict[int, str]]:
    """The net, and the kind of each switch that its protection table names."""
    text = read_text(path)
    pandapower = library("pandapower", "pandapower")
    logger = logging.getLogger("pandapower")
    level = logger.level
    try:
        plain, protected = _plain_copy(json.loads(text), wanted, draft)
        logger.setLevel(logging.ERROR)
        with warnings.catch_warnings(action="ignore"):
            return pandapower.from_json_string(json.dumps(plain), convert=True), protected
    except Exception as error:  # the library raises many types, UserWarning among them
        message = f"Cannot read it as a pandapower network: {str(error)[:200]}"
        raise InputError(Problem(message, _MEND, str(path))) from None
    finally:
        logger.setLevel(level)


def _plain_copy(
    document: Any, wanted: Collection[str], draft: Draft
) -> tuple[object, dict[int, str]]:
    content = _unwrapped(document)
    if not isinstance(content, dict) or "bus" not in content:
        raise ValueError("it has no table of buses")
    plain: dict[str, object] = {
        key: content[key]
        for key in ("version", "format_version", "sn_mva", "f_hz")
        if isinstance(content.get(key), str | int | float)
    }
    plain.setdefault("format_version", plain.get("version", "2.0.0"))
    protected = {}
    for name, entry in content.items():
        is_table = isinstance(entry, dict) and entry.get("_class") == "DataFrame"
        if name.startswith(("res_", "_")) or not (is_table or name in wanted):
            continue
        table = _unwrapped(entry)
        if not is_table or entry.get("orient") != "split":
            if name in wanted and not name.endswith("_geodata"):
                raise ValueError(f"{name} is not a table as to_json writes one")
            draft.note("Left out tables that gridrisk has no use for", name)
        elif name == "protection":
            protected = _protected_switches(table)
        elif name in wanted:
            plain[name] = _plain_table(table, entry.get("dtype"))
        elif table["data"]:
            draft.note("Left out tables that gridrisk has no use for", name)
    net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
    return net, protected


def _unwrapped(entry: Any) -> Any:
    inner = entry.get("_object", entry) if isinstance(entry, dict) else entry
    return json.loads(inner) if isinstance(inner, str) else inner


def _plain_table(table: dict[str, Any], types: object) -> dict[str, object]:
    rows = [[_plain_cell(cell) for cell in row] for row in table["data"]]
    columns, index = list(map(str, table["columns"])), list(map(int, table["index"]))
    if len(set(index)) < len(index):
        raise ValueError("a table has the same index twice")
    types = types if isinstance(types, dict) else {}
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps({"columns": columns, "index": index, "data": rows}),
        "orient": "split",
        "dtype": {key: str(kind) for key, kind in types.items() if not key.startswith("_")},
    }


def _plain_cell(cell: Any) -> Any:
    if isinstance(cell, dict) and "coordinates" in cell:
        return json.dumps({key: cell.get(key) for key in ("type", "coordinates")})
    if isinstance(cell, list):
        return [_plain_cell(part) for part in cell]
    return None if isinstance(cell, dict) else cell


def _protected_switches(table: dict[str, Any]) -> dict[int, str]:
    kinds = {}
    for row in table["data"]:
        cells = dict(zip(table["columns"], row, strict=True))
        if cells.get("in_service", True):
            device = cells["object"]
            switch = _unwrapped(_unwrapped(device)["switch_index"])
            kinds[int(switch)] = "fuse" if device["_class"] == "Fuse" else "breaker"
    return kinds
