"""Two versions of a feeder whose figures are worked by hand."""

import json

import pytest

from riskcore import build_network
from riskcore.planning import compare_networks
from riskcore.settings import Settings


def version(middle="link", settings=None, backwards=False, **middle_cells):
    """bus -B- a -L1- b -M- c -L2- d, with 100 customers at b and 50 at d."""
    line = {"kind": "overhead", "length_km": 1, "repair_h": 5}
    devices = [
        {"id": "B", "kind": "breaker", "from_node": "bus", "to_node": "a", "failure_rate": 0},
        {"id": "L1", "from_node": "a", "to_node": "b", "failure_rate": 0.2} | line,
        {"id": "M", "kind": middle, "from_node": "b", "to_node": "c"} | middle_cells,
        {"id": "L2", "from_node": "c", "to_node": "d", "failure_rate": 0.1} | line,
    ]
    loads = [
        {"id": "P1", "node": "b", "customers": 100, "average_kw": 200},
        {"id": "P2", "node": "d", "customers": 50, "average_kw": 80},
    ]
    order = -1 if backwards else 1
    sources = [{"id": "SUB", "node": "bus"}]
    return build_network(devices[::order], loads[::order], sources, settings=settings)


def test_a_new_switch_spares_the_upper_load_the_lower_lines_repairs():
    study = compare_networks(version(), version("switch", failure_rate=0))
    saved_h = 0.1 * (5 - 1)
    assert study["system"]["before"]["saidi_h"] == pytest.approx(0.3 * 5)
    assert study["system"]["change"]["saidi_h"] == pytest.approx(-saved_h * 100 / 150)
    assert study["system"]["change"]["saifi"] == 0
    assert study["feeders"][0]["customer_hours_change"] == pytest.approx(-saved_h * 100)
    (load,) = study["loads"]
    assert (load["load"], load["ens_kwh_change"]) == ("P1", pytest.approx(-saved_h * 200))
    assert [list(edit.values()) for edit in study["edits"]] == [
        ["devices", "M", "changed", "kind", "link", "switch"],
        ["devices", "M", "changed", "failure_rate", None, 0.0],
    ]
    assert study.warnings == []


def test_the_order_of_rows_is_no_change():
    study = compare_networks(version(), version(backwards=True))
    assert (study["loads"], study["edits"]) == ([], [])
    assert not any(study["system"]["change"].values())


def test_cutting_a_load_off_does_not_pass_for_a_gain():
    study = compare_networks(version("switch"), version("switch", normally_open=True))
    assert "looks like a gain: P2" in study.warnings[0]
    assert "150 and 100 customers" in study.warnings[1]
    assert {row["load"]: row["outage_h_after"] for row in study["loads"]}["P2"] is None
    json.dumps(study.results, allow_nan=False)


def test_other_settings_and_unbuilt_devices_are_pointed_out():
    after = version("switch", Settings(restoration={"isolation_h": 2}), commissioned="2031-05-01")
    study = compare_networks(version("switch"), after, date="2030-01-01")
    assert [(edit["field"], edit["before"], edit["after"]) for edit in study["edits"]] == [
        ("commissioned", None, "2031-05-01"),
        ("restoration.isolation_h", 1, 2),
    ]
    assert "restoration.isolation_h" in study.warnings[0]
    assert "useful-life rate: M" in study.warnings[1]
