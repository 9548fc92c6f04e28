"""A short text that two workers share exactly when they would give the same results."""

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np

from riskcore.arrays import Ints, Labels, text_order
from riskcore.levels import borrows_hazard_levels
from riskcore.network.model import Network
from stream.settings import service_settings

# These may differ between the workers of one group.
_LOCAL_SETTINGS = {"server", "kafka", "publish", "metrics", "tables", "state", "feeds"}


def fingerprint(network: Network) -> str:
    """`tables/settings`. Neither the network's name nor the order of its rows changes it."""
    settings = service_settings(network.settings)
    scoring = settings.model_dump(mode="json", exclude=_LOCAL_SETTINGS), settings.server.clock
    of_settings = hashlib.sha256(json.dumps(scoring, sort_keys=True).encode())
    if borrows_hazard_levels(settings):  # a dump does not show whether a default was given
        of_settings.update(b"hazard levels")
    of_tables = hashlib.sha256()
    node_rank = np.argsort(text_order(network.nodes.ids))
    for table in (network.devices, network.loads, network.sources, network.nodes):
        order = text_order(table.ids)
        for field in dataclasses.fields(table):
            column = getattr(table, field.name)
            is_node = field.name.endswith("node")
            of_tables.update(_in_order(node_rank[column] if is_node else column, order))
    return f"{of_tables.hexdigest()[:12]}/{of_settings.hexdigest()[:12]}"


def _in_order(column: Any, order: Ints) -> bytes:
    if isinstance(column, Labels):
        column = np.array(column.names, dtype=object)[column.codes].tolist()
    if isinstance(column, list):
        return json.dumps([column[row] for row in order.tolist()]).encode()
    if isinstance(column, np.ndarray):
        # Single precision hides the last digits, in which two machines' arithmetic may differ.
        kind = "<f4" if column.dtype.kind == "f" else "<i8"
        return bytes(np.nan_to_num(column[order], nan=-1e30, posinf=1e30).astype(kind).tobytes())
    return repr(column).encode()
