"""A pandapower network as a case. pandapower itself gives the per-unit branches."""

import copy
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from riskcore.arrays import Floats
from riskcore.errors import InputError, Problem
from riskcore.network.importers.draft import Draft
from riskcore.network.importers.pandapower_file import load_net
from riskcore.planning.composite.case import Branches, Buses, Case, Element, Units

_CASE_TABLES = ("bus", "line", "trafo", "impedance", "switch", "load", "shunt")
_UNIT_TABLES = ("ext_grid", "gen", "sgen")
_NOT_MODELLED = (
    *("trafo3w", "dcline", "ward", "xward", "storage", "motor", "svc", "ssc", "tcsc", "vsc"),
    *("asymmetric_load", "asymmetric_sgen"),
)
_DEFAULT_LIMITS_PU = 0.9, 1.1


def parse_pandapower(path: Path) -> Case:
    # Only plain tables reach pandapower, which would import any module that a file names.
    net = load_net(path, (*_CASE_TABLES, *_UNIT_TABLES, *_NOT_MODELLED), Draft(str(path)))[0]
    try:
        return case_from_net(net, path)
    except InputError:
        raise
    except Exception as error:  # pandapower raises all kinds
        message = f"pandapower cannot use it: {str(error)[:200]}"
        mend = "Save a network that has a slack bus with pandapower.to_json"
        raise InputError(Problem(message, mend, str(path))) from None


def case_from_net(net: Any, path: Path) -> Case:
    if used := [name for name in _NOT_MODELLED if name in net and net[name].in_service.any()]:
        mend = "Replace them with lines, two-winding transformers, loads and generators"
        raise InputError(Problem("These are not modelled", mend, str(path), field=n) for n in used)
    net = copy.deepcopy(net)
    matrices = import_module("pandapower.converter.pypower").to_ppc(
        net, trafo_model="pi", init="flat", mode="pf", check_connectivity=False
    )
    bus, lookup = matrices["bus"].real, net._pd2ppc_lookups["bus"]
    bus_row = {int(n): int(lookup[n]) for n in sorted(net.bus.index[net.bus.in_service])}
    bus_row = {number: row for number, row in bus_row.items() if 0 <= row < len(bus)}
    # The buses that pandapower adds at open switches have no number, and no load.
    numbers, least, most = [-1] * len(bus), np.zeros(len(bus)), np.full(len(bus), 2.0)
    for number, row in reversed(bus_row.items()):
        numbers[row] = number
        given = net.bus.loc[number]
        least[row] = max(least[row], _value(given, "min_vm_pu", 0) or _DEFAULT_LIMITS_PU[0])
        highest = _value(given, "max_vm_pu", 2)
        most[row] = min(most[row], highest if highest < 2 else _DEFAULT_LIMITS_PU[1])
    load = np.zeros((len(bus), 2))
    for _, given in net.load[net.load.in_service].iterrows():
        if given.bus in bus_row:
            load[bus_row[given.bus]] += given.scaling * np.array([given.p_mw, given.q_mvar])
    units, branches = _units(net, bus_row), _branches(net, matrices)
    if not np.isfinite([*load.flat, *branches.x_pu]).all() or not branches.x_pu.all():
        message = "A load or a reactance is missing, or a reactance is zero"
        raise InputError(Problem(message, "Fill it in", str(path)))
    every = {(t, int(index)) for t in (*_UNIT_TABLES, "line", "trafo") for index in net[t].index}
    return Case(
        name=path.stem,
        base_mva=float(matrices["baseMVA"]),
        buses=Buses(numbers, load[:, 0], load[:, 1], bus[:, 4], bus[:, 5], least, most),
        units=units,
        branches=branches,
        bus_row=bus_row,
        idle=frozenset(every - {*units.elements, *branches.elements}),
    )


def _value(row: Any, name: str, default: float) -> float:
    value = row.get(name)
    return default if value is None or np.isnan(float(value)) else float(value)


def _units(net: Any, bus_row: dict[int, int]) -> Units:
    elements: list[Element] = []
    values = []
    for table in _UNIT_TABLES:
        for index, given in net[table][net[table].in_service].iterrows():
            if given.bus in bus_row:
                scaling = _value(given, "scaling", 1)
                mw = np.inf if table == "ext_grid" else given.p_mw * scaling
                mvar = _value(given, "q_mvar", 0) * scaling
                low, high = (min(mvar, 0), max(mvar, 0)) if table == "sgen" else (-np.inf, np.inf)
                elements.append((table, int(index)))
                values.append(
                    (
                        bus_row[given.bus],
                        max(_value(given, "max_p_mw", mw), 0),
                        _value(given, "min_q_mvar", low),
                        _value(given, "max_q_mvar", high),
                    )
                )
    columns = np.array(values, dtype=np.float64).reshape(-1, 4).T
    return Units(elements, columns[0].astype(np.int64), *columns[1:])


def _ratings_mva(net: Any, table: str) -> Floats:
    rows = net[table]
    if table == "line":
        rating = rows.max_i_ka * net.bus.vn_kv[rows.from_bus].to_numpy() * np.sqrt(3)
    elif table == "trafo":
        rating = rows.sn_mva
    else:
        return np.full(len(rows), np.inf)
    percent = rows.max_loading_percent.fillna(100) if "max_loading_percent" in rows else 100
    found = np.asarray(rating * rows.df * rows.parallel * percent / 100, dtype=np.float64)
    return np.where(found > 0, found, np.inf)


def _branches(net: Any, matrices: Any) -> Branches:
    up, branch = matrices["internal"]["branch_is"], matrices["branch"].real
    elements, rating = [("switch", row) for row in range(len(up))], np.full(len(up), np.inf)
    for table, (first, last) in net._pd2ppc_lookups["branch"].items():
        if table != "switch":
            elements[first:last] = [(table, int(index)) for index in net[table].index]
            rating[first:last] = _ratings_mva(net, table)
    return Branches(
        [elements[row] for row in np.flatnonzero(up)],
        branch[:, 0].astype(np.int64),
        branch[:, 1].astype(np.int64),
        r_pu=branch[:, 2],
        x_pu=branch[:, 3],
        charging_pu=branch[:, 4],
        rating_mva=rating[up],
        tap=np.where(branch[:, 8] > 0, branch[:, 8], 1.0),
        shift_rad=np.radians(branch[:, 9]),
    )
