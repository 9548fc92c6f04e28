"""Plans for Baran and Wu's 33-bus feeder, carried out in pandapower and solved there."""

from copy import deepcopy

import pandapower as pp
import pytest
from pandapower import networks

from riskcore import read_network
from riskcore.network.importers.pandapower_model import read_pandapower
from stream.settings import ServiceSettings
from tests.support.fault_cases import advice_of, monitor_after, outage
from tests.support.importing import saved

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    """With a switch at both ends of each line, and ratings that no transfer reaches."""
    net, folder = networks.case33bw(), tmp_path_factory.mktemp("case33bw")
    net.line["name"], net.line["max_i_ka"] = [f"L{line}" for line in net.line.index], 0.6
    for line, row in net.line.iterrows():
        pp.create_switch(net, row.from_bus, line, "l", type="LBS", name=f"A{line}")
        pp.create_switch(net, row.to_bus, line, "l", row.in_service, "LBS", name=f"B{line}")
    net.line["in_service"] = True
    pp.to_json(net, str(folder / "net.json"))
    saved(read_pandapower(folder / "net.json"), folder / "out", True, kw_per_customer=3)
    return net, folder / "out"


def carried_out(feeder, line, lowest_voltage_pu):
    net, settings = deepcopy(feeder[0]), {"planning": {"lowest_voltage_pu": lowest_voltage_pu}}
    network = read_network(feeder[1], ServiceSettings(**settings))
    advice = advice_of(monitor_after(network, [outage(0, f"L{line}")], 0))
    for step in advice["steps"]:
        net.switch.loc[net.switch.name == step["device"], "closed"] = step["action"] == "close"
    pp.runpp(net, numba=False)
    assert not net.res_line.i_ka[line] > 0
    assert net.res_line.loading_percent.max() < 100
    solved_pu = net.res_bus.vm_pu.min()
    assert advice["steps"][-1]["lowest_voltage_pu"] == pytest.approx(solved_pu, abs=1e-5)
    return advice, solved_pu


def test_a_transfer_that_fits_the_ratings_is_cut_down_for_its_voltage(feeder):
    whole, whole_pu = carried_out(feeder, 3, 0.7)
    assert whole["customers_off_after"] == 0
    assert whole_pu < 0.9
    part, part_pu = carried_out(feeder, 3, 0.9)
    assert part_pu >= 0.9
    assert any("power flow refused" in warning for warning in part["warnings"])


def test_little_is_shed_that_the_voltage_would_allow(feeder):
    """A search of all radial states brings back 90 of these 150 customers."""
    advice, solved_pu = carried_out(feeder, 11, 0.92)
    assert solved_pu >= 0.92
    assert advice["customers_off_after"] <= 70


def test_a_small_transfer_passes(feeder):
    advice, solved_pu = carried_out(feeder, 15, 0.9)
    assert (advice["customers_off_after"], solved_pu >= 0.9) == (0, True)
