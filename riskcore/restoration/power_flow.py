"""Confirms a plan's transfers by a balanced power flow of each feeder that takes on load."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.network.allocation import LiveFlows
from riskcore.network.kinds import IS_LINE
from riskcore.network.ratings import voltage_levels
from riskcore.network.tree import SupplyTree
from riskcore.planning.voltage.electrical import describe_electrically
from riskcore.planning.voltage.flow import Circuit, solve
from riskcore.restoration.demand import APPARENT_KVA, Demand, carried


class FeederFlow(NamedTuple):
    """The power flow of the feeder that some ties are fed from."""

    ties: list[int]
    lowest_voltage_pu: float | None  # None without the data, and 0 with no solution
    passes: bool
    most_share: float = 1.0  # of its transfers that could fit, were all the voltage drop theirs


class PowerFlows:
    """The power flows of one plan. A feeder that stays as it was is solved once."""

    def __init__(self, demand: Demand) -> None:
        self._demand, self._network = demand, demand.normal.network
        devices = self._network.devices
        self._is_line = IS_LINE[devices.kind]
        self._is_known = np.isfinite(devices.r_ohm_km + devices.x_ohm_km) & self._is_line
        self._solved: dict[bytes, Floats] = {}

    def check(self, flows: LiveFlows, ties: list[int], gains_load: Flags) -> list[FeederFlow]:
        """`gains_load` marks the devices whose current must stay within their rating."""
        if not (ties and self._is_known.any()):
            return [FeederFlow(ties, None, True)] if ties else []
        network, tree = self._network, flows.tree
        # Only lines have impedance, so a feeder starts at the topmost line.
        has_line = self._is_line[tree.device] & (tree.device >= 0)
        top = -tree.most_above(np.where(has_line, -np.arange(len(tree.node)), -np.inf))
        feeders: dict[int, list[int]] = {}
        for tie, place in zip(ties, flows.place_of_device[ties].tolist(), strict=True):
            feeders.setdefault(int(min(top[place], place)), []).append(tie)

        voltage_pu = np.ones(network.graph.node_count)
        solved: list[tuple[list[int], Ints, float | None]] = []
        for first, its_ties in feeders.items():
            places = np.arange(first, tree.end[first])
            members = tree.device[places]
            if self._lacks_data[members].any():
                solved.append((its_ties, members, None))
                continue
            if (key := members.tobytes()) not in self._solved:
                self._solved[key] = self._solve(tree, places)
            found_pu = self._solved[key]
            voltage_pu[tree.node[places]] = np.where(found_pu > 0, found_pu, 1)
            solved.append((its_ties, members, float(found_pu.min())))

        # A load draws more current at a lower voltage.
        kva = self._demand.power[APPARENT_KVA]
        extra_kva = carried(flows, kva / voltage_pu - kva)
        is_over = gains_load & (extra_kva > self._demand.room(flows)[APPARENT_KVA] + 1e-6)
        least_pu = network.settings.planning.lowest_voltage_pu
        return [
            FeederFlow(its_ties, pu, False, (1 - least_pu) / (1 - pu) if pu else 0.5)
            if pu is not None and pu < least_pu
            else FeederFlow(its_ties, pu, pu is None or not is_over[members].any())
            for its_ties, members, pu in solved
        ]

    @cached_property
    def _lacks_data(self) -> Flags:
        has_voltage = np.isfinite(voltage_levels(self._network).lowest_kv)
        lacks: Flags = self._is_line & ~(self._is_known & has_voltage)
        return lacks

    @cached_property
    def _ohm(self) -> list[complex]:
        return describe_electrically(self._network, 0.0).device_ohm

    def _solve(self, tree: SupplyTree, places: Ints) -> Floats:
        """The voltages of a feeder's places, or zeros with no solution."""
        kw, kva = self._demand.power[:, tree.node[places]]
        powers = kw + 1j * np.sqrt(np.maximum(kva**2 - kw**2, 0))
        circuit, bus = Circuit(), {int(tree.parent[places[0]]): 0}
        rows = (
            each.tolist() for each in (places, tree.parent[places], tree.device[places], powers)
        )
        for place, parent, device, power in zip(*rows, strict=True):
            ohm = self._ohm[device]
            bus[place] = circuit.add_bus(bus[parent], ohm) if ohm else bus[parent]
            circuit.kva[bus[place]] += power
        flow = solve(circuit, [])
        return flow.voltage_pu[list(bus.values())[1:]] if flow else np.zeros(len(places))
