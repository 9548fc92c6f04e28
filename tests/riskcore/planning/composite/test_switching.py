"""Switch operations and the choice among them, against exhaustive search."""

from itertools import combinations, product

import numpy as np
import pytest

from riskcore.network.builder import build_network
from riskcore.planning.composite.operations import Switching
from riskcore.planning.composite.schemes import Group, SwitchingOptimiser
from riskcore.planning.composite.system import Grid, Shedding


def network_of(parents, kw, sop=None):
    """Switch Ki joins node i to its parent, -1 being the source; load Pi is at node i."""
    devices = [
        {"id": f"K{i}", "kind": "switch", "from_node": f"N{above}", "to_node": f"N{i}"}
        for i, above in enumerate(parents)
    ]
    devices = [row | {"normally_open": False} for row in devices]
    if sop:
        ends = {"from_node": f"N{sop[0]}", "to_node": f"N{sop[1]}"}
        devices.append({"id": "SOP", "kind": "sop", **ends, "normally_open": True})
    loads = [
        {"id": f"P{i}", "node": f"N{i}", "customers": 1, "average_kw": float(each)}
        for i, each in enumerate(kw)
    ]
    return build_network(devices, loads, [{"id": "S", "node": "N-1"}])


def cut_by(parents, opened):
    cut = []
    for node, above in enumerate(parents):
        cut.append(node in opened or (above >= 0 and cut[above]))
    return tuple(cut)


@pytest.mark.parametrize("seed", range(10))
def test_operations_are_those_of_exhaustive_search(seed):
    random = np.random.default_rng(seed)
    parents, kw = [int(random.integers(-1, i)) for i in range(9)], random.uniform(10, 99, 9)
    switching = Switching(network_of(parents, kw), np.ones(9), np.zeros((9, 2)))
    found = []
    for taken in product(*switching.groups):
        cut = np.any([switching.cut_loads(each) for each in taken], axis=0)
        opened = {int(name[1:]) for each in taken for name in switching.switches(each)}
        assert tuple(cut) == cut_by(parents, opened)
        assert sum(each.kw for each in taken) == pytest.approx(kw @ cut)
        found.append(tuple(cut))
    every = {cut_by(parents, some) for n in range(10) for some in combinations(range(9), n)}
    assert sorted(found) == sorted(every)


def test_a_soft_open_point_takes_back_what_fits_if_only_one_feeder_is_cut():
    network = network_of([-1, 0, 1, -1], [100, 20, 3, 4000], sop=(2, 3))
    switching = Switching(network, np.ones(4), np.full((5, 2), 25.0))
    found = {round(each.kw): sorted(switching.switches(each)) for each in switching.groups[0]}
    assert found == {
        0: [],
        100: ["K0", "K1"],
        4000: ["K3"],
        4003: ["K2", "K3"],
        4023: ["K1", "K3"],
        4123: ["K0", "K3"],
    }


def test_a_feeder_with_too_many_operations_is_thinned_and_can_still_be_cut_whole():
    kw = np.random.default_rng(0).uniform(10, 99, 41)
    switching = Switching(network_of([-1] + [0] * 40, kw), np.ones(41), np.zeros((41, 2)))
    assert switching.thinned
    assert [switching.groups[0][end].kw for end in (0, -1)] == pytest.approx([0, kw.sum()])


class Needs:
    """Two buses of 100 MW that must shed `total` between them, and `first` at the first."""

    tolerance_mw = 1e-4

    def __init__(self, total, first=0.0):
        self.total, self.first = total, first

    def shed(self, grid, served):
        cut = 100 * (1 - served)
        own = max(self.first - cut[0], 0)
        mw = np.array([own, 0]) + max(self.total - cut.sum() - own, 0) * served / served.sum()
        return Shedding(mw.round(6), mw > 0)

    def least_mw(self, grid, served):
        return self.shed(grid, served).mw.sum() if served.any() else 0


def choose(random, needs):
    groups = []
    for bus in (0, 0, 1, 1):
        mw = np.sort([0, *random.uniform(1, 49, 4), 50])
        groups.append(Group(bus, mw, mw * random.uniform(1, 9, 6)))
    grid = Grid(*[None] * 3, np.ones(2, bool), None, None)
    optimiser = SwitchingOptimiser(groups, needs, np.zeros(2), 0.1)
    return groups, optimiser.choose(grid, 1.0, needs.shed(grid, np.ones(2)))


@pytest.mark.parametrize("seed", range(30))
def test_schemes_choose_as_exhaustive_search_does(seed):
    random = np.random.default_rng(seed)
    need = 190 ** random.random()
    groups, (least, cheapest) = choose(random, Needs(need))
    every = np.array([np.sum(t, axis=0) for t in product(*(np.c_[g.mw, g.cost] for g in groups))])
    enough, margin = every[every[:, 0] >= need], 0.1
    while enough[:, 0].min() > need * (1 + margin):
        margin += 0.1
    assert least.mw.sum() == pytest.approx(enough[:, 0].min())
    assert cheapest.cost == pytest.approx(enough[enough[:, 0] <= need * (1 + margin), 1].min())


@pytest.mark.parametrize("seed", range(10))
def test_plans_keep_a_limit_that_depends_on_place(seed):
    _, plans = choose(np.random.default_rng(seed), Needs(70, first=60))
    assert all(plan.mw[0] >= 60 and plan.mw.sum() >= 70 for plan in plans)
