import json
from copy import deepcopy
from dataclasses import replace
from functools import cache
from math import sqrt

import numpy as np
import pytest
from typer.testing import CliRunner

from riskcore import InputError, build_network, read_network
from riskcore.impact.regions import Regions
from riskcore.impact.restoration import REPAIR
from riskcore.impact.traversal import traverse
from riskcore.network.kinds import Kind
from riskcore.planning import compute_indices
from riskcore.planning.voltage import limits
from riskcore.planning.voltage.limits import limit_transfers
from riskcore.settings import Settings
from stream.cli import app
from tests.support.random_networks import deep_case, random_case

approx = pytest.approx


def device(name, kind, a, b, **more):
    return {"id": name, "kind": kind, "from_node": a, "to_node": b, "failure_rate": 0} | more


def line(name, a, b, r=0.0, x=0.0, **more):
    values = {"length_km": 1, "r_ohm_km": r, "x_ohm_km": x, "voltage_kv": 10}
    return device(name, "overhead", a, b, **values | more)


def pair(r=2.0, x=0.0, *, own_r=0.0, own_kw=0, pf=1.0, least=0.95, ties=None, **tie):
    """Feeder A has three sections of 1,000 kW; B reaches the tie at A's end through r + jx."""
    devices = [
        device("A", "breaker", "bus", "a"),
        line("LA", "a", "a0", failure_rate=1, repair_h=10),
        device("S1", "switch", "a0", "a1"),
        device("S2", "switch", "a1", "a2"),
        device("S3", "switch", "a2", "a3"),
        line("LT", "a3", "end", own_r),
        device("B", "breaker", "bus", "b"),
        line("LB", "b", "b0", r, x),
        device("SB", "switch", "b0", "b1"),
        *(ties or [device("T", "switch", "b1", "end", normally_open=True) | tie]),
    ]
    loads = [
        {"id": node, "node": node, "customers": 1, "average_kw": kw, "power_factor": pf}
        for node, kw in {"a1": 1000, "a2": 1000, "a3": 1000, "b1": own_kw}.items()
    ]
    settings = Settings(planning={"lowest_voltage_pu": least})
    return build_network(devices, loads, [{"id": "s", "node": "bus"}], settings=settings)


def by_hand(mw, mvar, r, x, kv=10):
    """The far voltage of one line: the larger root of V⁴ + (2(PR + QX) - E²)V² + |S|²|Z|²."""
    half = kv**2 / 2 - (mw * r + mvar * x)
    return sqrt(half + sqrt(half**2 - (mw**2 + mvar**2) * (r**2 + x**2))) / kv


def towards_a(network, **options):
    return next(r for r in limit_transfers(network, **options).rows if r["picks_up"] == "end")


def test_a_tie_stops_at_the_last_section_that_keeps_the_voltage():
    row = towards_a(pair(1.2, 1.0, pf=0.8))
    assert (row["limit_kw"], row["binds"], row["refused_kw"]) == (2000, "voltage", 3000)
    assert row["lowest_voltage_pu"] == approx(by_hand(2, 1.5, 1.2, 1.0))
    assert row["refused_voltage_pu"] == approx(by_hand(3, 2.25, 1.2, 1.0))


def test_the_indices_follow_the_limit():
    plain, checked = (compute_indices(pair(), check_voltage=on) for on in (False, True))
    assert [row["outage_h"] for row in plain["loads"]] == approx([1.5, 1.5, 1.5, 0])
    assert [row["outage_h"] for row in checked["loads"]] == approx([10, 1.5, 1.5, 0])
    assert "ties" not in plain
    assert len(checked["ties"]) == 2


@pytest.mark.parametrize("ends", [("b1", "end"), ("end", "b1")])
def test_each_direction_has_its_own_limit(ends):
    found = limit_transfers(pair(own_kw=1500, least=0.955, from_node=ends[0], to_node=ends[1]))
    rows = {row["picks_up"]: row for row in found.rows}
    assert (rows["end"]["limit_kw"], rows["b1"]["limit_kw"]) == (0, None)
    assert rows["b1"]["largest_transfer_kw"] == 1500
    assert any("pick up nothing" in text for text in found.warnings)
    network, tie = found.network, np.array([found.network.device_index["T"]])
    patch = Regions(network.topology).around(
        tie, network.normal_state, network.normally_energised, True
    )
    assert patch.graph.end_capacity.min() == 0


def test_a_lower_floor_or_local_generation_lets_more_through():
    assert towards_a(pair(least=0.9))["binds"] == "nothing"
    row = towards_a(pair(), generation_share=0.25)
    assert row["largest_transfer_kw"] == 3000
    assert row["lowest_voltage_pu"] == approx(by_hand(2.25, 0, 2, 0))


def test_transfer_kw_still_holds():
    row = towards_a(pair(transfer_kw=1500))
    assert (row["limit_kw"], row["largest_transfer_kw"]) == (1500, 1000)
    assert row["binds"] == "transfer_kw"


def test_a_soft_open_point_gives_what_its_rating_leaves():
    assert towards_a(pair(2, 1))["limit_kw"] == 2000
    row = towards_a(pair(2, 1, kind="sop", rating_kva=5000))
    assert row["largest_transfer_kw"] == 3000
    assert row["lowest_voltage_pu"] == approx(by_hand(3, -4, 2, 1))


def test_a_large_soft_open_point_stops_at_one_per_unit():
    row = towards_a(pair(2, 2, kind="sop", rating_kva=1e6))
    assert row["largest_transfer_kw"] == 3000
    assert row["lowest_voltage_pu"] == approx(1, abs=1e-5)


def test_the_rating_counts_reactive_power_and_losses():
    sop = {"kind": "sop", "rating_kva": 3000}
    assert towards_a(pair(0, **sop))["largest_transfer_kw"] == 3000
    for row in (towards_a(pair(0, pf=0.9, **sop)), towards_a(pair(0, own_r=0.1, **sop))):
        assert (row["limit_kw"], row["binds"]) == (2000, "rating")


def test_a_soft_open_point_feeds_at_its_own_voltage():
    assert towards_a(pair(1, own_r=1.5))["limit_kw"] == 1000
    found = limit_transfers(pair(1, own_r=1.5, kind="sop"))
    assert found.rows[0]["lowest_voltage_pu"] == approx(by_hand(3, 0, 1.5, 0))
    assert any("no rating_kva" in text for text in found.warnings)


def test_a_flow_with_no_solution_is_refused_and_reported():
    found = limit_transfers(pair(30))  # the line can deliver 10² / (4 x 30) = 0.83 MW at most
    assert (found.rows[0]["limit_kw"], found.rows[0]["binds"]) == (0, "no convergence")
    assert any("did not converge" in text for text in found.warnings)


def test_two_ties_onto_one_feeder_are_checked_together():
    ties = [
        device("T", "switch", "b1", "end", normally_open=True, transfer_kw=2000),
        device("U", "switch", "b1", "a1", normally_open=True, transfer_kw=2000),
    ]
    study = compute_indices(pair(ties=ties), check_voltage=True)
    hours = [row["outage_h"] for row in study["loads"]]
    assert max(hours) == approx(10)
    assert min(hours[:3]) == approx(1.5)


def test_a_line_open_at_both_ends_is_followed_and_a_three_way_one_refused():
    ties = [
        device("T", "switch", "b1", "i", normally_open=True),
        line("LI", "i", "j", 1),
        device("U", "switch", "j", "end", normally_open=True),
    ]
    assert towards_a(pair(1, ties=ties))["lowest_voltage_pu"] == approx(by_hand(2, 0, 2, 0))
    ties.append(device("V", "switch", "j", "b0", normally_open=True))
    row = towards_a(pair(1, ties=ties))
    assert (row["limit_kw"], row["binds"]) == (0, "unchecked")


def test_bad_input_is_refused(monkeypatch):
    for share in (-0.1, 10, float("nan")):
        with pytest.raises(InputError, match="generation_share"):
            limit_transfers(pair(), generation_share=share)
    monkeypatch.setattr(limits, "MOST_DEVICES", 5)
    with pytest.raises(InputError, match="one area"):
        limit_transfers(pair())


def restored_states(network):
    """For each fault with a transfer: the closed devices, the closed ties, and each node's tie."""
    traversal, topology, devices = traverse(network.topology), network.topology, network.devices
    for failed in np.unique(traversal.device_fault, return_index=True)[1]:
        outcome, tie = (column[topology.node_zone] for column in traversal.zone_outcomes(failed))
        if (tie >= 0).any():
            a, b = devices.from_node, devices.to_node
            closed = (tie[a] == tie[b]) & (outcome[a] != REPAIR) & (outcome[b] != REPAIR)
            closed[topology.ties] = False
            yield np.flatnonzero(closed).tolist(), np.unique(tie[tie >= 0]).tolist(), tie


@cache
def empty_grid():
    import pandapower as pp

    return pp.create_empty_network()


def pandapower_voltage(network, closed, tie, fed):
    """The lowest voltage on the feeder that takes the load, with the documented defaults."""
    import pandapower as pp

    devices, loads = network.devices, network.loads
    net = deepcopy(empty_grid())
    pp.create_buses(net, len(network.nodes.ids), 11.0)
    pp.create_ext_grid(net, network.sources.node[0])
    pp.create_loads(net, loads.node, loads.average_kw / 1e3, loads.average_kw / 1e3 * 0.328684105)
    near, far = sorted([devices.from_node[tie], devices.to_node[tie]], key=lambda n: -fed[n])
    is_sop = devices.kind[tie] == Kind.SOP
    lines = [row for row in closed if devices.kind[row] == Kind.OVERHEAD]
    joints = [row for row in closed if row not in lines] + ([] if is_sop else [tie])
    ends = devices.from_node[lines], devices.to_node[lines]
    pp.create_lines_from_parameters(net, *ends, devices.length_km[lines], 0.27, 0.35, 0, 1)
    pp.create_switches(net, devices.from_node[joints], devices.to_node[joints], "b")
    if is_sop:
        terminal = pp.create_ext_grid(net, near)
        pp.runpp(net, numba=False)
        mw, rating = net.res_ext_grid.p_mw[terminal], devices.rating_kva[tie] / 1e3
        assert np.hypot(mw, net.res_ext_grid.q_mvar[terminal]) <= rating
        spare = sqrt(rating**2 - mw**2)
        pp.create_gen(net, far, -mw, vm_pu=1, min_q_mvar=-spare, max_q_mvar=spare)
    pp.runpp(net, numba=False, enforce_q_lims=True)
    feeder = [network.feeders[row] if row >= 0 else "" for row in network.topology.node_feed]
    return net.res_bus.vm_pu[(np.array(feeder) == feeder[far]) | (fed >= 0)].min()


@pytest.mark.parametrize("kind", [Kind.SWITCH, Kind.SOP])
def test_voltages_agree_with_pandapower_on_rbts_bus_2(kind):
    network = read_network("rbts-bus2")
    devices, ties = network.devices, network.devices.normally_open
    kinds = np.where(ties, kind.value, devices.kind).astype(devices.kind.dtype)
    devices = replace(devices, kind=kinds, rating_kva=np.where(ties, 2500.0, np.nan))
    found = limit_transfers(replace(network, devices=devices))
    network, expected = found.network, {}
    for closed, (tie,), fed in restored_states(network):
        near = max(devices.from_node[tie], devices.to_node[tie], key=fed.__getitem__)
        states = expected.setdefault(network.nodes.ids[near], {})
        if (key := fed.tobytes()) not in states:
            states[key] = pandapower_voltage(network, closed, tie, fed)
    assert {"voltage", "rating"} & {row["binds"] for row in found.rows}
    for row in found.rows:
        assert row["lowest_voltage_pu"] == approx(min(expected[row["picks_up"]].values()), abs=2e-6)
        assert row["lowest_voltage_pu"] >= 0.95


def swept_voltage(network, closed, ties):
    """Backward-forward sweep of the whole network at 0.4 kV: each supplied node's voltage."""
    devices, count = network.devices, len(network.nodes.ids)
    paths = {node: [] for node in network.sources.node.tolist()}
    ends = [(row, devices.from_node[row], devices.to_node[row]) for row in closed + ties]
    for _ in range(count):
        for row, a, b in ends:
            if (a in paths) != (b in paths):
                paths[b if a in paths else a] = [*paths[a if a in paths else b], row]
    on_path = np.zeros((count, network.size))
    for node, path in paths.items():
        on_path[node, path] = 1
    per_km = np.select([devices.kind == Kind.OVERHEAD, devices.kind == Kind.CABLE], [5 + 5j] * 2)
    shared_ohm = on_path * per_km * np.nan_to_num(devices.length_km) @ on_path.T
    va = np.bincount(network.loads.node, network.loads.average_kw * 1e3, count)
    volts = np.full(count, 400 + 0j)
    for _ in range(60):
        volts = 400 - shared_ohm @ np.conj(va / volts)
    return np.abs(volts) / 400


def test_no_transfer_on_a_random_network_leaves_a_low_voltage():
    bound = checked = 0
    for case in [*map(random_case, range(130)), *map(deep_case, range(6))]:
        values = {"r_ohm_km": 5, "x_ohm_km": 5, "voltage_kv": 0.4}
        loads = [load | {"power_factor": 1} for load in case.loads]
        with_sops = build_network([row | values for row in case.devices], loads, case.sources)
        json.dumps(limit_transfers(with_sops).rows, allow_nan=False)
        kinds = np.where(with_sops.devices.kind == Kind.SOP, Kind.SWITCH, with_sops.devices.kind)
        found = limit_transfers(replace(with_sops, devices=replace(with_sops.devices, kind=kinds)))
        bound += any(row["binds"] == "voltage" for row in found.rows)
        network = found.network
        if network.normally_energised.all():
            loaded = np.bincount(
                network.loads.node, network.loads.average_kw, len(network.nodes.ids)
            )
            for closed, ties, fed in restored_states(network):
                moved = (fed >= 0) & (loaded > 0)
                assert (swept_voltage(network, closed, ties)[moved] >= 0.95 - 1e-7).all()
                checked += moved.any()
    assert bound > 10
    assert checked > 100


def test_the_command_gives_the_table_of_ties():
    arguments = ["plan", "indices", "rbts-bus2", "--check-voltage", "--format", "json"]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    results = json.loads(result.stdout)
    assert [row["tie"] for row in results["ties"]] == ["TIE1", "TIE1", "TIE2", "TIE2"]
    assert results["system"]["ens_kwh"] > 37_746
