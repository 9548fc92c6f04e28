"""Confirms a plan's transfers by a balanced power flow of each feeder that takes on load."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.network.allocation import LiveFlows
from riskcore.network.kinds import IS_LINE
from riskcore.network.ratings import voltage_levels
from riskcore.planning.voltage.electrical import describe_electrically
from riskcore.planning.voltage.flow import Circuit, solve
from riskcore.restoration.demand import APPARENT_KVA, KW, Demand, carried


class FeederFlow(NamedTuple):
    """The power flow of the feeder that some ties are fed from."""

    ties: list[int]
    lowest_voltage_pu: float | None  # None without the data, and 0 with no solution
    passes: bool


def check_transfers(
    demand: Demand, flows: LiveFlows, ties: list[int], gains_load: Flags
) -> list[FeederFlow]:
    """`gains_load` marks the devices whose current must stay within their rating."""
    network, tree = flows.network, flows.tree
    devices, is_line = network.devices, IS_LINE[network.devices.kind]
    is_known = np.isfinite(devices.r_ohm_km + devices.x_ohm_km) & is_line
    if not (ties and is_known.any()):
        return [FeederFlow(ties, None, True)] if ties else []
    lacks_data = is_line & ~(is_known & np.isfinite(voltage_levels(network).lowest_kv))
    ohm = describe_electrically(network, 0.0).device_ohm
    kw, kva = demand.power[KW], demand.power[APPARENT_KVA]
    power = kw + 1j * np.sqrt(np.maximum(kva**2 - kw**2, 0))

    # Only lines have impedance, so a feeder starts at the topmost line.
    has_line = is_line[tree.device] & (tree.device >= 0)
    top = -tree.most_above(np.where(has_line, -np.arange(len(tree.node)), -np.inf))
    feeders: dict[int, list[int]] = {}
    for tie, place in zip(ties, flows.place_of_device[ties].tolist(), strict=True):
        feeders.setdefault(int(min(top[place], place)), []).append(tie)

    voltage_pu = np.ones(network.graph.node_count)
    solved: list[tuple[list[int], Ints, float | None]] = []
    for first, its_ties in feeders.items():
        places = np.arange(first, tree.end[first])
        if lacks_data[tree.device[places]].any():
            solved.append((its_ties, places[:0], None))
            continue
        circuit, bus = Circuit(), {int(tree.parent[first]): 0}
        for place in places.tolist():
            above, impedance = bus[tree.parent[place]], ohm[tree.device[place]]
            bus[place] = circuit.add_bus(above, impedance) if impedance else above
            circuit.kva[bus[place]] += power[tree.node[place]]
        if flow := solve(circuit, []):
            voltage_pu[tree.node[places]] = flow.voltage_pu[[bus[place] for place in places]]
        solved.append(
            (its_ties, tree.device[places], float(flow.voltage_pu.min()) if flow else 0.0)
        )

    # A load draws more current at a lower voltage.
    extra_kva = carried(flows, kva / voltage_pu - kva)
    is_over = gains_load & (extra_kva > demand.room(flows)[APPARENT_KVA] + 1e-6)
    least_pu = network.settings.planning.lowest_voltage_pu
    return [
        FeederFlow(its_ties, pu, pu is None or (pu >= least_pu and not is_over[members].any()))
        for its_ties, members, pu in solved
    ]
