"""The network as columns. A device, load or node is a row number; NaN means "not given"."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from riskcore.arrays import Codes, Flags, Floats, Ints, Labels, look_up, text_order
from riskcore.errors import Problem
from riskcore.network.feeders import label_areas, label_feeders
from riskcore.network.generators import Generators
from riskcore.network.kinds import IS_PROTECTIVE, IS_SWITCHING
from riskcore.network.topology import NO_LIMIT, UNITS_PER_KW, Graph, Topology, build_topology
from riskcore.settings import Settings


@dataclass(frozen=True, eq=False)
class Devices:
    """The table of lines, transformers and switching devices."""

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
    """The table of load points and their customers."""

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

    @cached_property
    def critical_customers(self) -> Ints:
        return self.class1_customers + self.class2_customers


@dataclass(frozen=True, eq=False)
class Sources:
    """The points at which the network is supplied."""

    ids: list[str]
    node: Ints


@dataclass(frozen=True, eq=False)
class Nodes:
    """The points at which devices meet, and their coordinates."""

    ids: list[str]
    x: Floats  # longitude where `geographic`
    y: Floats
    geographic: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A checked network. Get one from `read_network` or `build_network`.

    Its public attributes are `name`, `size`, `settings` and `warnings`. Each warning is a
    `Problem` that does not prevent the network's use.

    >>> from riskcore import read_network
    >>> network = read_network("rbts-bus2")
    >>> network.name, network.size, network.warnings
    ('rbts-bus2', 94, [])
    """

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
        return look_up(device_ids, self.device_index)

    def ids_of(self, rows: Ints) -> list[str]:
        return list(map(self.devices.ids.__getitem__, rows.tolist()))

    @cached_property
    def id_rank(self) -> Ints:
        """Each device's place in id order. It decides between equals, whatever the row order."""
        rank = np.empty(self.size, dtype=np.int64)
        rank[text_order(self.devices.ids)] = np.arange(self.size)
        return rank

    @cached_property
    def graph(self) -> Graph:
        devices, loads = self.devices, self.loads
        switching = IS_SWITCHING[devices.kind]
        ease_of_opening = 2 * switching.astype(np.int8) - IS_PROTECTIVE[devices.kind]
        by_id = np.empty_like(self.id_rank)
        by_id[self.id_rank] = np.arange(self.size)
        limit = np.nan_to_num(devices.transfer_kw, nan=np.inf) * UNITS_PER_KW
        capacity = np.rint(np.minimum(limit, NO_LIMIT)).astype(np.int64)
        if self.end_capacity is not None:
            # The search needs a tie that has a limit at one end to have one at both.
            capacity[(capacity == NO_LIMIT) & (self.end_capacity < NO_LIMIT).any(axis=1)] -= 1
        load = np.rint(loads.average_kw * UNITS_PER_KW).astype(np.int64)
        demand = [load, loads.customers, loads.class1_customers, loads.class2_customers]
        return Graph(
            kind=devices.kind,
            from_node=devices.from_node,
            to_node=devices.to_node,
            automated=devices.automated,
            can_tie=switching | devices.normally_open,
            capacity=capacity,
            id_rank=self.id_rank,
            join_order=by_id[np.argsort(ease_of_opening[by_id], kind="stable")],
            source_node=self.sources.node,
            node_count=len(self.nodes.ids),
            load_node=loads.node,
            load_demand=np.column_stack(demand),
            whole_size=self.size,
            end_capacity=self.end_capacity,
        )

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
        """By node: whether it has supply in the normal switch state."""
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
        return label_areas(self.feeders, self.devices.area)

    @cached_property
    def _feeder_labels(self) -> tuple[Labels, Labels]:
        return label_feeders(self.topology, self.devices.ids, self.devices.feeder, self.sources.ids)
