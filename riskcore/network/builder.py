"""From checked tables, or from records, to a Network."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from riskcore.arrays import Ints, look_up
from riskcore.errors import InputError, Problem
from riskcore.network import validation
from riskcore.network.generators import Generators, check_generators, generators_from
from riskcore.network.model import Devices, Loads, Network, Nodes, Sources
from riskcore.network.review import review
from riskcore.network.schema import REQUIRED_TABLES, network_columns
from riskcore.settings import Settings
from riskcore.tables import Table, table_from_records

Records = Iterable[Mapping[str, object]]


def build_network(
    devices: Records,
    loads: Records,
    sources: Records,
    nodes: Records | None = None,
    settings: Settings | None = None,
    generators: Records | None = None,
) -> Network:
    """Build a network from records. Raises `InputError` with every problem found.

    `devices`, `loads`, `sources`, `nodes` and `generators` are lists of dictionaries, whose keys
    are the columns in docs/network.md. A key ends in its unit, as `length_km` does. Without
    `settings`, the defaults apply.

    >>> line = {"id": "L1", "kind": "cable", "from_node": "a", "to_node": "b", "length_km": 2}
    >>> load = {"id": "P1", "node": "b", "customers": 40, "average_kw": 120}
    >>> build_network([line], [load], [{"id": "S1", "node": "a"}])
    <Network 'network': 1 devices, 1 loads>
    """
    settings = settings or Settings()
    columns = network_columns(settings.timezone)
    given = {
        "devices": devices,
        "loads": loads,
        "sources": sources,
        "nodes": nodes,
        "generators": generators,
    }
    tables = {
        name: table_from_records(name, records, columns[name])
        for name, records in given.items()
        if records is not None
    }
    return assemble(tables, settings)


def assemble(
    tables: Mapping[str, Table],
    settings: Settings,
    name: str = "network",
    problems: Sequence[Problem] = (),
) -> Network:
    """Check the tables and join them. `problems` says why any required table is absent."""
    devices, loads, sources = (tables.get(table) for table in REQUIRED_TABLES)
    sites = tables.get("generators")
    node_index: dict[str, int] = {}
    for table in tables.values():
        validation.check_ids(table)
    if devices is not None:
        validation.check_devices(devices)
        ends = _number_nodes(devices, node_index)
        # If some devices could not be read, valid nodes would be reported as unknown.
        if devices.complete and len(devices) and {"from_node", "to_node"} <= set(devices.header):
            for attached in (loads, sources, sites):
                if attached is not None:
                    validation.check_nodes_exist(attached, node_index)
    if loads is not None:
        from_energy_kw = loads["annual_kwh"] / settings.impact.utilisation_h
        average_kw = np.where(np.isnan(loads["average_kw"]), from_energy_kw, loads["average_kw"])
        validation.check_loads(loads, average_kw)
    if sources is not None:
        validation.check_sources(sources)
    if sites is not None:
        check_generators(sites)
    if "nodes" in tables:
        validation.check_coordinates(tables["nodes"])

    found = list(problems)
    for table in tables.values():
        found += sorted(table.problems, key=lambda problem: problem.row or np.inf)
    if found or devices is None or loads is None or sources is None:
        raise InputError(found)

    network = Network(
        _from_table(Devices, devices, **ends, commissioned_s=devices["commissioned"]),
        _from_table(Loads, loads, node=look_up(loads["node"], node_index), average_kw=average_kw),
        Sources(sources["id"], look_up(sources["node"], node_index)),
        _place_nodes(tables.get("nodes"), node_index),
        settings,
        name=name,
        generators=Generators.none() if sites is None else generators_from(sites, node_index),
    )
    del node_index  # frees memory before the review builds the topology
    review(network, devices, loads, sources)
    network.warnings.extend(warning for table in tables.values() for warning in table.warnings)
    return network


def _number_nodes(devices: Table, node_index: dict[str, int]) -> dict[str, Ints]:
    number = node_index.setdefault
    return {
        end: np.fromiter(
            (number(name, len(node_index)) for name in devices.columns.pop(end)),
            np.int64,
            len(devices),
        )
        for end in ("from_node", "to_node")
    }


def _from_table(cls: Any, table: Table, **derived: Any) -> Any:
    columns = {**table.columns, "ids": table["id"], **derived}
    return cls(**{field.name: columns[field.name] for field in fields(cls)})


def _place_nodes(table: Table | None, node_index: Mapping[str, int]) -> Nodes:
    x, y = np.full((2, len(node_index)), np.nan)
    if table is None:
        return Nodes(list(node_index), x, y)
    geographic = bool(np.isfinite(table["lon"]).any())
    east, north = ("lon", "lat") if geographic else ("x", "y")
    nodes = look_up(table["id"], node_index)
    known = nodes >= 0
    x[nodes[known]], y[nodes[known]] = table[east][known], table[north][known]
    table.warn(~known, "id", "No device ends at these nodes, so they are ignored", "Check the ids")
    table.warn(
        np.isnan(table[east]) & np.isfinite(table["x"]),
        "lon",
        "Other nodes have lon and lat, so the x and y of these are ignored",
        "Use one kind of coordinate",
    )
    return Nodes(list(node_index), x, y, geographic)
