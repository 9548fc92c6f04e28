"""The network as columns. A device, load or node is a row number; NaN means "not given"."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat

import numpy as np

from riskcore.arrays import Codes, Flags, Floats, Ints, Labels, text_order
from riskcore.errors import Problem
from riskcore.network.feeders import label_areas, label_feeders
from riskcore.network.generators import Generators
from riskcore.network.topology import Graph, Topology, build_topology
from riskcore.settings import Settings


@dataclass(frozen=True, eq=False)
class Devices:
    ids: list[str]
    kind: Codes
    from_node: Ints
    to_node: Ints
    length_km: Floats
    commissioned_s: Floats  # Unix seconds
    rating_a: Floats
    rating_kva: Floats
    normally_open: Flags
    automated: Flags
    transfer_kw: Floats  # NaN: no limit
    weather_zone: Labels
    failure_rate: Floats  # per year, for the whole device
    repair_h: Floats
    r_ohm_km: Floats
    x_ohm_km: Floats
    voltage_kv: Floats
    feeder: Labels  # as written, "" where left to the default: see Network.feeders
    area: Labels


@dataclass(frozen=True, eq=False)
class Loads:
    ids: list[str]
    node: Ints
    customers: Ints
    class1_customers: Ints
    class2_customers: Ints
    average_kw: Floats
    peak_kw: Floats
    sector: Labels
    shedding_weight: Floats
    power_factor: Floats


@dataclass(frozen=True, eq=False)
class Sources:
    ids: list[str]
    node: Ints


@dataclass(frozen=True, eq=False)
class Nodes:
    ids: list[str]
    x: Floats  # longitude where `geographic`
    y: Floats
    geographic: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A validated network with its settings. Get one from `read_network`."""

    devices: Devices
    loads: Loads
    sources: Sources
    nodes: Nodes
    settings: Settings = field(default_factory=Settings)
    warnings: list[Problem] = field(default_factory=list)
    name: str = "network"
    generators: Generators = field(default_factory=Generators.none)
    end_capacity: Ints | None = None  # set by the voltage check: see Graph

    def __repr__(self) -> str:
        return f"<Network {self.name!r}: {self.size} devices, {len(self.loads.ids)} loads>"

    @property
    def size(self) -> int:
        """The number of devices."""
        return len(self.devices.ids)

    @cached_property
    def device_index(self) -> dict[str, int]:
        return dict(zip(self.devices.ids, range(self.size), strict=True))

    def rows_of(self, device_ids: Sequence[str]) -> Ints:
        """The devices' row numbers; -1 for an unknown id."""
        find: Callable[[str, int], int] = self.device_index.get
        return np.fromiter(map(find, device_ids, repeat(-1)), np.int64, len(device_ids))

    def ids_of(self, rows: Ints) -> list[str]:
        return list(map(self.devices.ids.__getitem__, rows.tolist()))

    @cached_property
    def id_rank(self) -> Ints:
        """Each device's place in id order: it settles draws, so row order never matters."""
        rank = np.empty(self.size, dtype=np.int64)
        rank[text_order(self.devices.ids)] = np.arange(self.size)
        return rank

    @cached_property
    def graph(self) -> Graph:
        return Graph.of(self)

    @cached_property
    def normal_state(self) -> Codes:
        """Each device's `State` when nothing has been switched."""
        return self.devices.normally_open.astype(np.int8)

    @cached_property
    def topology(self) -> Topology:
        """Zones and their order in the normal switch state."""
        return build_topology(self.graph, self.normal_state)

    @cached_property
    def normally_energised(self) -> Flags:
        """By node."""
        return self.topology.node_energised

    @property
    def feeders(self) -> Labels:
        """Each device's feeder in the normal switch state."""
        return self._feeder_labels[0]

    @property
    def load_feeders(self) -> Labels:
        """Each load's feeder, with the same `names` as `feeders`."""
        return self._feeder_labels[1]

    @cached_property
    def feeder_areas(self) -> Labels:
        """The area of each feeder in `feeders.names`."""
        return label_areas(self)

    @cached_property
    def _feeder_labels(self) -> tuple[Labels, Labels]:
        return label_feeders(self)
