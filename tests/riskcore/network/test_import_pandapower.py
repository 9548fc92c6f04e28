"""pandapower imports, held to pandapower's own power flow and topology."""

import json
import sys
from collections import Counter
from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from pandapower import networks, topology

from riskcore import InputError
from riskcore.network.importers.pandapower_model import read_pandapower
from tests.support.importing import device, kinds_of, ranking_of, saved

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")
empty_net = cache(pp.create_empty_network)


@pytest.fixture(autouse=True)
def quick_empty_nets(monkeypatch):
    """pandapower takes most of a second over the empty net that each load starts from."""
    monkeypatch.setattr("pandapower.io_utils.create_empty_network", lambda: deepcopy(empty_net()))


@pytest.fixture
def imported(tmp_path):
    def run(net, **options):
        pp.to_json(net, str(tmp_path / "net.json"))
        return saved(read_pandapower(tmp_path / "net.json"), tmp_path / "out", **options)

    return run


def chain(names=("a", "b", "c")):
    net = deepcopy(empty_net())
    for name in names:
        pp.create_bus(net, 20, name=name)
    pp.create_ext_grid(net, 0)
    for bus in range(1, len(names)):
        pp.create_line_from_parameters(net, bus - 1, bus, 2, 0.4, 0.3, 10, 0.2, name=names[bus])
    pp.create_load(net, len(names) - 1, 0.3, 0.4)
    return net


def test_a_models_own_breaker_has_its_lines_rating_unless_it_has_one(imported):
    net = chain()
    pp.create_switch(net, 0, 0, "l", type="CB", name="head")
    pp.create_switch(net, 1, 1, "l", type="CB", name="rated", in_ka=0.63)
    network, notes = imported(net)
    assert [device(network, name)["rating_a"] for name in ("head", "rated")] == [200, 630]
    assert "have their line's (1): head." in notes


@pytest.mark.parametrize(
    ("make", "ties", "geographic"),
    [
        (networks.mv_oberrhein, 6, True),
        (networks.create_cigre_network_mv, 3, False),
        (networks.case33bw, 5, False),
    ],
)
def test_public_networks_are_conserved_and_score(
    make, ties, geographic, imported, tmp_path, monkeypatch
):
    # Its own power flow would spend seconds on compiling.
    monkeypatch.setattr(
        sys.modules["pandapower.networks.mv_oberrhein"], "runpp", lambda *_, **__: None
    )
    net = make()
    network, _ = imported(net, head_breakers=True)
    pp.runpp(net, numba=False)
    assert len(network.loads.ids) == len(net.load)
    assert network.loads.average_kw.sum() == pytest.approx(1000 * net.res_load.p_mw.sum())
    assert np.nansum(network.devices.length_km) == pytest.approx(net.line.length_km.sum())
    kinds = kinds_of(network)
    assert kinds["cable"] == Counter(net.line.type)["cs"]
    assert kinds["switch"] == Counter(net.switch.type)["LBS"]
    assert network.devices.normally_open.sum() == ties
    assert not len(network.topology.loop_closers)
    assert network.normally_energised.all()
    assert np.isfinite(network.nodes.x).all()
    assert network.nodes.geographic == geographic
    assert ranking_of(tmp_path / "out")[0]["risk"] > 0


def test_a_mixed_network_supplies_the_loads_that_pandapower_does(imported):
    net = networks.example_multivoltage()
    net.bus.loc[net.load.bus.iloc[-3], "in_service"] = False
    net.line.loc[net.line.index[-1], "in_service"] = False
    network, notes = imported(net)
    dead = topology.unsupplied_buses(net) | set(net.bus.index[~net.bus.in_service])
    supplied = {
        name
        for name, node in zip(network.loads.ids, network.loads.node, strict=True)
        if network.normally_energised[node]
    }
    assert supplied - set(net.xward.name) == set(net.load.name[~net.load.bus.isin(dead)])
    assert kinds_of(network)["transformer"] == len(net.trafo) + len(net.trafo3w)
    assert "no use for (1): shunt" in notes


def test_units_parallel_systems_and_scaling(imported):
    net = chain()
    net.line.loc[0, ["parallel", "df"]] = 2, 0.5
    net.load["scaling"], net.load["customers"] = 0.5, 40
    pp.create_load(net, 1, -0.01)
    pp.create_load(net, 1, 5, in_service=False)
    pp.create_load(net, 1, 0.02)
    pp.create_sgen(net, 1, 0.07, type="PV")
    network, notes = imported(net, kw_per_customer=2)
    line = device(network, "b")
    assert (line["rating_a"], line["r_ohm_km"], line["voltage_kv"]) == (200, 0.2, 20)
    assert network.loads.average_kw.tolist() == [150, 0, 20]
    assert network.loads.customers.tolist() == [40, 1, 10]
    assert (network.loads.peak_kw[0], network.loads.power_factor[0]) == (300, 0.6)
    assert network.generators.solar_kw.tolist() == [70]
    assert "load.1 at -10 kW" in notes
    assert "out of service (1): load.2" in notes


def test_ids_are_read_back_as_written(imported):
    kept = ["007", "7", "1E5", "NA", 'a,"b";c', "变电站", "line.7"]
    changed = ["twin", "twin", "=1+1", " pad\n", "x" * 300, None]
    network, notes = imported(chain(["top", *kept, *changed]))
    expected = ["line.7#2", "line.8", "_=1+1", "pad", "x" * 180, "line.12"]
    assert network.devices.ids == kept + expected
    assert network.nodes.ids[1:8] == kept
    assert "twin as bus.8" in notes


def test_a_fuse_in_the_protection_table_is_a_fuse(imported):
    from pandapower.protection.protection_devices.fuse import Fuse

    net = chain()
    Fuse(net, pp.create_switch(net, 1, 1, "l", name="F"), fuse_type="HV 63A")
    assert device(imported(net)[0], "F")["kind"] == "fuse"


def test_no_module_that_the_file_names_is_imported(tmp_path, monkeypatch):
    (tmp_path / "own_controller.py").write_text("def step(): pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "own_controller", "_class": "function", "_object": "step"}
    document = json.loads(pp.to_json(chain()))
    content = document["_object"]
    buses = json.loads(content["bus"]["_object"])
    buses["data"][0][buses["columns"].index("zone")] = named
    content["bus"]["_object"], content["extra"] = json.dumps(buses), named
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert len(read_pandapower(tmp_path / "net.json").branches) == 2
    assert "own_controller" not in sys.modules


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("line", "to_bus", 9, "line.0 is on bus 9"),
        ("line", "length_km", -1.0, "net.json, b, length_km"),
        ("load", "p_mw", np.nan, "load.0 has a missing"),
        ("ext_grid", "in_service", False, "no source"),
    ],
)
def test_a_faulty_model_writes_nothing(table, column, value, message, imported, tmp_path):
    net = chain()
    net[table].loc[0, column] = value
    with pytest.raises(InputError, match=message):
        imported(net)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("text", ["[]", '{"bus": 3}', "New Circuit.a"])
def test_other_files_are_refused(text, tmp_path):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match="to_json"):
        read_pandapower(tmp_path / "net.json")


def test_without_the_library_it_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    (tmp_path / "net.json").write_text("{}")
    with pytest.raises(InputError, match=r"pip install '\.\[pandapower\]'"):
        read_pandapower(tmp_path / "net.json")
