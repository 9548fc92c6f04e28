"""A project, and the network data that is needed to apply it and compute what it saves."""

from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from riskcore.arrays import Codes, Floats, Ints
from riskcore.impact.regions import Subnetwork
from riskcore.impact.restoration import UNAFFECTED
from riskcore.impact.traversal import Traversal
from riskcore.network.kinds import Kind, State
from riskcore.network.topology import CUSTOMERS, LOAD, UNITS_PER_KW, Graph, Topology, build_topology
from riskcore.planning.analytic import (
    MOMENTARY_H,
    demand_by_outcome,
    interruption_hours,
    protection_cases,
)
from riskcore.planning.results import Action
from riskcore.settings import Settings

ACTIONS: tuple[Action, ...] = get_args(Action)
AUTOMATE, ADD_SWITCH, REINFORCE = ACTIONS
# The figures of `Model.losses`.
HOURS, INTERRUPTIONS, ENERGY = range(3)


class Project(NamedTuple):
    """One change to a network. Devices and nodes are given by row."""

    action: Action
    device: int
    tie: int = -1  # automated together with the device
    node: int = -1  # the end of the line at which a switch is added
    transfer_kw: int = 0

    @property
    def devices(self) -> list[int]:
        return [self.device] if self.tie < 0 else [self.device, self.tie]

    def within(self, patch: Subnetwork) -> "Project":
        def place(rows: Ints, row: int) -> int:
            return int(np.searchsorted(rows, row)) if row >= 0 else -1

        device, tie = place(patch.devices, self.device), place(patch.devices, self.tie)
        return self._replace(device=device, tie=tie, node=place(patch.nodes, self.node))


class Model(NamedTuple):
    """A network, or a part of one, that projects can be applied to."""

    graph: Graph
    state: Codes
    rates: Floats
    repair_h: Floats
    settings: Settings

    def cut_to(self, patch: Subnetwork) -> "Model":
        rows = patch.devices
        columns = self.state[rows], self.rates[rows], self.repair_h[rows]
        return Model(patch.graph, *columns, self.settings)

    def changed(self, project: Project, new_rank: int) -> "Model":
        """`new_rank` is where the id of an added switch falls among all ids."""
        if project.action == ADD_SWITCH:
            return self._with_switch(project.device, project.node, new_rank)
        automated, capacity = self.graph.automated.copy(), self.graph.capacity.copy()
        if project.action == AUTOMATE:
            automated[project.devices] = True
        else:
            capacity[project.device] = project.transfer_kw * int(UNITS_PER_KW)
        return self._replace(graph=replace(self.graph, automated=automated, capacity=capacity))

    def _with_switch(self, line: int, node: int, rank: int) -> "Model":
        graph, switch = self.graph, self.settings.classes.switch
        from_node = np.append(graph.from_node, node)
        to_node = np.append(graph.to_node, graph.node_count)
        (from_node if from_node[line] == node else to_node)[line] = graph.node_count
        graph = replace(
            graph,
            kind=np.append(graph.kind, np.int8(Kind.SWITCH)),
            from_node=from_node,
            to_node=to_node,
            automated=np.append(graph.automated, False),
            can_tie=np.append(graph.can_tie, True),
            capacity=np.append(graph.capacity, 0),  # on no loop, so never a tie
            id_rank=np.append(graph.id_rank + (graph.id_rank >= rank), rank),
            join_order=np.append(graph.join_order, graph.size),
            node_count=graph.node_count + 1,
        )
        return Model(
            graph,
            np.append(self.state, np.int8(State.CLOSED)),
            np.append(self.rates, switch.failure_rate),
            np.append(self.repair_h, switch.repair_h),
            self.settings,
        )

    def topology(self) -> Topology:
        return build_topology(self.graph, self.state)

    def losses(self) -> Floats:
        """Yearly customer-hours, customer interruptions and kWh, as `analytic` counts them."""
        total = np.zeros(3)
        for traversal, chance in protection_cases(self.topology(), self.settings):
            total += (self.losses_by_outcome(traversal).sum(axis=2) * chance).sum(axis=1)
        return total

    def losses_by_outcome(self, traversal: Traversal) -> Floats:
        """By figure, failed device and outcome."""
        totals, fault = demand_by_outcome(traversal), traversal.device_fault
        hours = interruption_hours(self.settings, self.repair_h)
        rate = np.where(fault >= 0, self.rates, 0.0)[:, None] * (hours > MOMENTARY_H)
        rate[:, UNAFFECTED] = 0.0
        interruptions = rate * totals[fault, :, CUSTOMERS]
        energy_kwh = rate * hours * totals[fault, :, LOAD] / UNITS_PER_KW
        return np.stack([interruptions * hours, interruptions, energy_kwh])
