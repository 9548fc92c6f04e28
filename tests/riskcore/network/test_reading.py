import shutil

import numpy as np
import pytest

from riskcore.errors import InputError
from riskcore.network.builder import build_network
from riskcore.network.reader import read_network
from riskcore.network.schema import network_columns
from riskcore.settings import Settings
from tests.support.processes import ROOT


def device(name, kind, from_node, to_node, **more):
    return {"id": name, "kind": kind, "from_node": from_node, "to_node": to_node, **more}


def line(name, from_node, to_node, length_km=1, **more):
    return device(name, "cable", from_node, to_node, length_km=length_km, **more)


def load(name="P", **more):
    return {"id": name, "node": "b", "customers": 10, "average_kw": 50, **more}


FEEDER = [device("B", "breaker", "bus", "a"), line("L", "a", "b")]
SOURCE = {"id": "S", "node": "bus"}


def build(*extra, **tables):
    usual = {"devices": [*FEEDER, *extra], "loads": [load()], "sources": [SOURCE]}
    return build_network(**usual | tables)


def test_reads_a_folder(two_feeders):
    network = read_network(two_feeders)
    devices, row = network.devices, network.device_index["TIE"]
    assert (network.name, network.size, network.warnings) == ("two-feeders", 21, [])
    assert np.flatnonzero(devices.normally_open).tolist() == [row]
    assert network.nodes.ids[devices.to_node[row]] == "b3"
    assert (devices.transfer_kw[row], devices.weather_zone[row]) == (500, "north")
    assert network.loads.customers.sum() == 458


@pytest.mark.parametrize("name", ["rbts-bus2", "rbts-bus5", "rbts-bus6"])
def test_reference_networks_raise_no_warning(shared_data, name):
    assert read_network(shared_data / "networks" / name).warnings == []


def test_bundled_example_yields_to_a_real_folder(two_feeders, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert read_network("demo").size > 21
    shutil.copytree(two_feeders, "demo")
    assert read_network("demo").size == 21
    with pytest.raises(InputError, match="No such folder"):
        read_network("absent")


def test_derived_values():
    network = build(
        line("M", "b", "c", commissioned="1970-01-02"),
        line("N", "c", "d", commissioned="1969-12-31"),
        loads=[load(average_kw=None, annual_kwh=8000), load("Q", annual_kwh=1)],
        nodes=[{"id": "b", "lon": 104, "lat": 30}],
        settings=Settings(timezone="Asia/Shanghai", impact={"utilisation_h": 4000}),
    )
    assert network.devices.commissioned_s[2:].tolist() == [16 * 3600, -32 * 3600]
    assert network.loads.average_kw.tolist() == [2, 50]
    assert network.devices.weather_zone[0] == "default"
    assert network.nodes.geographic
    assert network.nodes.x[network.nodes.ids.index("b")] == 104


def test_all_errors_come_at_once(tmp_path):
    (tmp_path / "settings.toml").write_text("horizon = 2")
    (tmp_path / "devices.csv").write_text(
        "id,kind,from_node,to_node,length_km\n"
        "B,braker,bus,a,\nB,cable,a,b,\nC,cable,b,c,-1\nD,cable,c,d,nan\n"
    )
    (tmp_path / "loads.csv").write_text(
        "id,node,customers,average_kw,class1_customers\nP,buss,1,1,\nQ,b,1,1,2\nR,b,1,,\n"
    )
    with pytest.raises(InputError, match="Did you mean 'breaker'") as refusal:
        read_network(tmp_path)
    assert [
        (p.file.removeprefix(f"{tmp_path}/"), p.row, p.field) for p in refusal.value.problems
    ] == [
        ("settings.toml", None, "horizon"),
        ("sources.csv", None, ""),
        ("devices.csv", 2, "kind"),
        ("devices.csv", 3, "id"),
        ("devices.csv", 3, "length_km"),
        ("devices.csv", 4, "length_km"),
        ("devices.csv", 5, "length_km"),
        ("loads.csv", 2, "node"),
        ("loads.csv", 3, "customers"),
        ("loads.csv", 4, "average_kw"),
    ]
    assert all(problem.mend for problem in refusal.value.problems)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"devices": []}, "no device"),
        ({"devices": [{"id": "B", "kind": "breaker", "to_node": "b"}]}, "from_node: The required"),
        ({"sources": []}, "no source"),
        ({"sources": [{"id": "S", "node": "BUS"}]}, "Did you mean 'bus'"),
        ({"loads": [{"id": "P", "node": "b", "customers": 1}]}, "or annual_kwh"),
        ({"loads": [load(name, average_kw=3e9) for name in "PQ"]}, "limit of 4,000,000,000"),
        ({"loads": [load(name, customers=1.5e9) for name in "PQ"]}, "limit of 2,000,000,000"),
        ({"nodes": [{"id": "a", "x": 1, "y": None}]}, "only one coordinate"),
        ({"nodes": [{"id": "a"}]}, "no coordinates"),
    ],
)
def test_one_fault_gives_one_problem(tables, words):
    with pytest.raises(InputError, match=words) as refusal:
        build(**tables)
    assert len(refusal.value.problems) == 1


@pytest.mark.parametrize(
    ("extra", "tables", "words"),
    [
        ([line("M", "b", "c", colour="red")], {}, "unknown column 'colour'"),
        ([line("M", "b", "b")], {}, "to itself and carry no load: M."),
        ([line("M", "x", "y")], {}, "are not scored: M."),
        ([line("M", "x", "y")], {"loads": [load(node="y")]}, "in no impact: P."),
        ([line("M", "b", "c", 850)], {}, "look like metres: M."),
        ([line("M", "b", "c", 0)], {}, "failure rate 0: M."),
        ([line("M", "b", "bus", normally_open=True)], {}, "taken as ties: M."),
        ([], {"devices": [line("L", "bus", "b")]}, "all that they supply: S."),
        ([], {"loads": []}, "There is no load"),
        ([], {"loads": [load(peak_kw=1)]}, "below their average: P."),
        ([], {"nodes": [{"id": "z", "x": 0, "y": 0}]}, "ignored: z."),
    ],
)
def test_warning_names_its_subject(extra, tables, words):
    assert any(words in str(warning) for warning in build(*extra, **tables).warnings)


@pytest.mark.parametrize(
    ("extra", "sources", "words"),
    [
        ([line("M", "b", "a")], [], "The parallel devices"),
        ([line("M", "b", "c"), line("N", "c", "a")], [], "form a closed loop"),
        ([device("M", "breaker", "b", "far")], [{"id": "T", "node": "far"}], "sources S, T"),
    ],
)
def test_loop_warning_names_the_open_tie(extra, sources, words):
    network = build(*extra, sources=[SOURCE, *sources])
    (closer,) = network.topology.loop_closers
    message = network.warnings[0].message
    assert words in message
    assert message.endswith(f"{network.devices.ids[closer]} is taken as an open tie")


def test_warnings_are_bounded():
    network = build(*(line(f"M{n}", "a", "b") for n in range(300)))
    assert len(network.warnings) == 11
    assert network.warnings[-1].message.endswith("and 280 more")


def test_every_column_is_documented():
    page = "".join((ROOT / "docs" / name).read_text() for name in ("network.md", "simulation.md"))
    names = {column.name for table in network_columns("UTC").values() for column in table}
    assert {name for name in names if f"`{name}`" not in page} == set()
