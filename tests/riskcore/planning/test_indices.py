"""Indices against published figures, hand calculations, a brute-force traversal and OpenDSS."""

import csv
import random
from dataclasses import replace

import numpy as np
import pytest

from riskcore import InputError, Settings, build_network, read_network
from riskcore.network.kinds import Kind
from riskcore.planning import compute_indices
from tests.support.brute_force import Oracle
from tests.support.processes import ROOT
from tests.support.random_networks import random_case


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def loads_of(study):
    return {row["load"]: row for row in study["loads"]}


def assert_as_printed(system, **printed):
    for name, text in printed.items():
        value = system["ens_kwh"] / 1000 if name == "ens_mwh" else system[name]
        assert value == pytest.approx(float(text), abs=0.51 * 10 ** -len(text.partition(".")[2])), (
            name
        )


def test_rbts_bus2():
    """Allan, Billinton, Sjarief, Goel and So (1991)."""
    study = compute_indices(read_network("rbts-bus2"))
    assert_as_printed(
        study["system"], saifi="0.248", saidi_h="3.61", caidi_h="14.55", ens_mwh="37.746"
    )
    published, loads = rows_of(ROOT / "tests/cases/rbts/bus2_load_points.csv"), loads_of(study)
    assert len(published) == len(loads)
    for row in published:
        found = loads[row["load_point"]]
        assert found["failure_rate"] == pytest.approx(float(row["lambda_per_yr"]), abs=0.001 + 1e-9)
        assert found["outage_h"] == pytest.approx(float(row["u_h_per_yr"]), abs=0.007)


def test_rbts_bus2_with_spare_transformers():
    network = read_network("rbts-bus2")
    repair_h = np.where(network.devices.kind == Kind.TRANSFORMER, 10.0, network.devices.repair_h)
    system = compute_indices(replace(network, devices=replace(network.devices, repair_h=repair_h)))[
        "system"
    ]
    assert_as_printed(system, saifi="0.248", saidi_h="0.77", caidi_h="3.08", ens_mwh="8.844")


def test_rbts_bus5_and_bus6():
    bus5, bus6 = (compute_indices(read_network(f"rbts-bus{n}"))["system"] for n in (5, 6))
    assert_as_printed(bus5, saifi="0.23248", saidi_h="3.55118", ens_mwh="40.119")
    # Billinton and Jonnavithula (1996) print 1.0067 and 72.815 MWh; two other programs give these.
    assert_as_printed(bus6, saifi="1.00665", saidi_h="6.6688", caidi_h="6.6247", ens_mwh="72.641")


def test_rbts_bus6_load_points(shared_data):
    loads = loads_of(compute_indices(read_network("rbts-bus6")))
    for row in rows_of(shared_data / "networks/rbts-bus6/expected/third_party_load_points.csv"):
        found = loads[row["load_point"]]
        expected = float(row["lambda_per_yr"]), float(row["u_h_per_yr"])
        assert (found["failure_rate"], found["outage_h"]) == pytest.approx(expected, abs=1e-3)


def test_ageing_and_a_limited_tie(two_feeders):
    [expected] = rows_of(two_feeders / "expected/indices.csv")
    system = compute_indices(read_network(two_feeders), date=expected.pop("date"))["system"]
    assert_as_printed(system, **expected)
    with pytest.raises(InputError, match="2030-01-01"):
        compute_indices(read_network(two_feeders), date="soon")


def small(automated=False, **planning):
    """A breaker, trunk T1, a switch and trunk T2 to a tie; a fused lateral X after T1."""

    def device(name, kind, one, other, rate=0, repair_h=4, **more):
        ends = {"from_node": one, "to_node": other, "length_km": 1}
        return {"id": name, "kind": kind, "failure_rate": rate, "repair_h": repair_h} | ends | more

    devices = [
        device("B", "breaker", "bus", "a"),
        device("T1", "overhead", "a", "b", 0.2),
        device("F", "fuse", "b", "x"),
        device("X", "overhead", "x", "y", 0.5, 10),
        device("K", "switch", "b", "c", automated=automated),
        device("T2", "overhead", "c", "d", 0.1),
        device("TIE", "switch", "d", "bus2", normally_open=True, automated=automated),
        device("OFF", "switch", "d", "dead", normally_open=True),
    ]
    loads = [
        {"id": "PX", "node": "y", "customers": 10, "average_kw": 20, "peak_kw": 50},
        {"id": "PD", "node": "d", "customers": 30, "average_kw": 100, "sector": "Mill"},
        {"id": "dead", "node": "dead", "customers": 999, "average_kw": 1},
    ]
    sources = [{"id": "S", "node": "bus"}, {"id": "S2", "node": "bus2"}]
    return compute_indices(
        build_network(devices, loads, sources, settings=Settings(planning=planning))
    )


def figures(study, load):
    return [loads_of(study)[load][key] for key in ("failure_rate", "outage_h", "momentary_rate")]


def test_a_fuse_that_may_not_clear():
    study = small(fuse_clearing_probability=0.9)
    assert figures(study, "PX") == pytest.approx([0.8, 0.2 * 4 + 0.5 * 10 + 0.1 * 1, 0])
    assert figures(study, "PD") == pytest.approx([0.3 + 0.05, 0.2 * 1.5 + 0.1 * 4 + 0.05 * 1, 0])
    assert study["system"]["saidi_h"] == pytest.approx((10 * 5.9 + 30 * 0.75) / 40)
    assert study["devices"][0]["customer_hours"] == pytest.approx(0.5 * 10 * 10 + 0.05 * 30)
    assert "no supply" in study.warnings[0]


def test_automation_turns_interruptions_momentary():
    study = small(automated=True)
    assert figures(study, "PX") == pytest.approx([0.7, 5.8, 0.1])
    assert figures(study, "PD") == pytest.approx([0.1, 0.4, 0.2])
    assert study["system"]["maifi"] == pytest.approx((10 * 0.1 + 30 * 0.2) / 40)


def test_costs_are_interpolated_and_carried_on():
    assert "mill" in small().warnings[1]
    loads = loads_of(small(damage={"mill": (0, 1, 2, 8, 9)}))
    assert loads["PD"]["cost"] == pytest.approx(100 * (0.2 * 3 + 0.1 * 8))
    ten_hours = 15.69 + (15.69 - 4.914) / 2
    assert loads["PX"]["cost"] == pytest.approx(50 * (0.2 * 4.914 + 0.1 * 0.482 + 0.5 * ten_hours))


def test_loads_and_devices_add_up_to_the_brute_force_totals():
    for seed in range(60):
        case = replace(
            random_case(seed), states={}, closed_at_s={}, restoration={"automated_h": 0.1}
        )
        for number, device in enumerate(case.devices):
            device["failure_rate"] = 0.1 + number / 50
            if device.get("repair_h") == 0.02:
                device["repair_h"] = 0.09  # the oracle knows nothing of momentary interruptions
        oracle, settings = Oracle(case), Settings(restoration=case.restoration)
        study = compute_indices(
            build_network(case.devices, case.loads, case.sources, settings=settings), top=0
        )
        rate = {device["id"]: device["failure_rate"] for device in case.devices}
        faults = {device: oracle.indicators(device)["hazard"] for device in oracle.scored}
        system = study["system"]
        for theirs, by_load, ours in (
            (
                "customers_interrupted",
                system["saifi"] * system["customers"],
                "customer_interruptions",
            ),
            ("customer_hours", system["saidi_h"] * system["customers"], "customer_hours"),
            ("lost_energy_kwh", system["ens_kwh"], "ens_kwh"),
        ):
            total = pytest.approx(sum(rate[name] * found[theirs] for name, found in faults.items()))
            assert (by_load, sum(row[ours] for row in study["devices"])) == (total, total), seed
        assert sum(row["ens_kwh"] for row in study["feeders"]) == pytest.approx(system["ens_kwh"])


@pytest.mark.parametrize("seed", range(5))
def test_protection_only_networks_agree_with_opendss(seed):
    import opendssdirect as dss

    rng, devices, loads = random.Random(seed), [], []
    script = ["clear", "new circuit.test basekv=11 bus1=n0"]
    for n in range(1, 40):
        above = f"n{rng.randrange(max(n - 6, 1), n) if n > 1 else 0}"
        km, rate, repair_h = rng.randint(2, 30) / 10, rng.choice([0.05, 0.2]), rng.choice([3, 8])
        script.append(
            f"new line.l{n} bus1={above} bus2=n{n} length={km} "
            f"faultrate={rate} pctperm=100 repair={repair_h}"
        )
        if (
            guard := "breaker"
            if n == 1
            else rng.choice(["fuse", "recloser", "breaker", None, None, None])
        ):
            script.append(f"new {guard.replace('breaker', 'relay')}.p{n} monitoredobj=line.l{n}")
            devices.append(
                {
                    "id": f"p{n}",
                    "kind": guard,
                    "from_node": above,
                    "to_node": f"g{n}",
                    "failure_rate": 0,
                }
            )
            above = f"g{n}"
        line = {
            "id": f"l{n}",
            "kind": "overhead",
            "from_node": above,
            "to_node": f"n{n}",
            "length_km": km,
        }
        devices.append(line | {"failure_rate": rate * km, "repair_h": repair_h})
        loads.append(
            {"id": f"d{n}", "node": f"n{n}", "customers": rng.randint(1, 90), "average_kw": 5}
        )
        script.append(f"new load.d{n} bus1=n{n} kv=11 kw=5 numcust={loads[-1]['customers']}")
    dss.Text.Commands([*script, "new energymeter.m line.l1", "solve", "relcalc"])
    dss.Meters.First()
    system = compute_indices(build_network(devices, loads, [{"id": "S", "node": "n0"}]))["system"]
    assert (system["saifi"], system["saidi_h"]) == pytest.approx(
        (dss.Meters.SAIFI(), dss.Meters.SAIDI())
    )
