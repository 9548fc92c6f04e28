"""OpenDSS imports, held to the engine's own reading of each script and to hand calculations."""

import numpy as np
import opendssdirect
import pytest

from riskcore import InputError
from riskcore.network.importers.opendss_model import read_opendss
from riskcore.network.kinds import Kind
from tests.support.importing import device, kinds_of, ranking_of, saved

HEAD = """
new circuit.c basekv=12.47 bus1=s
new linecode.oh r1=0.3 x1=0.6 r0=0.9 x0=1.8 c1=15 c0=8 units=mi normamps=250
new line.a s a linecode=oh length=1000 units=ft
new load.p bus1=a kw=100
"""


@pytest.fixture
def imported(tmp_path):
    def run(script, **options):
        (tmp_path / "master.dss").write_text(HEAD + script)
        return saved(read_opendss(tmp_path / "master.dss"), tmp_path / "out", **options)

    return run


@pytest.mark.parametrize(
    ("master", "ties"),
    [
        ("IEEETestCases/13Bus/IEEE13Nodeckt.dss", 0),
        ("IEEETestCases/123Bus/IEEE123Master.dss", 2),
        ("IEEETestCases/123Bus/IEEE123Switches.dss", 2),
        ("IEEETestCases/8500-Node/Master.dss", 5),
        ("EPRITestCircuits/ckt5/Master_ckt5.dss", 11),
    ],
)
def test_public_feeders_are_conserved_and_score(master, ties, shared_data, tmp_path):
    path = shared_data / "opendss" / master
    network, _ = saved(read_opendss(path), tmp_path, head_breakers=True)
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{path}"')
    loads = {load.Name(): load.kW() for load in dss.Loads}
    found = dict(zip(network.loads.ids, network.loads.average_kw, strict=True))
    assert found == pytest.approx(loads)
    km_per_unit = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 0.001, 5: 0.0003048}
    lengths = {
        line.Name(): line.Length() * km_per_unit[line.Units()]
        for line in dss.Lines
        if line.Units() and not line.IsSwitch() and line.Name() in network.device_index
    }
    assert len(lengths) > 0.8 * dss.Lines.Count()
    found_km = network.devices.length_km[network.rows_of(list(lengths))]
    assert found_km == pytest.approx(list(lengths.values()))
    kva = sum(transformer.kVA() for transformer in dss.Transformers)
    is_transformer = network.devices.kind == Kind.TRANSFORMER
    assert np.nansum(network.devices.rating_kva[is_transformer]) == pytest.approx(kva)
    assert network.devices.normally_open.sum() == ties
    assert kinds_of(network)["breaker"] == 1
    assert not len(network.topology.loop_closers)
    assert network.normally_energised[network.loads.node].all()
    if "123" in master:
        assert device(network, "sw7")["ends"] == {"151", "300"}
    if network.size < 4000:  # a larger one would compile the kernels
        assert ranking_of(tmp_path)[0]["risk"] > 0


def test_lengths_and_impedances_are_in_km(imported):
    network, notes = imported("""
        new line.of_code a b linecode=oh length=2
        new line.early_unit b c length=500 units=m r1=0.001 x1=0.002 c1=0.3 c0=0.3
        new line.bare c d length=10 r1=0.1 x1=0.1
        new wiredata.w rac=0.5 runits=km gmrac=0.4 gmrunits=cm radius=0.5 radunits=cm
        new linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m
        new line.off d.1 s.1 geometry=g length=300 units=m enabled=no
        set voltagebases=[12.47]
    """)
    line = device(network, "a")
    assert (line["length_km"], line["rating_a"], line["voltage_kv"]) == (0.3048, 250, 12.47)
    assert [line["r_ohm_km"], line["x_ohm_km"]] == pytest.approx([0.3 / 1.609344, 0.6 / 1.609344])
    assert device(network, "of_code")["length_km"] == 3.218688
    cable = device(network, "early_unit")
    assert (cable["kind"], cable["length_km"], cable["r_ohm_km"]) == ("cable", 0.5, 1)
    assert device(network, "bare")["length_km"] == 3.048
    assert "--length-unit (1): bare" in notes
    tie = device(network, "off")
    assert tie["normally_open"]
    # Carson's earth return adds 0.059 ohm/km at 60 Hz.
    assert tie["r_ohm_km"] == pytest.approx(0.559, rel=0.03)


def test_a_line_made_like_another_keeps_its_impedance_or_none(imported):
    network, notes = imported("""
        new line.copy like=a bus1=a bus2=b length=800
        new line.own b c r1=0.0001 x1=0.0002 length=500 units=ft
        new line.lost like=own bus1=c bus2=d length=800
    """)
    copy = device(network, "copy")
    assert (copy["kind"], copy["r_ohm_km"]) == ("overhead", pytest.approx(0.3 / 1.609344))
    assert "implausible impedance (1): lost" in notes


def test_protection_and_switch_states(imported):
    network, _ = imported("""
        new relay.a monitoredobj=line.a
        new line.sw a b switch=y
        new recloser.r monitoredobj=line.sw
        new line.lateral c b linecode=oh
        new fuse.f line.lateral 2 ratedcurrent=40
        new line.tie c s switch=y
        new swtcontrol.t switchedobj=line.tie normal=open
        new line.spare c a linecode=oh
        new fuse.spare_fuse line.spare 1
        open line.spare 2
    """)
    assert device(network, "relay.a")["kind"] == "breaker"
    assert device(network, "line.a")["kind"] == "overhead"
    assert device(network, "sw")["kind"] == "recloser"
    assert "b" in device(network, "f")["ends"]
    assert device(network, "f")["rating_a"] == 40
    assert network.ids_of(np.flatnonzero(network.devices.normally_open)) == ["tie", "spare"]
    assert not len(network.topology.loop_closers)


def test_banks_merge_and_true_parallels_do_not(imported):
    network, _ = imported("""
        new transformer.ab phases=1 buses=[a.1.2 r.1.2] kvs=[12.47 12.47] kvas=[100 100]
        new transformer.cb like=ab buses=[a.3.2 r.3.2]
        new line.jumper phases=1 bus1=a.2 bus2=r.2
        new line.one r b linecode=oh
        new line.two r b linecode=oh
        new transformer.three windings=3 buses=[b x y] kvs=[12.47 4.16 0.48] kvas=[500 300 200]
        new load.y bus1=y kw=10 numcust=7
        set loadmult=0.5
    """)
    assert network.devices.ids == ["a", "one", "two", "ab", "three", "three:2", "three:3"]
    assert device(network, "ab")["rating_kva"] == 200
    assert len(network.topology.loop_closers) == 1
    assert network.loads.average_kw.tolist() == [50, 5]
    assert network.loads.customers.tolist() == [1, 7]


def test_protection_is_added_only_where_it_lacks(imported):
    script = """
        new line.b s b linecode=oh
        new recloser.r monitoredobj=line.b
        new line.x_fuse c a linecode=oh
        new transformer.bare buses=[c lv1] kvs=[12.47 0.48]
        new transformer.fused buses=[b lv2] kvs=[12.47 0.48]
        new fuse.f transformer.fused 1
        new transformer.regulator buses=[b d] kvs=[12.47 12.47]
    """
    plain, notes = imported(script)
    assert "--head-breakers adds it (1): a." in notes
    network, _ = imported(script, head_breakers=True, fuses=True, fuses_on="*FUSE")
    added = set(network.devices.ids) - set(plain.devices.ids)
    assert added == {"a:breaker", "bare:fuse", "x_fuse:fuse"}
    assert "a" in device(network, "x_fuse:fuse")["ends"]


def test_scripts_as_windows_users_write_them(imported, tmp_path):
    (parts := tmp_path / "My Parts").mkdir()
    (parts / "shape.csv").write_text("0.5\n1\n")
    (parts / "xy.csv").write_text("S, 48.0, 7.0\nA\t48.002\t7.001 ! pole\n")
    (parts / "More.DSS").write_bytes(
        b"/* caf\xe9\r\nnew load.no bus1=a\r\n*/\r\nvar @kw=30\r\n"
        b"New Loadshape.s npts=2 mult=(file=SHAPE.csv)\r\n"
        b"New object=Load.Q bus1 = a, yearly=s // remark\r\n~kW=@kw\r\n"
        b"Load.p.kW=(20 3 *)\r\nLatLongCoords XY.csv\r\nbatchedit load..* numcust=4\r\n"
    )
    network, _ = imported('Redir "my parts\\more.dss"')
    assert network.loads.average_kw.tolist() == [60, 30]
    assert network.loads.customers.tolist() == [4, 4]
    assert network.nodes.geographic
    assert network.nodes.x.tolist() == [7.0, 7.001]


def test_only_near_nodes_borrow_coordinates(imported):
    network, _ = imported("""
        setbusxy a 500 700
        new transformer.t buses=[a lv] kvs=[12.47 0.48]
        new line.service lv house length=60 units=m
        new line.further house barn length=60 units=m
    """)
    places = zip(network.nodes.ids, network.nodes.x, strict=True)
    assert {name for name, x in places if x == 500} == {"a", "lv", "house"}


def test_scripts_run_nothing_and_write_nothing(imported, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, notes = imported("""
        new loadshape.s npts=2 mult=[1 2] act=dblsave
        new generator.g bus1=a kw=5 usermodel=mine debugtrace=yes
        solve
        export voltages
        save circuit
        doscmd echo done > marker
    """)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["master.dss", "out"]
    assert "scripts (7): loadshape action, generator usermodel" in notes


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("redirect master.dss", "redirects to itself"),
        ("redirect absent.dss", "no file 'absent.dss'"),
        ("new line.b a b lenght=3", "Did you mean 'length'"),
        ("new line.b a b linecode=absent", "absent"),
        ("open line.absent", "no 'line.absent'"),
        ("nwe line.b", "no OpenDSS command"),
        ("allocateloads", "Save Circuit"),
    ],
)
def test_a_faulty_script_is_refused_with_its_row(line, message, imported):
    with pytest.raises(InputError, match=rf"master\.dss, row 6: .*{message}"):
        imported(line)
