"""Continuous shedding, against pandapower and against hand calculations."""

import json
import sys

import numpy as np
import pytest

from riskcore.errors import InputError
from riskcore.planning.composite.ac import AcShedder
from riskcore.planning.composite.case_file import read_case
from riskcore.planning.composite.dc import DcShedder
from riskcore.planning.composite.description import locate_study
from riskcore.planning.composite.system import System, read_outages
from tests.support import optimal_flow

PEAK = np.ones(24)


@pytest.fixture(scope="module")
def rts():
    case = read_case(locate_study("rts24").with_suffix(".m"))
    return System(case, read_outages(locate_study("rts24").with_name("rts24-outages.csv"), case)[0])


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    net = optimal_flow.rts24()
    return net, optimal_flow.system_of(net, tmp_path_factory.mktemp("peer"))


def without(system, *ids):
    return system.grid(tuple(i for i, c in enumerate(system.components) if c.id in ids))


@pytest.mark.parametrize(("flow", "count"), [("dc", 12), ("ac", 6)])
def test_shedding_agrees_with_pandapower(tmp_path, flow, count):
    # Under AC pandapower rates current and we rate apparent power, so ratings are lifted.
    net = optimal_flow.rts24(rated=flow == "dc")
    system = optimal_flow.system_of(net, tmp_path)
    shedder, pairs = {"dc": DcShedder, "ac": AcShedder}[flow](system.case), []
    for down in optimal_flow.hard_states(system, count, seed=1):
        ours = shedder.shed(system.grid(down), PEAK).mw
        outaged = optimal_flow.with_outages(net, system, down)
        if flow == "dc":
            pairs.append((ours.sum(), optimal_flow.dc_shed_mw(outaged)))
        else:
            pairs.append((ours.sum(), optimal_flow.ac_shed_mw(outaged, ours)))
    ours, theirs = np.array([pair for pair in pairs if pair[1] is not None]).T
    assert (theirs > 1).sum() >= 2
    assert ours == pytest.approx(theirs, abs=0.01, rel=0.005 if flow == "ac" else 0)


def test_a_pandapower_file_gives_the_bundled_case(peer, rts, tmp_path):
    optimal_flow.pp.to_json(peer[0], str(tmp_path / "rts.json"))

    def branches(case):
        b = case.branches
        ends = np.sort([b.from_bus, b.to_bus], axis=0)
        return np.array(
            sorted(zip(*ends, b.r_pu, b.x_pu, b.charging_pu, b.rating_mva, strict=True))
        )

    case = read_case(tmp_path / "rts.json")
    assert branches(case) == pytest.approx(branches(rts.case), abs=1e-4)
    assert (case.demand_mw.sum(), case.units.most_mw.sum()) == (2850, 3405)
    document = json.loads((tmp_path / "rts.json").read_text())
    document["_object"]["note"] = {"_module": "this", "_class": "s", "_object": "x"}
    (tmp_path / "rts.json").write_text(json.dumps(document))
    read_case(tmp_path / "rts.json")
    assert "this" not in sys.modules
    (tmp_path / "rts.json").write_text("{}")
    with pytest.raises(InputError, match="Cannot read it as a pandapower network"):
        read_case(tmp_path / "rts.json")


def test_a_shortage_is_shared_by_load_except_behind_a_full_line(rts):
    # 2,850 - (3,405 - 800) MW are short. Bus 7 already exports 300 - 125 MW, its line's rating.
    expected = rts.case.demand_mw * 245 / (2850 - 125) * (np.arange(24) != 6)
    found = DcShedder(rts.case).shed(without(rts, "G22", "G23"), PEAK).mw
    assert found == pytest.approx(expected, abs=1e-4)


def test_shares_do_not_depend_on_the_states_solved_before(rts):
    grids = [rts.grid(down) for down in optimal_flow.hard_states(rts, 150, seed=2)]
    forward, backward = DcShedder(rts.case), DcShedder(rts.case)
    one = np.array([forward.shed(grid, PEAK).mw for grid in grids])
    other = np.array([backward.shed(grid, PEAK).mw for grid in grids[::-1]])[::-1]
    assert one.any()
    assert one == pytest.approx(other, abs=1e-3)


@pytest.mark.parametrize("kind", [DcShedder, AcShedder])
def test_each_island_balances_alone(rts, kind):
    shedder = kind(rts.case)
    dead = shedder.shed(without(rts, "L5", "L10"), PEAK).mw
    assert dead == pytest.approx(136 * (np.arange(24) == 5), abs=1e-3)
    short = shedder.shed(without(rts, "L11", "G9", "G10"), PEAK).mw
    assert short[6] == pytest.approx(125 - 100, abs=1e-3)
