"""Every possible project, with a rough gain that only decides which to evaluate first."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.impact.restoration import AFTER, FAULT, ISOLATION, REPAIR, TRANSFER, ZONE
from riskcore.impact.traversal import traverse
from riskcore.impact.zones import index_ties, index_zones
from riskcore.network.kinds import IS_LINE, IS_SWITCHING, Kind
from riskcore.network.topology import (
    CUSTOMERS,
    LOAD,
    NO_LIMIT,
    UNITS_PER_KW,
    Feeding,
    Topology,
    build_topology,
    head_is,
    nearest_marked,
)
from riskcore.planning.results import Action
from riskcore.planning.suggest.model import ADD_SWITCH, AUTOMATE, HOURS, REINFORCE, Model, Project

MOST_TIES_PAIRED = 4
# A limited tie often restores only part of a feeder, and so needs one more switch to open.
_LIMITED_TIE_WEIGHT = 0.25


class Candidates(NamedTuple):
    """Projects of one sort, as columns."""

    action: Action
    rough_gain: Floats
    device: Ints
    tie: Ints
    node: Ints
    transfer_kw: Ints

    @classmethod
    def of(cls, action: Action, rough_gain: Floats, device: Ints, **given: Ints) -> "Candidates":
        none = np.full(len(device), -1)
        columns = {"tie": none, "node": none, "transfer_kw": none + 1} | given
        return cls(action, rough_gain, device, **columns)

    def project(self, row: int) -> Project:
        numbers = self.device[row], self.tie[row], self.node[row], self.transfer_kw[row]
        return Project(self.action, *map(int, numbers))


def feeder_tops(topology: Topology) -> Ints:
    """For each zone, the top zone of its feeder. A root zone is its own top."""
    return nearest_marked(topology, topology.zone_parent == topology.zone_root)


class Screening:
    """Lists the possible projects and estimates their gains from one traversal."""

    def __init__(self, model: Model, topology: Topology) -> None:
        self._model, self._graph, self._topology = model, model.graph, topology
        self._traversal = traversal = traverse(topology)
        self._ties = index_ties(topology, index_zones(topology, traversal.demand_below))
        hours = model.losses_by_outcome(traversal)[HOURS]
        dead, count = traversal.faults.dead[traversal.device_fault], len(topology.zone_parent)
        # Customer-hours by the zone that fails. The last place stands for a root's parent.
        self._isolation_h, self._repair_h = (
            np.bincount(np.maximum(dead, 0), hours[:, outcome], count + 1).astype(np.float64)
            for outcome in (ISOLATION, REPAIR)
        )
        # Customer-hours of transfers, by the topmost zone picked up: a crew must open its head.
        steps = traversal.steps[traversal.steps[:, AFTER] == TRANSFER]
        fault, moved = steps[:, FAULT], traversal.demand_below[steps[:, ZONE], CUSTOMERS]
        faults = len(traversal.faults.dead)
        by_fault = np.bincount(np.maximum(traversal.device_fault, 0), hours[:, TRANSFER], faults)
        share = moved / np.maximum(np.bincount(fault, moved, faults)[fault], 1)
        by_zone = np.bincount(steps[:, ZONE], by_fault[fault] * share, count)
        self._transfer_h = by_zone.astype(np.float64)
        kind = self._graph.kind
        self._manual = IS_SWITCHING[kind] & (kind != Kind.FUSE.value) & ~self._graph.automated

    def candidates(self) -> Iterator[Candidates]:
        yield from (self._automations(), self._pairs(), self._additions(), self._reinforcements())

    def _tie_zones(self, ties: Ints) -> Ints:
        ends = np.stack([self._graph.from_node[ties], self._graph.to_node[ties]])
        zones: Ints = self._topology.node_zone[ends]
        return zones

    def _along_paths(self, by_zone: Floats, ties: Ints) -> Floats:
        """The sum over the zones from both ends of each tie up to the source."""
        end = self._topology.zone_end
        running = np.cumsum(by_zone - np.bincount(end, by_zone, len(end) + 1)[:-1])
        total: Floats = running[self._tie_zones(ties)].sum(axis=0)
        return total

    def _tie_rough_gain(self, ties: Ints, with_switch_h: Floats | float = 0.0) -> Floats:
        """The transfers that wait only for the tie, and those of a switch automated with it."""
        ready_h = self._transfer_h * head_is(self._topology, self._graph.automated)
        chance = np.where(self._graph.capacity[ties] < NO_LIMIT, _LIMITED_TIE_WEIGHT, 1.0)
        return (self._along_paths(ready_h, ties) + with_switch_h) * chance

    def _automations(self) -> Candidates:
        topology, ends = self._topology, self._ties
        zones = np.flatnonzero(head_is(topology, self._manual))
        automated_before = np.concatenate([[0], np.cumsum(ends.automated)])[ends.start]
        has_partner = automated_before[topology.zone_end[zones]] > automated_before[zones]
        ties = topology.ties[self._manual[topology.ties]]
        rough_gain = [
            self._isolation_h[zones] + self._transfer_h[zones] * has_partner,
            self._tie_rough_gain(ties),
        ]
        devices = np.concatenate([topology.zone_head[zones], ties])
        return Candidates.of(AUTOMATE, np.concatenate(rough_gain), devices)

    def _pairs(self) -> Candidates:
        """A manual switch with a manual tie that leaves the part beyond it."""
        topology, ends = self._topology, self._ties
        best_first = np.argsort(np.lexsort((ends.rank, -ends.capacity)))
        manual, pairs = self._manual[ends.device], []
        for zone in np.flatnonzero(head_is(topology, self._manual) & ends.tied).tolist():
            last = topology.zone_end[zone]
            below = np.arange(ends.start[zone], ends.start[last])
            below = below[manual[below] & ((ends.far[below] < zone) | (ends.far[below] >= last))]
            best = below[np.argsort(best_first[below])[:MOST_TIES_PAIRED]]
            pairs += [(zone, tie) for tie in ends.device[best].tolist()]
        zones, ties = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        transfer_h = self._transfer_h[zones]
        rough_gain = (self._isolation_h[zones] + self._tie_rough_gain(ties, transfer_h)) * (
            transfer_h > 0
        )
        return Candidates.of(AUTOMATE, rough_gain, topology.zone_head[zones], tie=ties)

    def _reinforcements(self) -> Candidates:
        """Raises a tie's limit to the load of the larger feeder it joins, plus any island's."""
        topology, load = self._topology, self._traversal.demand_below[:, LOAD]
        ties = topology.ties
        zones = self._tie_zones(ties)
        live = zones < topology.energised_zones
        feeder = np.where(
            live & (topology.zone_parent[zones] >= 0), load[feeder_tops(topology)[zones]], 0
        )
        island = np.where(live, 0, load[topology.zone_root[zones]])
        needed = feeder.max(axis=0) + island.max(axis=0)
        short = self._graph.capacity[ties] < np.minimum(needed, NO_LIMIT)
        ties, transfer_kw = ties[short], -(-needed[short] // int(UNITS_PER_KW))
        # Of those who wait for a repair, a larger tie could reach the ones beyond the fault.
        customers = self._traversal.demand_below[:, CUSTOMERS]
        parent = topology.zone_parent
        beyond = self._repair_h[parent] * customers / np.maximum(customers[parent], 1)
        rough_gain = self._along_paths(beyond, ties)
        return Candidates.of(REINFORCE, rough_gain, ties, transfer_kw=transfer_kw)

    def _additions(self) -> Candidates:
        """A switch at either end of a line, so that neither side waits for the other's repairs."""
        graph, topology = self._graph, self._topology
        lower = np.flatnonzero(topology.node_feed >= 0)
        lower = lower[self._may_be_cut()[topology.node_feed[lower]]]
        lines = topology.node_feed[lower]
        upper = graph.from_node[lines] + graph.to_node[lines] - lower
        own_h, below_h, waiting, tied, top = self._within_zones()

        def rough_gain(beyond_h: Floats) -> Floats:
            zone_h, zone_waiting = below_h[top[lower]], waiting[top[lower]]
            spared: Floats = beyond_h * (zone_waiting - waiting[lower])
            return spared + tied[lower] * (zone_h - beyond_h) * waiting[lower]

        ends = np.concatenate([graph.from_node, graph.to_node])
        degree = np.bincount(ends, minlength=graph.node_count)
        plain = degree == 2
        plain[graph.load_node] = plain[graph.source_node] = False
        switched = np.zeros(graph.node_count, dtype=np.bool_)
        switched[ends[np.tile(IS_SWITCHING[graph.kind], 2)]] = True
        # Where a line only continues into another, a switch at either end is the same project.
        runs_on = np.zeros(graph.node_count, dtype=np.bool_)
        runs_on[upper] = True
        useful = np.concatenate(
            [~(plain & switched)[upper], ~((plain & (switched | runs_on)) | (degree == 1))[lower]]
        )
        rough_gains = np.concatenate(
            [rough_gain(below_h[lower] + own_h[lines]), rough_gain(below_h[lower])]
        )
        nodes = np.concatenate([upper, lower])
        return Candidates.of(
            ADD_SWITCH, rough_gains[useful], np.tile(lines, 2)[useful], node=nodes[useful]
        )

    def _may_be_cut(self) -> Flags:
        """On a closed loop, a new switch would only move the point that is taken as open."""
        lines: Flags = IS_LINE[self._graph.kind] & self._topology.device_live
        feeding = Feeding.of(self._topology)
        for closer in self._topology.loop_closers.tolist():
            lines[feeding.loop_through(closer)] = False
        return lines

    def _within_zones(self) -> tuple[Floats, Floats, Floats, Flags, Ints]:
        """Yearly repair hours by device, and four columns by node.

        These are the repair hours below the node within its zone, the customers below it who wait
        for that zone, whether there is a tie below it, and the top node of its zone.
        """
        model, graph, topology = self._model, self._graph, self._topology
        own_h = model.rates * np.maximum(model.repair_h - model.settings.restoration.isolation_h, 0)
        # With every device a switch, each node is a zone, and they come in depth-first order.
        all_switches = replace(graph, kind=np.full_like(graph.kind, Kind.SWITCH.value))
        tree = build_topology(all_switches, model.state)
        place, count = tree.node_zone, graph.node_count
        parts = head_is(tree, IS_SWITCHING[graph.kind])
        tie_ends = np.concatenate([graph.from_node[topology.ties], graph.to_node[topology.ties]])
        ends_before = np.append(0, np.cumsum(np.bincount(place[tie_ends], minlength=count)))
        tied = ends_before[tree.zone_end] > ends_before[:-1]
        customers = np.bincount(place[graph.load_node], graph.load_demand[:, CUSTOMERS], count)
        below_h, waiting = [0.0] * count, customers.tolist()
        columns = tree.zone_parent, own_h[tree.zone_head], parts, tied
        rows = zip(range(count), *(column.tolist() for column in columns), strict=True)
        for node, parent, feed_h, is_parted, is_tied in reversed(list(rows)):
            if parent >= 0:
                below_h[parent] += feed_h + (0.0 if is_parted else below_h[node])
                waiting[parent] += 0.0 if is_parted and is_tied else waiting[node]
        top = np.argsort(place)[nearest_marked(tree, parts)[place]]
        return own_h, np.array(below_h)[place], np.array(waiting)[place], tied[place], top
