"""Least load shedding by pandapower's optimal power flow, as a peer of the composite study."""

import copy
import csv
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks

from riskcore.planning.composite.case_file import read_case
from riskcore.planning.composite.description import locate_study
from riskcore.planning.composite.pandapower_case import case_from_net
from riskcore.planning.composite.system import System, read_outages


def rts24(rated=True):
    """pandapower's own RTS, with free generation, no least output and a price on shedding."""
    net = pandapower.networks.case24_ieee_rts()
    net.poly_cost = net.poly_cost.iloc[:0]
    for table in ("gen", "sgen", "ext_grid"):
        net[table]["min_p_mw"] = 0.0
    net.ext_grid["controllable"] = True
    if not rated:
        net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 300.0
    load = net.load
    load["controllable"], load["min_p_mw"], load["max_p_mw"] = True, 0.0, load.p_mw
    load["min_q_mvar"] = load["max_q_mvar"] = load.q_mvar
    pp.create_poly_costs(net, load.index, "load", cp1_eur_per_mw=-1.0)
    return net


def system_of(net, folder: Path) -> System:
    """Every unit and branch can fail, at the bundled rate of its size or the mean for lines."""
    case, bundled = case_from_net(net, Path("rts24.json")), locate_study("rts24")
    ours = read_case(bundled.with_suffix(".m"))
    published = read_outages(bundled.with_name("rts24-outages.csv"), ours)[0]
    by_size = {unit.capacity_mw: (unit.failure_rate, unit.repair_h) for unit in published}
    with (folder / "outages.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["element", "index", "failure_rate", "repair_h"])
        for element, mw in zip(case.units.elements, case.units.most_mw, strict=True):
            writer.writerow([*element, *(by_size[mw] if mw else (0, 1))])
        writer.writerows([*element, 0.4, 11] for element in case.branches.elements)
    return System(case, read_outages(folder / "outages.csv", case)[0])


def hard_states(system: System, count: int, seed: int):
    """Outages are made several times likelier, so that most states shed. None splits the grid."""
    random, states = np.random.default_rng(seed), []
    chance = np.array([0.03 if c.branch >= 0 else 3 * c.unavailability for c in system.components])
    while len(states) < count:
        down = tuple(np.flatnonzero(random.random(len(chance)) < chance).tolist())
        if not system.grid(down).island.any():
            states.append(down)
    return states


def with_outages(net, system: System, down):
    net = copy.deepcopy(net)
    for component in (system.components[place] for place in down):
        if component.branch >= 0:
            table, index = system.case.branches.elements[component.branch]
            net[table].loc[index, "in_service"] = False
        else:
            # A unit stays in service with no range, since one of them is the slack.
            table, index = system.case.units.elements[component.unit]
            net[table].loc[index, ["max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0
    return net


def dc_shed_mw(net):
    """None where pandapower does not converge."""
    try:
        pp.rundcopp(net)
    except pp.OPFNotConverged:
        return None
    return net.load.max_p_mw.sum() - net.res_load.p_mw.sum()


def ac_shed_mw(net, shed_mw):
    """pandapower cannot tie Q to P, so each load's Q is held where `shed_mw` would leave it.

    It limits current, not apparent power, so it may shed less where a rating binds.
    """
    load = net.load
    kept = 1 - shed_mw[load.bus.to_numpy()] / load.max_p_mw
    load["min_q_mvar"] = load["max_q_mvar"] = load.q_mvar * kept
    try:
        pp.runopp(net, calculate_voltage_angles=True, numba=False)
    except pp.OPFNotConverged:
        return None
    return load.max_p_mw.sum() - net.res_load.p_mw.sum()
