"""The table of feeders, measured from a network."""

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.failure.parameters import repair_h
from riskcore.impact.restoration import REPAIR
from riskcore.impact.traversal import traverse
from riskcore.network.kinds import IS_LINE, IS_SWITCHING, Kind
from riskcore.network.model import Network
from riskcore.network.topology import CUSTOMERS, head_is, nearest_marked
from riskcore.planning.analytic import Day, demand_by_outcome, study_day, yearly_rates
from riskcore.planning.coefficients.columns import FAULT_RATES
from riskcore.planning.inputs import Values
from riskcore.planning.results import Cell, Columns, records
from riskcore.planning.summary import ratio, supplied_loads

_YEAR_S = 365.25 * 86_400
_LEAST_REPAIR_H = 1e-3


def derive_feeders(network: Network, date: Day) -> list[dict[str, Cell]]:
    """A row for each feeder that supplies customers. Empty cells are left to their defaults."""
    tree = _NodeTree(network)
    customers = tree.over_loads(tree.customers)
    columns: Columns = {
        "id": network.feeders.names,
        "area": [network.feeder_areas[code] for code in range(tree.count)],
        "customers": customers.astype(np.int64),
        "average_kw": tree.over_loads(network.loads.average_kw * supplied_loads(network)),
        **_structure(tree),
        **_equipment(tree, date, customers),
    }
    return [row for row in records(columns) if row["customers"]]


class _NodeTree:
    """The network as a tree of nodes, with sums by feeder."""

    def __init__(self, network: Network) -> None:
        self.network, self.count = network, len(network.feeders.names)
        devices, self.feed = network.devices, network.topology.node_feed
        self.live, nodes = network.topology.device_live, np.arange(len(self.feed))
        other_end = devices.from_node[self.feed] + devices.to_node[self.feed] - nodes
        self.parent = np.where(self.feed >= 0, other_end, nodes)
        fed = (self.feed >= 0) & network.normally_energised
        self.node_feeder = np.where(fed, network.feeders.codes[self.feed], -1)
        self.length_km = np.where(IS_LINE[devices.kind] & self.live, devices.length_km, 0.0)
        self.customers = network.loads.customers * supplied_loads(network)
        # The sectionalising switches: fuses and the head breaker are not among them.
        self.switches = IS_SWITCHING[devices.kind] & (devices.kind != Kind.FUSE.value)
        breaker = devices.kind == Kind.BREAKER.value
        topmost = self.feed[fed & (self.from_source(breaker) == 1)]
        self.switches[topmost[breaker[topmost]]] = False

    def over_devices(self, values: Floats | Ints | Flags) -> Floats:
        codes = self.network.feeders.codes
        return np.bincount(codes, values * self.live, self.count).astype(np.float64)

    def over_loads(self, values: Floats | Ints | Flags) -> Floats:
        return np.bincount(self.network.load_feeders.codes, values, self.count).astype(np.float64)

    def from_source(self, by_device: Floats | Flags) -> Floats:
        """By node, the sum over its path. Pointer doubling keeps deep feeders quick."""
        total, above = np.where(self.feed >= 0, by_device[self.feed], 0.0), self.parent
        while (above != above[above]).any():
            total, above = total + total[above], above[above]
        return total

    def nearest(self, marked: Flags) -> Ints:
        """By node, the nearest marked node at or above it; its root if there is none."""
        found = np.where(marked, np.arange(len(marked)), self.parent)
        while (found != found[found]).any():
            found = found[found]
        return found


def _trunk_nodes(tree: _NodeTree, tie_ends: Ints) -> Flags:
    """The path to the farthest tie in the feeder's outer half, else to its farthest point."""
    network, feeder = tree.network, tree.node_feeder
    distance_km = tree.from_source(tree.length_km)
    fuses = tree.from_source(network.devices.kind == Kind.FUSE.value)
    nodes = np.flatnonzero(feeder >= 0)
    farthest_km = np.zeros(tree.count)
    np.maximum.at(farthest_km, feeder[nodes], distance_km[nodes] * (fuses[nodes] == 0))
    tied = np.isin(nodes, tie_ends) & (2 * distance_km[nodes] >= farthest_km[feeder[nodes]])
    # The id breaks ties, so that the order of rows never matters.
    rank = network.id_rank[tree.feed[nodes]]
    depth = tree.from_source(np.ones(network.size))[nodes]
    nodes = nodes[np.lexsort((rank, -depth, -distance_km[nodes], fuses[nodes], ~tied))]
    trunk = np.zeros(len(feeder), np.bool_)
    for end in nodes[np.unique(feeder[nodes], return_index=True)[1]].tolist():
        node = end
        while feeder[node] == feeder[end]:
            trunk[node], node = True, tree.parent[node]
    return trunk


def _structure(tree: _NodeTree) -> Columns:
    network, length_km = tree.network, tree.length_km
    devices, topology, kind = network.devices, network.topology, network.devices.kind
    ties = np.tile(topology.ties, 2)
    tie_ends = np.concatenate([devices.from_node[topology.ties], devices.to_node[topology.ties]])
    trunk = _trunk_nodes(tree, tie_ends)
    trunk_km = np.zeros(network.size)
    trunk_km[tree.feed[trunk]] = length_km[tree.feed[trunk]]

    # A branch goes with the section of the trunk that it leaves.
    zone_section = nearest_marked(topology, ~head_is(topology, kind == Kind.FUSE.value))
    section = zone_section[topology.node_zone[tree.nearest(trunk)[network.loads.node]]]
    pairs = np.stack([network.load_feeders.codes, section])[:, tree.customers > 0]
    sections = np.bincount(np.unique(pairs, axis=1)[0], minlength=tree.count)
    own = np.bincount(section, tree.customers, len(zone_section))

    # The traversal gives the customers who wait for a trunk repair, so tie limits are respected.
    found = traverse(topology)
    totals = demand_by_outcome(found)
    zone = np.where(trunk_km > 0, found.device_fault, 0)
    below = found.demand_below[zone, CUSTOMERS]
    cut_off = np.maximum(below - own[zone_section[zone]], 0)
    moved = np.clip(below - totals[zone, REPAIR, CUSTOMERS], 0, cut_off)

    tie_feeder = tree.node_feeder[tie_ends]

    def with_ties(flags: Flags) -> Floats:
        at_ties = np.bincount(tie_feeder[tie_feeder >= 0], flags[ties][tie_feeder >= 0], tree.count)
        return tree.over_devices(flags & tree.switches) + at_ties

    # Only the cable terms use the branch share, so it is the cable's where there is any.
    cable = kind == Kind.CABLE.value
    counted = cable | (tree.over_devices(length_km * cable) == 0)[network.feeders.codes]
    total = tree.over_devices
    return {
        "sections": np.maximum(sections, 1),
        "overhead_km": total(length_km * ~cable),
        "cable_km": total(length_km * cable),
        "transferable_share": ratio(total(trunk_km * moved), total(trunk_km * cut_off)),
        "automated_share": ratio(with_ties(devices.automated), with_ties(np.ones_like(cable))),
        "branch_share": ratio(total((length_km - trunk_km) * counted), total(length_km * counted)),
        "switches": total(tree.switches).astype(np.int64),
    }


def _equipment(tree: _NodeTree, date: Day, customers: Floats) -> Columns:
    network, total = tree.network, tree.over_devices
    kind, settings = network.devices.kind, network.settings
    rates, repairs_h = yearly_rates(network, date), repair_h(network)
    age_years = (study_day(network, date).timestamp() - network.devices.commissioned_s) / _YEAR_S
    classes = [getattr(settings.classes, each.name.lower(), None) for each in Kind]
    worn = age_years > np.array([c.wear_out_years if c else np.inf for c in classes])[kind]
    locating_h = settings.restoration.isolation_h
    columns: Values = {"locating_h": np.full(tree.count, locating_h)}

    def mean(sums: Floats, weights: Floats, default: float) -> Floats:
        return np.where(weights > 0, ratio(sums, weights), default)

    for part, rate in FAULT_RATES.items():
        default = getattr(settings.classes, part)
        among = tree.switches if part == "switch" else kind == Kind[part.upper()].value
        amount = among * (tree.length_km if part in ("overhead", "cable") else 1.0)
        if part == "transformer":
            # By customer: some have no transformer of the utility's, and some have two in series.
            failures, hours = (
                tree.over_loads(tree.from_source(x)[network.loads.node] * tree.customers)
                for x in (rates * among, rates * among * repairs_h)
            )
            columns[rate] = 100 * ratio(failures, customers)
        else:
            failures, hours = total(rates * among), total(rates * among * repairs_h)
            columns[rate] = 100 * mean(failures, total(amount), default.failure_rate)
        if part != "switch":
            # A network's times count from the fault; the method adds locating to a line's repair.
            net_h = mean(hours, failures, default.repair_h) - locating_h * (part != "transformer")
            columns[f"{part}_repair_h"] = np.maximum(net_h, _LEAST_REPAIR_H)
        columns[f"{part}_worn_share"] = mean(total(amount * worn), total(amount), np.nan)
    return columns
