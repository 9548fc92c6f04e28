"""The simulation against the exact indices, and its islands against hand calculations."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from riskcore import InputError, Settings, build_network, read_network
from riskcore.impact.restoration import UNAFFECTED
from riskcore.impact.traversal import traverse
from riskcore.planning import compute_indices, simulate, size_battery, sweep_capacity
from riskcore.planning.simulation.islands import IslandFinder
from tests.support.processes import run_gridrisk

INDICES = "saifi", "saidi_h", "caidi_h", "asai", "maifi", "ens_kwh", "aens_kwh"


def assert_agree(network, years=100_000):
    exact, found = (
        compute_indices(network, date="2026-01-01"),
        simulate(network, years=years, seed=1, date="2026-01-01"),
    )
    for name in INDICES:
        assert (
            abs(found["system"][name] - exact["system"][name]) <= 3 * found["standard_error"][name]
        ), name
    for wanted, row in zip(exact["loads"], found["loads"], strict=True):
        for name in ("failure_rate", "outage_h", "ens_kwh"):
            assert abs(row[name] - wanted[name]) <= 4.5 * row["standard_error"][name], row


@pytest.mark.parametrize("name", ["rbts-bus2", "rbts-bus5", "rbts-bus6"])
def test_rbts_agrees_with_the_exact_indices(name):
    assert_agree(read_network(name))


def test_so_do_ageing_automation_limited_ties_and_fuses_that_fail():
    assert_agree(
        read_network("demo", Settings(planning={"fuse_clearing_probability": 0.8})), 20_000
    )


def test_the_intervals_cover_the_exact_value_as_often_as_they_should():
    network = read_network("rbts-bus6")
    exact, runs = (
        compute_indices(network)["system"],
        [simulate(network, years=1500, seed=s) for s in range(200)],
    )
    for name in ("saifi", "saidi_h", "caidi_h", "ens_kwh"):
        covered = sum(
            abs(r["system"][name] - exact[name]) <= 1.96 * r["standard_error"][name] for r in runs
        )
        assert 181 <= covered <= 198, name


def test_a_seed_gives_one_result_on_any_number_of_cores():
    network = read_network("rbts-bus6-dg")
    one, three, other = (
        simulate(network, precision=0.02, seed=seed, jobs=jobs).results
        for seed, jobs in ((5, 1), (5, 3), (6, 3))
    )
    assert one == three != other
    assert 1000 <= one["years"] < 20_000
    assert one["standard_error"]["saidi_h"] <= 0.02 * one["system"]["saidi_h"]


def grid(devices, loads, sites, **restoration):
    """Only the line X fails: once a year, for 6 h."""

    def device(text):
        name, kind, one, other, *flags = text.split()
        row = {"id": name, "kind": kind, "from_node": one, "to_node": other, "length_km": 1}
        return row | {"failure_rate": int(name == "X"), "repair_h": 6} | dict.fromkeys(flags, True)

    return build_network(
        map(device, devices),
        [
            {"id": node, "node": node, "customers": 1, "average_kw": 100} | more
            for node, more in loads.items()
        ],
        [{"id": "S", "node": "bus"}],
        settings=Settings(restoration=restoration),
        generators=[
            {"id": f"G{node}", "node": node, "failure_rate": 0} | more
            for node, more in sites.items()
        ],
    )


@pytest.fixture
def flat(tmp_path):
    path = tmp_path / "flat.csv"
    path.write_text("time,load_kw\n2024-01-01,1\n2025-01-02,1")
    return path


def assert_outages(network, series, expected):
    for row in simulate(network, years=20_000, series=series)["loads"]:
        for name, value in zip(("failure_rate", "outage_h"), expected[row["load"]], strict=True):
            assert abs(row[name] - value) <= 4 * row["standard_error"][name], (
                row["load"],
                name,
                row[name],
            )
        assert row["ens_kwh"] == pytest.approx(100 * row["outage_h"])


TREE = [
    *("B breaker bus up", "BU breaker up side", "K switch up f", "X overhead f g"),
    *("KD switch g down", "BD breaker g far", "B2 breaker bus other"),
]
NODES = {node: {} for node in ("up", "side", "g", "down", "far", "other")}
# The mean of the lesser of two exponential times, of 1 h and 6 h.
ISOLATION_OR_REPAIR_H = 6 / 7


def test_all_six_classes_of_zone(flat):
    network = grid(TREE, NODES, {node: {"firm_kw": 100} for node in ("side", "g", "down", "far")})
    finder = IslandFinder(network, traverse(network.topology))
    outcome, dead, seamless = finder.zone_states(network.device_index["X"])
    (faulted,) = np.flatnonzero(dead)
    classes = [
        ("downstream" if faulted < zone < network.topology.zone_end[faulted] else "upstream")
        + " seamless island" * bool(seamless[zone])
        if outcome[zone] != UNAFFECTED
        else "unaffected"
        for zone in range(len(outcome))
    ]
    classes[faulted] = "faulted"
    assert [classes[zone] for zone in network.topology.node_zone[network.loads.node]] == [
        *("upstream", "upstream seamless island", "faulted"),
        *("downstream", "downstream seamless island", "unaffected"),
    ]
    expected = {"up": (1, 1), "side": (0, 0), "g": (1, 6), "far": (0, 0), "other": (0, 0)}
    assert_outages(network, flat, expected | {"down": (1, ISOLATION_OR_REPAIR_H)})


def test_islands_join_through_a_tie_and_keep_the_important_load(flat):
    devices, loads = (
        [*TREE, "TIE switch down far normally_open"],
        {"down": {"class2_customers": 1}, "far": {}},
    )
    network = grid(devices, loads, {"far": {"firm_kw": 200}})
    assert_outages(network, flat, {"down": (1, ISOLATION_OR_REPAIR_H), "far": (0, 0)})
    # With room for one, `far` gives way if the repair outlasts the isolation.
    network = grid(devices, loads, {"far": {"firm_kw": 150}})
    assert_outages(
        network,
        flat,
        {"down": (1, ISOLATION_OR_REPAIR_H), "far": (6 / 7, 6 - ISOLATION_OR_REPAIR_H)},
    )


def test_an_island_bridges_the_wait_for_a_transfer(flat):
    devices = [*TREE, "TIE switch down other normally_open"]
    network = grid(devices, {"down": {}}, {"down": {"firm_kw": 100}}, transfer_h=3)
    assert_outages(network, flat, {"down": (1, 1)})


def test_remote_switches_start_a_standby_site_within_minutes(flat):
    devices = [*TREE[:4], "KD switch g down", "ATS switch down shed normally_open"]
    sites = {"shed": {"firm_kw": 100}, "g": {"firm_kw": 100}}
    assert_outages(grid(devices, {"down": {}}, sites), flat, {"down": (1, ISOLATION_OR_REPAIR_H)})
    devices[-2:] = [f"{device} automated" for device in devices[-2:]]
    study = simulate(grid(devices, {"down": {}}, sites), years=20_000, series=flat)
    [row] = study["loads"]
    # Only a repair that is done before the three minutes are up counts as sustained.
    assert row["momentary_rate"] == pytest.approx(6 / 6.05, abs=0.03)
    assert row["outage_h"] < 0.001
    assert study.warnings[-1:] == [
        "No fault leaves these sites on an island with a load, so they are idle: Gg."
    ]


IDEAL = {
    "battery_efficiency": 1,
    "battery_min_charge": 0,
    "battery_available_share": 1,
    "battery_kw": 500,
}


def lost_with_a_battery(hours):
    """An outage that outlasts the battery is lost whole: its chance, and its hours a year."""
    return math.exp(-hours / 6), (hours + 6) * math.exp(-hours / 6)


def test_the_batterys_charge_carries_from_one_island_into_the_next(flat):
    devices = [*TREE, "TIE switch down far normally_open"]
    network = grid(devices, {"far": {}}, {"far": IDEAL | {"battery_kwh": 1200}})
    # Alone until isolation, then joined. Refilled between, it would fail 6/7 as often.
    [row] = simulate(network, years=100_000, series=flat)["loads"]
    assert row["failure_rate"] == pytest.approx(lost_with_a_battery(12)[0], abs=0.004)
    assert_outages(
        grid(TREE, {"far": {}}, {"far": IDEAL | {"battery_kwh": 600}}),
        flat,
        {"far": lost_with_a_battery(6)},
    )


def test_a_site_can_be_down_or_fail(flat):
    site = {"firm_kw": 100, "failure_rate": 365, "repair_h": 12}
    [row] = simulate(grid(TREE, {"far": {}}, {"far": site}), years=20_000, series=flat)["loads"]
    # It is up two thirds of the time, and then outlasts the outage with a chance of 24 / (24 + 6).
    assert row["failure_rate"] == pytest.approx(1 - 2 / 3 * 0.8, abs=0.02)


def test_percentiles_and_the_chance_of_a_long_outage():
    study = simulate(grid(TREE, {"g": {}}, {}), years=100_000, long_outage_h=9)
    [row] = study["loads"]
    assert row["long_outage_chance"] == pytest.approx(1 - math.exp(-math.exp(-9 / 6)), abs=0.005)
    counts = np.arange(1, 20)
    for percent, system in zip((50, 90, 99), study["percentiles"][1:], strict=True):
        assert (
            row[f"p{percent}"]["failure_rate"]
            == system["saifi"]
            == stats.poisson.ppf(percent / 100, 1)
        )
        within = stats.poisson.pmf(counts, 1) @ stats.gamma.cdf(system["saidi_h"], counts, scale=6)
        assert within + math.exp(-1) == pytest.approx(percent / 100, abs=0.005)
        assert row[f"p{percent}"]["outage_h"] == pytest.approx(system["saidi_h"], rel=0.012)
    assert row["p10"]["outage_h"] == 0


def test_the_smallest_battery(flat):
    network = grid(TREE, {"far": {}, "g": {}}, {"far": IDEAL | {"battery_kwh": 100}})
    found = size_battery(
        network, "far", lost_with_a_battery(12)[1], site="Gfar", years=20_000, series=flat
    )
    assert found["battery"]["battery_kwh"] == pytest.approx(1200, rel=0.06)
    hopeless = size_battery(network, "g", 1, years=500, series=flat)
    assert (hopeless["battery"]["met"], hopeless["battery"]["battery_kwh"]) == (False, None)
    assert "own zone" in hopeless.warnings[-1]


def test_every_kind_of_capacity_helps_the_examples_important_customer():
    network = read_network("rbts-bus6-dg")
    rows = sweep_capacity(network, "LP38", factors=[0, 1, 4], years=2000)["sweep"]
    hours = {(row["varied"], row["factor"]): row["outage_h"] for row in rows}
    for curve in ("wind", "solar", "battery", "all"):
        assert hours[curve, 0] > hours[curve, 1] > hours[curve, 4]
    assert hours["only wind", 1] < hours["only solar", 1]
    exact = next(row for row in compute_indices(network)["loads"] if row["load"] == "LP38")
    assert hours["all", 0] == pytest.approx(exact["outage_h"], rel=0.2)


def test_the_command_with_measured_wind(shared_data, tmp_path):
    series, report = shared_data / "weather" / "jfk_2019-11_2020-12.csv", tmp_path / "r.html"
    flags = "--years=3000", "--seed=2", "--series", series, "--report", report, "--format=json"
    measured = json.loads(run_gridrisk("plan", "simulate", "rbts-bus6-dg", *flags).stdout)
    synthetic = simulate(read_network("rbts-bus6-dg"), years=3000, seed=2)
    assert measured["system"].keys() == measured["standard_error"].keys()
    assert measured["system"] != synthetic["system"]
    assert measured["system"]["saidi_h"] == pytest.approx(synthetic["system"]["saidi_h"], rel=0.03)
    assert "wind_ms is from the measured series" in report.read_text()


def test_bad_input_is_named():
    with pytest.raises(InputError, match=r"(?s)row 1, node.*rated_ms"):
        grid(TREE, NODES, {"nowhere": {"wind_kw": 5, "cut_in_ms": 15}})
    network = replace(grid(TREE, NODES, {}), name="x")
    for arguments in ({"years": 1}, {"seed": -1}, {"precision": math.nan}, {"load": "none"}):
        with pytest.raises(InputError, match=next(iter(arguments))):
            simulate(network, **arguments)
