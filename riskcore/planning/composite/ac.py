"""Least load shedding under AC flow, with voltage and reactive limits, on IPOPT."""

from importlib import import_module
from typing import Any

import numpy as np

from riskcore.arrays import Floats
from riskcore.planning.composite.case import Case
from riskcore.planning.composite.system import Grid, Shedding

# Among equally good solutions, this weight on squared shares prefers even shedding.
_EVENNESS = 1e-3
# A bus helps if a megawatt shed there spares at least this much elsewhere.
_HELPFUL_PRICE = 0.8
_ANGLE, _VOLTAGE, _ACTIVE, _REACTIVE, _SERVED, _SHUNT = range(6)
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "max_iter": 200,
        "tol": 1e-8,
        "acceptable_constr_viol_tol": 1e-6,
        "acceptable_compl_inf_tol": 1e-7,
        "mu_init": 0.01,
        "honor_original_bounds": "yes",
    },
}


class AcShedder:
    """A `Shedder` with AC flow. Each state has a flat start, so their order does not matter."""

    tolerance_mw = 1e-3

    def __init__(self, case: Case) -> None:
        self._case, self._demand_mw = case, case.demand_mw
        casadi = import_module("casadi")
        self._solver = casadi.nlpsol("shedding", "ipopt", _problem(casadi, case), _OPTIONS)
        rating_pu = case.branches.rating_mva / case.base_mva
        limits = np.tile(rating_pu[np.isfinite(rating_pu)] ** 2, 2)
        balance = np.zeros(2 * len(self._demand_mw))
        self._rows = {
            "lbg": np.append(balance, np.full(len(limits), -np.inf)),
            "ubg": np.append(balance, limits),
        }

    def least_mw(self, grid: Grid, served: Floats) -> float | None:
        shedding = self.shed(grid, served)
        return None if shedding is None else float(shedding.mw.sum())

    def shed(self, grid: Grid, served: Floats) -> Shedding | None:
        buses, base = self._case.buses, self._case.base_mva
        live, sheddable = grid.live, self._demand_mw > 0
        lower, upper = np.zeros((2, 6, len(served)))
        lower[_ANGLE], upper[_ANGLE] = -np.inf, np.inf
        references = np.unique(grid.island, return_index=True)[1]
        lower[_ANGLE, references] = upper[_ANGLE, references] = 0.0
        lower[_VOLTAGE], upper[_VOLTAGE] = buses.least_pu, buses.most_pu
        upper[_ACTIVE] = grid.most_mw / base
        lower[_REACTIVE], upper[_REACTIVE] = grid.least_mvar / base, grid.most_mvar / base
        lower[_SERVED], upper[_SERVED] = served * ~sheddable, served
        lower[_SHUNT] = upper[_SHUNT] = 1.0
        # A dead bus is disconnected. Its injections are free, and its balance sets them to zero.
        lower[:, ~live] = np.array([[0, 1, -np.inf, -np.inf, 0, 0]]).T
        upper[:, ~live] = np.array([[0, 1, np.inf, np.inf, 0, 0]]).T

        found = self._solve(lower, upper, grid, served)
        has_shunt = live & ((buses.shunt_mvar != 0) | (buses.shunt_mw != 0))
        if found is None and has_shunt.any():
            lower[_SHUNT, has_shunt] = 0.0
            found = self._solve(lower, upper, grid, served)
        if found is None:
            return None
        kept = np.array(found["x"]).reshape(6, -1)[_SERVED]
        shed_mw = ((served - kept) * self._demand_mw).round(6)
        shed_mw[shed_mw < self.tolerance_mw] = 0.0
        active, reactive = -np.array(found["lam_g"])[: 2 * len(served)].reshape(2, -1)
        relief = active * self._demand_mw + reactive * buses.load_mvar
        helpful = sheddable & (relief > _HELPFUL_PRICE * self._demand_mw)
        return Shedding(shed_mw, (shed_mw > 0) | helpful)

    def _solve(self, lower: Floats, upper: Floats, grid: Grid, served: Floats) -> Any:
        start = np.zeros_like(lower)
        start[_VOLTAGE], start[_SERVED], start[_SHUNT] = 1.0, served, 1.0
        start[_ACTIVE] = 0.8 * grid.most_mw / self._case.base_mva
        found = self._solver(
            x0=start.clip(lower, upper).ravel(),
            lbx=lower.ravel(),
            ubx=upper.ravel(),
            p=np.append(grid.branch_up, served),
            **self._rows,
        )
        return found if self._solver.stats()["success"] else None


def _problem(casadi: Any, case: Case) -> dict[str, object]:
    """In per unit. Load is shed at its bus's power factor."""
    buses, branches, base = case.buses, case.branches, case.base_mva
    size, count = len(buses.numbers), len(branches.elements)
    unknowns = casadi.SX.sym("x", size, 6)
    angle, voltage, active, reactive, served, shunt = casadi.horzsplit(unknowns)
    up, wanted = casadi.SX.sym("up", count), casadi.SX.sym("wanted", size)
    demand = casadi.DM(case.demand_mw / base)
    shunted = shunt * voltage**2 / base
    spare_p = active - served * demand - shunted * casadi.DM(buses.shunt_mw)
    spare_q = reactive - served * casadi.DM(buses.load_mvar / base)
    spare_q += shunted * casadi.DM(buses.shunt_mvar)

    series = 1 / (branches.r_pu + 1j * branches.x_pu)
    own = series + 0.5j * branches.charging_pu
    ratio = branches.tap * np.exp(1j * branches.shift_rad)
    loadings = []
    for nears, fars, owns, mutuals in (
        (branches.from_bus, branches.to_bus, own / branches.tap**2, -series / ratio.conj()),
        (branches.to_bus, branches.from_bus, own, -series / ratio),
    ):
        ends = zip(nears.tolist(), fars.tolist(), owns.tolist(), mutuals.tolist(), strict=True)
        for branch, (near, far, y_own, y_mutual) in enumerate(ends):
            square, product = voltage[near] ** 2, voltage[near] * voltage[far]
            cos, sin = casadi.cos(angle[near] - angle[far]), casadi.sin(angle[near] - angle[far])
            p = y_own.real * square + product * (y_mutual.real * cos + y_mutual.imag * sin)
            q = -y_own.imag * square + product * (y_mutual.real * sin - y_mutual.imag * cos)
            spare_p[near] -= up[branch] * p
            spare_q[near] -= up[branch] * q
            if np.isfinite(branches.rating_mva[branch]):
                loadings.append(up[branch] * (p**2 + q**2))
    cut = wanted - served
    return {
        "x": casadi.vec(unknowns),
        "p": casadi.vertcat(up, wanted),
        "f": casadi.dot(demand, cut + _EVENNESS * cut**2),
        "g": casadi.vertcat(spare_p, spare_q, *loadings),
    }
