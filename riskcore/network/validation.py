"""Errors that involve several cells, rows or tables. Each check adds to its table's `problems`."""

from collections.abc import Mapping
from itertools import islice

import numpy as np

from riskcore.arrays import Floats, look_up
from riskcore.errors import Problem
from riskcore.network.kinds import IS_LINE, KIND_NAMES
from riskcore.network.schema import MOST_CUSTOMERS, MOST_TOTAL_KW
from riskcore.tables import Table
from riskcore.wording import quoted, suggestion

_MOST_NODES_SEARCHED = 2000


def check_ids(table: Table) -> None:
    ids = table["id"]
    if len(set(ids)) == len(ids):
        return
    seen: dict[str, int] = {}
    first = np.array([seen.setdefault(name, row) for row, name in enumerate(ids)])
    table.reject(
        (first != np.arange(len(ids))) & table.valid("id"),
        "id",
        lambda row: f"Duplicate id {quoted(ids[row])}, first used in row {table.lines[first[row]]}",
        "Give each row its own id",
    )


def check_devices(devices: Table) -> None:
    kind = devices["kind"]
    if not len(devices) and devices.complete:
        devices.problems.append(Problem("There is no device", "Add a row for each", devices.file))
    unmeasured = np.isnan(devices["length_km"]) & devices.valid("length_km")
    devices.reject(
        IS_LINE[kind] & devices.valid("kind") & unmeasured,
        "length_km",
        lambda row: f"The {KIND_NAMES[kind[row]]} {quoted(devices['id'][row])} has no length",
        "Give it in km",
    )


def check_sources(sources: Table) -> None:
    if not len(sources) and sources.complete:
        mend = "Add a row with the node at which the network is supplied"
        sources.problems.append(Problem("There is no source", mend, sources.file))


def check_loads(loads: Table, average_kw: Floats) -> None:
    if {"average_kw", "annual_kwh"}.isdisjoint(loads.header):
        message, mend = "The required column is missing", "Add it, or annual_kwh"
        loads.problems.append(Problem(message, mend, loads.file, field="average_kw"))
    else:
        loads.reject(
            np.isnan(average_kw) & loads.valid("average_kw") & loads.valid("annual_kwh"),
            "average_kw",
            lambda row: f"The load {quoted(loads['id'][row])} has no demand",
            "Give average_kw or annual_kwh",
        )
    customers = loads["customers"]
    critical = loads["class1_customers"] + loads["class2_customers"]
    loads.reject(
        (critical > customers) & loads.valid("customers"),
        "customers",
        lambda row: (
            f"class1_customers and class2_customers come to {critical[row]}, "
            f"but customers is {customers[row]}"
        ),
        "Count both classes within customers",
    )
    for name, total, most in (
        ("average_kw", np.nansum(average_kw), MOST_TOTAL_KW),
        ("peak_kw", np.nansum(loads["peak_kw"]), MOST_TOTAL_KW),
        ("customers", customers.sum(), MOST_CUSTOMERS),
    ):
        if total > most:
            message = f"The total of {total:,.0f} is above the limit of {most:,.0f}"
            mend = "Check the unit, or split the network"
            loads.problems.append(Problem(message, mend, loads.file, field=name))


def check_coordinates(nodes: Table) -> None:
    if not any(set(pair) <= set(nodes.header) for pair in (("x", "y"), ("lon", "lat"))):
        mend = "Add the columns x and y, or lon and lat"
        nodes.problems.append(Problem("There are no coordinates", mend, nodes.file))
        return
    for given, missing in (("x", "y"), ("y", "x"), ("lon", "lat"), ("lat", "lon")):
        nodes.reject(
            ~np.isnan(nodes[given]) & np.isnan(nodes[missing]) & nodes.valid(missing),
            missing,
            lambda row: f"The node {quoted(nodes['id'][row])} has only one coordinate",
            "Give both or neither",
        )


def check_nodes_exist(table: Table, node_index: Mapping[str, int]) -> None:
    names = table["node"]
    candidates = list(islice(node_index, _MOST_NODES_SEARCHED))
    # The best of only some of the nodes would be a misleading suggestion.
    if len(candidates) < len(node_index):
        candidates = []
    table.reject(
        (look_up(names, node_index) < 0) & table.valid("node"),
        "node",
        lambda row: (
            f"Unknown node {quoted(names[row])}. {suggestion(names[row], candidates)}".strip()
        ),
        "Use a from_node or to_node of a device",
    )
