"""Seeded networks of any size, straight from arrays.

A feeder is a breaker and a trunk of sections. A section is a switch, a trunk line, and a lateral of
a fuse, some lines and a transformer with its load. Feeders are tied end to end in a ring;
every other tie can take only about a third of a feeder.
"""

import csv
from pathlib import Path

import numpy as np

from riskcore.arrays import Ints, Labels
from riskcore.network.kinds import IS_LINE, KIND_NAMES, Kind
from riskcore.network.model import Devices, Loads, Network, Nodes, Sources
from riskcore.times import YEAR_S
from stream.settings import ServiceSettings

NOW_S = 1_760_000_000.0
FEEDERS_A_SOURCE, FEEDERS_A_ZONE = 10, 25
_SECTION = [
    Kind.SWITCH,
    Kind.OVERHEAD,
    Kind.FUSE,
    *[Kind.OVERHEAD] * 3,
    Kind.CABLE,
    Kind.TRANSFORMER,
]
SECTION_DEVICES = len(_SECTION)  # five of them are lines


def generate(
    devices: int, feeder_devices: int = 400, seed: int = 0, limited_every: int = 2
) -> Network:
    """A quarter of a feeder's devices are in its trunk."""
    rng = np.random.default_rng(seed)
    feeders, sections = max(devices // feeder_devices, 2), feeder_devices // SECTION_DEVICES
    each = sections * SECTION_DEVICES
    kind = np.tile(np.array(_SECTION, dtype=np.int8), feeders * sections)
    place = np.arange(len(kind))
    feeder, first = place // each, place % each == 0
    kind[first] = Kind.BREAKER
    # Device d ends at node d; the sources' nodes come after those.
    from_node = place - 1
    from_node[place % SECTION_DEVICES == 0] -= SECTION_DEVICES - 2
    from_node[first] = len(kind) + np.arange(feeders) // FEEDERS_A_SOURCE
    source_nodes = np.unique(from_node[first])
    ends = (np.arange(feeders) + 1) * each - (SECTION_DEVICES - 1)

    kind = np.append(kind, np.full(feeders, Kind.SWITCH, dtype=np.int8))
    size, tie = len(kind), np.arange(len(kind)) >= len(place)
    unknown = np.full(size, np.nan)
    transfer_kw = unknown.copy()
    transfer_kw[len(place) :: limited_every] = sections * 100 / 3
    zone = np.append(feeder, np.arange(feeders)) // FEEDERS_A_ZONE
    table = Devices(
        ids=[f"D{number}" for number in rng.permutation(size).tolist()],
        kind=kind,
        from_node=np.append(from_node, ends),
        to_node=np.append(place, np.roll(ends, 1)),
        length_km=np.where(IS_LINE[kind], rng.integers(5, 60, size) / 100, np.nan),
        commissioned_s=(NOW_S - rng.uniform(0.1, 40, size) * YEAR_S) // 86_400 * 86_400,
        rating_a=unknown,
        rating_kva=unknown,
        normally_open=tie,
        automated=(rng.random(size) < 0.2) & (kind == Kind.SWITCH),
        transfer_kw=transfer_kw,
        weather_zone=Labels([f"Z{code}" for code in range(zone.max() + 1)], zone),
        failure_rate=unknown,
        repair_h=unknown,
        r_ohm_km=unknown,
        x_ohm_km=unknown,
        voltage_kv=unknown,
        feeder=Labels.constant("", size),
        area=Labels.constant("", size),
    )
    node_count = int(source_nodes.max()) + 1
    nowhere = np.full(node_count, np.nan)
    return Network(
        table,
        _loads(np.flatnonzero(kind == Kind.TRANSFORMER), rng),
        Sources([f"S{number}" for number in range(len(source_nodes))], source_nodes),
        Nodes([f"N{number}" for number in range(node_count)], nowhere, nowhere),
        ServiceSettings(),
    )


def _loads(nodes: Ints, rng: np.random.Generator) -> Loads:
    count, unknown = len(nodes), np.full(len(nodes), np.nan)
    return Loads(
        ids=[f"P{number}" for number in range(count)],
        node=nodes,
        customers=rng.integers(2, 100, count),
        class1_customers=(rng.random(count) < 0.01).astype(np.int64),
        class2_customers=(rng.random(count) < 0.03).astype(np.int64),
        average_kw=rng.integers(20, 181, count).astype(float),
        peak_kw=unknown,
        sector=Labels.constant("", count),
        shedding_weight=unknown,
        power_factor=unknown,
    )


def write_tables(network: Network, folder: Path) -> Path:
    table, loads = network.devices, network.loads
    nodes = np.array(network.nodes.ids, dtype=object)
    tables = {
        "devices": {
            "id": table.ids,
            "kind": np.array(KIND_NAMES)[table.kind],
            "from_node": nodes[table.from_node],
            "to_node": nodes[table.to_node],
            "length_km": np.where(np.isnan(table.length_km), "", table.length_km.astype(str)),
            "commissioned": table.commissioned_s.astype("datetime64[s]").astype("datetime64[D]"),
            "normally_open": np.where(table.normally_open, "true", ""),
            "automated": np.where(table.automated, "true", ""),
            "transfer_kw": np.where(np.isnan(table.transfer_kw), "", table.transfer_kw.astype(str)),
            "weather_zone": np.array(table.weather_zone.names)[table.weather_zone.codes],
        },
        "loads": {
            "id": loads.ids,
            "node": nodes[loads.node],
            "customers": loads.customers,
            "class1_customers": loads.class1_customers,
            "class2_customers": loads.class2_customers,
            "average_kw": loads.average_kw,
        },
        "sources": {"id": network.sources.ids, "node": nodes[network.sources.node]},
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, columns in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(columns)
            writer.writerows(zip(*(np.asarray(c).tolist() for c in columns.values()), strict=True))
    return folder


def load_ratios(count: int, rng: np.random.Generator) -> list[float]:
    """About one reading in twenty is above the onset of overload."""
    ratios: list[float] = np.clip(rng.normal(0.55, 0.15, count), 0, 2).round(3).tolist()
    return ratios
