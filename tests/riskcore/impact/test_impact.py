"""From indicators to impact: TOPSIS under both models."""

import csv
from math import hypot

import pytest

import riskcore
from riskcore.network.builder import build_network
from riskcore.network.reader import read_network
from riskcore.settings import Settings

COLUMNS = ["lost_load_kw", "lost_energy_kwh", "customer_hours", "weighted_customers", "impact"]


def breakers(model, *loads, tie=False):
    """One breaker for each (kW, customers), with equal weights on the indicators."""
    devices = [
        {"id": f"B{n}", "kind": "breaker", "from_node": "bus", "to_node": f"n{n}"}
        for n in range(len(loads))
    ]
    if tie:
        ends = {"from_node": "n0", "to_node": "n1"}
        devices.append({"id": "T", "kind": "switch", "normally_open": True, **ends})
    return build_network(
        devices=devices,
        loads=[
            {"id": f"P{n}", "node": f"n{n}", "average_kw": kw, "customers": customers}
            for n, (kw, customers) in enumerate(loads)
        ],
        sources=[{"id": "S", "node": "bus"}],
        settings=Settings(model=model, impact={"judgements": [[1] * 4] * 4}),
    )


def impacts(rows):
    return {row["device"]: row["impact"] for row in rows}


@pytest.mark.parametrize("model", ["hazard", "published"])
def test_two_feeders(two_feeders, model):
    table = csv.DictReader((two_feeders / "expected/impact.csv").read_text().splitlines())
    expected = [row for row in table if row["model"] == model]
    expected.sort(key=lambda row: -float(row["impact"]))
    rows = riskcore.assess_impact(read_network(two_feeders, Settings(model=model)))
    assert [row["device"] for row in rows] == [row["device"] for row in expected]
    for row, wanted in zip(rows, expected, strict=True):
        assert [row[c] for c in COLUMNS] == pytest.approx([float(wanted[c]) for c in COLUMNS])


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        # Normalised, load is (3, 4) / 5 and customers are (12, 5) / 13; each fills two columns.
        (
            "hazard",
            {
                "B0": hypot(3 / 5, 12 / 13) / (hypot(3 / 5, 12 / 13) + 1 / 5),
                "B1": hypot(4 / 5, 5 / 13) / (hypot(4 / 5, 5 / 13) + 7 / 13),
            },
        ),
        ("published", {"B0": 35 / 48, "B1": 13 / 48}),
    ],
)
def test_closeness_by_hand(model, expected):
    rows = riskcore.assess_impact(breakers(model, (30, 12), (40, 5)))
    assert impacts(rows) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "loads", "expected"),
    [
        ("hazard", [(10, 0), (40, 0)], {"B0": 0.25, "B1": 1}),
        ("published", [(10, 0), (40, 0)], {"B0": 0, "B1": 1}),
        ("hazard", [(10, 1)], {"B0": 1}),
        ("published", [(10, 1)], {"B0": 0}),
        ("hazard", [(0, 0), (0, 0)], {"B0": 0, "B1": 0}),
    ],
)
def test_empty_columns_and_lone_devices(model, loads, expected):
    assert impacts(riskcore.assess_impact(breakers(model, *loads))) == pytest.approx(expected)


def test_switching_keeps_the_scale_and_clips_into_it():
    network = breakers("hazard", (30, 3), (40, 4), (10, 1), tie=True)
    rows = riskcore.score(network, "2025-01-01T00:00:00Z", switching={"B0": "open", "T": "closed"})
    # B1 now carries 70 kW, past the normal maximum of 40 kW, which still sets B2's share.
    assert impacts(rows)["B1"] == pytest.approx(1)
    assert impacts(rows)["B2"] == pytest.approx(0.25)
