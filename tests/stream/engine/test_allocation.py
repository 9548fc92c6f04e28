"""Estimates for unmetered devices: by hand, by brute force and against OpenDSS."""

import math
import random

import numpy as np
import pytest

from riskcore import build_network
from stream.analysis.advice.what_if import Situation, what_if
from stream.events.batch import Batch
from stream.runtime.service import Service
from stream.settings import ServiceSettings
from stream.views.device import describe_device
from tests.support.importing import device, saved
from tests.support.monitors import NOON_S, TWO_FEEDERS, feed, loading, service_of, switching
from tests.support.random_networks import random_case

ON = {"loading": {"allocate": True}}
KVA_PER_A = math.sqrt(3) * 10


@pytest.fixture(scope="module")
def at_10_kv(tmp_path_factory):
    """Feeder B1 (630 A) has 340, 430 and 270 kW, and B2 has 540 and 170 kW."""
    folder = tmp_path_factory.mktemp("network")
    for name in ("loads.csv", "sources.csv"):
        (folder / name).write_text((TWO_FEEDERS / name).read_text())
    header, *rows = (TWO_FEEDERS / "devices.csv").read_text().splitlines()
    (folder / "devices.csv").write_text(
        "\n".join([f"{header},voltage_kv", *(f"{r},10" for r in rows)])
    )
    return folder


def estimates(view):
    rows = np.flatnonzero(view.is_estimated())
    return dict(zip(view.network.ids_of(rows), view.stress.load_ratio[rows], strict=True))


def codes(service):
    return {(finding.code, finding.subject) for finding in service.findings}


def test_a_head_is_shared_by_average_load(at_10_kv):
    feed(service := service_of(at_10_kv, **ON), loading(0, "B1", 104 / 630), at=0)
    assert estimates(service.view) == pytest.approx(
        {
            **{
                "C11": 104 / 400,
                "K11": 70 / 630,
                "L11": 70 / 300,
                "K12": 27 / 630,
                "L12": 27 / 300,
            },
            **{
                "T11": 34 * KVA_PER_A / 630,
                "T12": 43 * KVA_PER_A / 800,
                "T13": 27 * KVA_PER_A / 500,
            },
        }
    )
    shown = describe_device(service.view, service.view.network.device_index["L11"])
    assert shown["conditions"]["loading"] | {"time": 0} == pytest.approx(
        {"time": 0, "load_ratio": 70 / 300, "estimated": True, "meter": "B1"}
    )
    feed(service, at=3601)
    assert estimates(service.view) == {}
    assert not service.view.stress.load_ratio.any()


def test_it_is_off_by_default(at_10_kv):
    feed(service := service_of(at_10_kv), loading(0, "B1", 1.5), at=0)
    assert service.view.stress.load_ratio.sum() == 1.5


def test_without_a_voltage_amperes_reach_only_the_lines():
    feed(service := service_of(**ON), loading(0, "B1", 104 / 630), loading(0, "T13", 2), at=0)
    assert estimates(service.view).keys() == {"C11", "K11", "L11", "K12", "L12"}
    assert estimates(service.view)["L12"] == pytest.approx(27 / 300)
    assert ("loading_not_allocated", "devices") in codes(service)


def test_export_below_a_meter_is_added_back_and_flagged(at_10_kv):
    head = {"type": "loading", "time": NOON_S, "device": "B1", "active_kw": 470, "power_factor": 1}
    feed(
        service := service_of(at_10_kv, **ON),
        head,
        head | {"device": "T13", "active_kw": -300},
        at=0,
    )
    found = estimates(service.view)
    assert (found["T11"], found["L11"]) == pytest.approx((340 / 630, 130 / 300 / KVA_PER_A))
    assert ("reverse_flow", "") in codes(service)


def test_switching_waits_for_new_readings_and_repeats_do_not(at_10_kv):
    service = service_of(at_10_kv, **ON)
    feed(service, loading(0, "B1", 104 / 630), loading(0, "B2", 71 / 630), at=0)
    feed(service, switching(5, "TIE", "open"), switching(5, "K12", "closed"), at=5)
    assert len(estimates(service.view)) == 13
    feed(service, switching(10, "TIE", "closed"), switching(11, "K12", "open"), at=11)
    assert estimates(service.view) == {}
    assert ("loading_not_allocated", "switching") in codes(service)
    feed(service, loading(12, "B2", 98 / 630), switching(13, "K12", "open"), at=13)
    found = estimates(service.view)
    assert (found["TIE"], found["L21"], found["L12"]) == pytest.approx((27 / 630, 44 / 300, 0))
    assert "C11" not in found


def test_a_phase_read_before_a_switching_is_not_shared_out(at_10_kv):
    service = service_of(at_10_kv, **ON)
    feed(service, loading(0, "B1", 520 / 630) | {"phase": "A"}, switching(5, "K11", "open"), at=5)
    feed(service, loading(10, "B1", 170 / 630) | {"phase": "B"}, at=10)
    assert estimates(service.view)["C11"] == pytest.approx(170 / 400)


def test_amperes_take_their_direction_from_the_kw(at_10_kv):
    head = {"type": "loading", "time": NOON_S, "device": "B1", "active_kw": 470, "power_factor": 1}
    export = head | {"device": "T13", "active_kw": -300}
    feed(service := service_of(at_10_kv, **ON), head, export, loading(1, "T13", 300 / 500), at=1)
    assert estimates(service.view)["T11"] == pytest.approx(340 / 630)


def test_a_substation_transformer_carries_the_sum_of_its_metered_feeders():
    heads = [
        {"id": f"B{n}", "kind": "breaker", "from_node": "bus", "to_node": f"n{n}"}
        | {"rating_kva": 5000}
        for n in (1, 2)
    ]
    main = {"id": "T", "kind": "transformer", "from_node": "hv", "to_node": "bus"}
    loads = [{"id": f"P{n}", "node": f"n{n}", "customers": 1, "average_kw": 900} for n in (1, 2)]
    settings = ServiceSettings(**ON, server={"clock": "event"})
    devices, sources = [main | {"rating_kva": 5000}, *heads], [{"id": "S", "node": "hv"}]
    service = Service(build_network(devices, loads, sources, settings=settings))
    feed(service, loading(0, "B1", 0.6), at=0)
    assert estimates(service.view) == {}
    feed(service, loading(1, "B2", 0.7), at=1000)
    assert estimates(service.view) == pytest.approx({"T": 1.3})
    alerts = [row for row in service.view.open_alerts().rows() if row["type"] == "overload"]
    assert [(row["device"], row["estimated"]) for row in alerts] == [("T", True)]
    assert describe_device(service.view, 0)["conditions"]["loading"]["meter"] == "B1"


@pytest.mark.parametrize(
    ("then", "reason"),
    [
        ([loading(1000, "B1", 0.1)], "recovered"),
        ([switching(1000, "TIE", "closed")], "data_expired"),
        ([switching(1000, "B2", "open"), switching(1000, "TIE", "closed")], "data_expired"),
    ],
)
def test_an_estimate_that_switching_takes_away_is_no_recovery(at_10_kv, then, reason):
    service, events = service_of(at_10_kv, **ON), []
    feed(service, loading(0, "B1", 0.7), at=0)
    service.monitor.on_alert_events(lambda found: events.extend(found.rows()))
    feed(service, *then, at=2000)
    cleared = [row for row in events if row["action"] == "clear" and row["type"] == "overload"]
    assert {row["reason"] for row in cleared} == {reason}


@pytest.mark.parametrize("feed_kind", [{}, {"on_change": True}])
def test_assumed_switching_moves_the_load(at_10_kv, feed_kind):
    service = service_of(at_10_kv, **ON)
    heads = loading(0, "B1", 520 / 630), loading(0, "B2", 355 / 630)
    feed(service, *(head | feed_kind for head in heads), at=0)
    changes = [{"type": "switching", "device": "TIE", "state": "closed"}]
    changes.append({"type": "switching", "device": "K11", "state": "open"})
    monitor = Situation.of(service.view, service.view.network).monitor()
    what_if(monitor, changes)
    found = estimates(monitor.view)
    assert (found["C21"], found["TIE"], found["C11"]) == pytest.approx(
        (705 / 400, 350 / 630, 170 / 400)
    )


def test_estimates_raise_overloads_but_not_on_one_transformer(at_10_kv):
    service = service_of(at_10_kv, **ON)
    feed(service, loading(0, "B1", 1.0), at=0)
    feed(service, at=1000)
    alerts = [row for row in service.view.open_alerts().rows() if row["type"] == "overload"]
    assert {row["device"] for row in alerts} == {"B1", "C11", "L11"}
    assert estimates(service.view)["T11"] > 1.3
    events = []
    service.monitor.on_alert_events(lambda found: events.extend(found.rows()))
    feed(service, at=4300)
    assert {row["reason"] for row in events if row["type"] == "overload"} == {"data_expired"}


def test_a_forecast_for_a_head_is_shared_too(at_10_kv):
    period = {"type": "forecast", "time": NOON_S, "start": NOON_S + 7200, "end": NOON_S + 9000}
    feed(service := service_of(at_10_kv, **ON), period | {"device": "B1", "load_ratio": 1}, at=0)
    stress, _ = service.view.projection().stress(NOON_S + 7200)
    assert stress.load_ratio[service.view.network.device_index["C11"]] == pytest.approx(630 / 400)


def brute_force(case, flows):
    """Each device's flow, by cutting it and searching for what loses its supply."""
    closed = {
        d["id"]: (d["from_node"], d["to_node"])
        for d in case.devices
        if case.states.get(d["id"], "open" if d.get("normally_open") else "closed") == "closed"
    }

    def supplied(without=None):
        reached, count = {source["node"] for source in case.sources}, 0
        while count < (count := len(reached)):
            reached.update(*(e for name, e in closed.items() if name != without and reached & {*e}))
        return reached

    behind = {name: nodes for name in closed if (nodes := supplied() - supplied(name))}
    meters = {name for name in flows if name in behind}

    def split(name):
        inside = [m for m in meters if behind[m] < behind[name]]
        first = [m for m in inside if not any(behind[m] < behind[other] for other in inside)]
        nodes = behind[name].difference(*(behind[m] for m in first))
        return first, sum(load["average_kw"] for load in case.loads if load["node"] in nodes)

    expected = {}
    for name in behind.keys() - flows.keys():
        if above := [m for m in meters if behind[name] < behind[m]]:
            meter = min(above, key=lambda m: len(behind[m]))
            (first, all_kw), (below, own_kw) = split(meter), split(name)
            if all_kw or first:
                rest = flows[meter] - sum(flows[m] for m in first)
                share = rest * own_kw / all_kw if all_kw else 0
                expected[name] = abs(share + sum(flows[m] for m in below))
        elif (below := split(name)[0]) and not split(name)[1]:
            expected[name] = sum(flows[m] for m in below)
    return expected


def random_service(seed):
    case, rng = random_case(seed), random.Random(seed)
    devices = [device | {"rating_kva": 1000} for device in case.devices]
    settings = ServiceSettings(**ON, server={"clock": "event"}, events={"max_load_ratio": 100})
    network = build_network(
        devices=devices, loads=case.loads, sources=case.sources, settings=settings
    )
    flows = {d["id"]: rng.uniform(0, 900) for d in devices if rng.random() < 0.35}
    return case, Service(network), flows


def test_random_networks_match_a_brute_force():
    compared = 0
    for seed in range(120):
        case, service, flows = random_service(seed)
        events = [switching(0, name, state) for name, state in case.states.items()]
        feed(service, *events, *(loading(1, name, kva / 1000) for name, kva in flows.items()), at=1)
        expected = {name: kva / 1000 for name, kva in brute_force(case, flows).items()}
        assert estimates(service.view) == pytest.approx(expected, abs=1e-8), seed
        compared += len(expected)
    assert compared > 150


def test_workers_that_share_their_meters_match_one_monitor():
    shared = 0
    for seed in range(120):
        case, whole, flows = random_service(seed)
        network = whole.view.network
        events = [switching(0, name, state) for name, state in case.states.items()]
        readings = {name: loading(1, name, kva / 1000) for name, kva in flows.items()}
        feed(whole, *events, *readings.values(), at=1)
        workers = [Service(network), Service(network)]
        for number, worker in enumerate(workers):
            worker.monitor.reset(np.arange(len(network.feeders.names)) % 2 == number)
            own = [
                r for name, r in readings.items() if worker.view.owned[network.device_index[name]]
            ]
            feed(worker, *events, *own, at=1)
        for one, other in (workers, workers[::-1]) * 2:
            other.offer(Batch(sent := one.view.shared_readings()))
            other.tick(NOON_S + 1)
            shared += len(sent)
        for view in (worker.view for worker in workers):
            ratios = view.stress.load_ratio, whole.view.stress.load_ratio
            assert np.array_equal(*(each[view.owned] for each in ratios)), seed
    assert shared > 100


def test_against_opendss(tmp_path):
    """Its allocation scales the loads until a power flow gives the meters' currents."""
    dss = pytest.importorskip("opendssdirect")
    from riskcore.network.importers.opendss_model import read_opendss

    rng = random.Random(3)
    script = ["New Circuit.c basekv=12.47 bus1=b0 MVAsc3=2000 MVAsc1=2000"]
    for n in range(1, 31):
        above = max(n - rng.randint(1, 3), min(n - 1, 1))
        kva = rng.choice([75, 150, 300])
        script += [
            f"New Line.l{n} bus1=b{above} bus2=b{n} length=0.2 units=km "
            "r1=0.2 x1=0.35 c1=0 normamps=300",
            f"New Transformer.t{n} buses=[b{n} s{n}] kVs=[12.47 0.48] kVAs=[{kva} {kva}] xhl=2",
            f"New Load.p{n} bus1=s{n} kV=0.48 xfkVA={kva} allocationfactor=0.5 pf=0.95",
        ]
    script += ["Set VoltageBases=[12.47 0.48]", "CalcVoltageBases"]
    (tmp_path / "m.dss").write_text("\n".join(script))
    saved(read_opendss(tmp_path / "m.dss", "km"), tmp_path / "network")
    service = service_of(tmp_path / "network", **ON)
    head = {"type": "loading", "time": NOON_S, "device": "l1", "current_a": 210}
    feed(service, head, head | {"device": "l18", "current_a": 120}, at=0)

    engine = dss.NewContext()
    for line in [
        *script,
        "New EnergyMeter.head element=Line.l1 peakcurrent=[210 210 210]",
        "New Sensor.inner element=Line.l18 kVbase=12.47",
        "Edit Sensor.inner currents=[120 120 120]",
        *("Set NumAllocIterations=20", "Solve", "AllocateLoads", "Solve"),
    ]:
        engine.Text.Command(line)
    found, errors = estimates(service.view), []
    for name, ratio in found.items():
        is_line = name.startswith("l")
        engine.Circuit.SetActiveElement(f"{'Line' if is_line else 'Transformer'}.{name}")
        rated_a = (
            300 if is_line else device(service.view.network, name)["rating_kva"] / 12.47 / 3**0.5
        )
        errors.append(abs(ratio / (engine.CktElement.CurrentsMagAng()[0] / rated_a) - 1))
    assert len(errors) == 58
    assert max(errors) < 0.01
