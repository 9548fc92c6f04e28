"""The estimate against hand calculations and against feeders built out in full."""

import math
import random

import pytest

from riskcore import InputError, Settings
from riskcore.planning import compute_indices, estimate_feeders
from riskcore.planning.estimate.columns import FEEDER_COLUMNS
from tests.support.built_out import PAPER, build_out, errors, measured_lines, paper_feeders
from tests.support.processes import ROOT

PAGE = (ROOT / "docs" / "estimate.md").read_text(encoding="utf-8")
FEEDER = {"id": "A", "customers": 300, "transformers": 6, "installed_kva": 3000}
FEEDER |= {"length_km": 3, "trunk_km": 2, "rooms": 2, "branch_rooms": "1", "spare_kva": 500}


def test_the_published_sums_by_hand():
    """Room 1 and its branch serve 200 customers and room 2 serves 100."""
    room_rate = 2 * 0.005 + 2 * 0.09 + 2 * 0.05 * 0.05
    room_h = (2 * 0.005 * 6.5 + 2 * 0.09 * 4 + 2 * 0.05 * 0.05 * 5.5) / room_rate
    trunk = (
        0.03 * 300 * (5 / 6 * 8 + 1 / 6 * 1.5)
        + room_rate * (200 * room_h + 100 * (room_h / 2 + 1.5 / 2))
        + 0.03 * (200 * 1 + 100 * (8 / 2 + 1.5 / 2))
        + room_rate * (100 * room_h + 200 * 1)
    )
    branch, transformers = 0.03 * (100 * 8 + 200 * 1), 300 * 0.95 * 0.05 * 5.5
    saidi_h = (trunk + branch + transformers) / 300
    study = estimate_feeders([FEEDER], published=True, sections=True)
    found = study["feeders"][0]
    assert found["saifi"] == pytest.approx(2 * room_rate + 0.03 * 3 + 0.95 * 0.05)
    assert (found["saidi_h"], found["trunk_saidi_h"]) == pytest.approx((saidi_h, trunk / 300))
    assert found["ens_kwh"] == pytest.approx(saidi_h * 0.9 * 3000)
    assert found["asai"] == pytest.approx(1 - saidi_h / 8760, abs=1e-12)
    rooms = [row for row in study["sections"] if row["section"] == "room"]
    assert [row["transfer_rate"] for row in rooms] == [pytest.approx(0.5), None]
    assert rooms[0]["repair_h"] == pytest.approx(room_h)

    left_out = 0.008 * (5 / 6 * 10 + 1 / 6 * 1.5) + room_rate * (room_h / 3 + 2 / 3)
    assert estimate_feeders([FEEDER])["system"]["saidi_h"] == pytest.approx(saidi_h + left_out)


def test_spare_capacity_is_the_tie_feeders():
    tied = FEEDER | {"spare_kva": None, "rating_a": 100}
    study = estimate_feeders(
        [tied | {"tie_feeder": "B"}, tied | {"id": "B", "tie_feeder": "A", "rating_a": 200}]
    )
    spare_kva = math.sqrt(3) * 10 * 200 / (0.8 * 0.9) - 3000
    assert [row["transfer_rate"] for row in study["feeders"]] == pytest.approx(
        [spare_kva / 3000, 0]
    )
    assert "nothing to spare: A" in study.warnings[0]


def test_totals_weigh_feeders_by_customers():
    study = estimate_feeders([FEEDER, FEEDER | {"id": "B", "customers": 100, "kind": "overhead"}])
    a, b = study["feeders"]
    assert b["saifi"] - a["saifi"] == pytest.approx(3 * (0.22 - 0.03))
    assert study["system"]["saidi_h"] == pytest.approx(0.75 * a["saidi_h"] + 0.25 * b["saidi_h"])
    assert study["areas"][0]["aens_kwh"] == pytest.approx((a["ens_kwh"] + b["ens_kwh"]) / 400)


def test_the_papers_feeders_are_within_five_percent_of_exact():
    feeders = paper_feeders()
    assert estimate_feeders("three-feeders")["system"] == pytest.approx(
        estimate_feeders(feeders)["system"]
    )
    assert max(map(abs, errors(feeders)["System"])) < 5
    even = errors([row | {"customers": 1200 * row["customers"]} for row in feeders])
    assert max(abs(error) for found in even.values() for error in found) < 5


@pytest.mark.parametrize("seed", range(12))
def test_it_is_exact_where_its_assumptions_hold(seed):
    """No branch, fuses that clear, and a tie that takes whole rooms."""
    draw = random.Random(seed)
    rooms, km = draw.randint(1, 6), draw.uniform(1, 9)
    times = {"isolation_h": draw.choice([0.05, 1, 5]), "transfer_h": draw.choice([5, 7.5])}
    row = {"id": "A", "customers": 60 * rooms, "transformers": 2 * rooms, "rooms": rooms}
    row |= {"installed_kva": 1000 * rooms, "length_km": km, "trunk_km": km, "branches": 0}
    row |= {"spare_kva": 1000 * draw.randint(0, rooms), "kind": draw.choice(["cable", "overhead"])}
    if seed % 2:
        row |= {"tie_room": draw.randint(1, rooms), "spare_kva": 1e6}
    settings = Settings(classes=PAPER.classes, restoration=times)
    exact = compute_indices(build_out([row], settings))["system"]
    found = estimate_feeders([row | times | {"fuse_clearing_probability": 1}])["system"]
    assert found == pytest.approx({name: exact[name] for name in found})


def test_the_manual_has_every_column_and_the_measured_errors():
    assert [line for line in measured_lines() if line not in PAGE] == []
    assert [column.name for column in FEEDER_COLUMNS if f"`{column.name}`" not in PAGE] == []


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"id": "A"}, "id"),
        ({"customers": 1.5}, "customers"),
        ({"trunk_km": 4}, "trunk_km"),
        ({"trunk_km": None}, "trunk_km"),
        ({"branches": 0, "branch_rooms": None}, "branches"),
        ({"branches": 2}, "branch_rooms"),
        ({"branch_rooms": "3"}, "branch_rooms"),
        ({"branch_rooms": "-1"}, "branch_rooms"),
        ({"tie_room": 3}, "tie_room"),
        ({"tie_feeder": "B"}, "tie_feeder"),
        ({"tie_feeder": "C", "spare_kva": None}, "tie_feeder"),
        ({"tie_feeder": "A", "spare_kva": None}, "tie_feeder"),
        ({"fuse_clearing_probability": 95}, "fuse_clearing_probability"),
        ({"line_failure_rate": 1000}, ""),
    ],
)
def test_bad_input_names_its_row_and_column(change, field):
    with pytest.raises(InputError) as caught:
        estimate_feeders([FEEDER, FEEDER | {"id": "B"} | change])
    assert [(problem.row, problem.field) for problem in caught.value.problems] == [(2, field)]


def test_five_columns_suffice_and_guesses_are_announced():
    least = dict(list(FEEDER.items())[:5])
    study = estimate_feeders([least])
    assert study["system"]["saifi"] == pytest.approx(
        0.008 + 0.09 + 2 * (0.01 + 0.27 + 0.0075) + 0.0475
    )
    assert "One room is assumed" in study.warnings[0]
    with pytest.raises(InputError, match="required columns are id, customers, transformers"):
        estimate_feeders([{"id": "A"}])
    with pytest.raises(InputError, match="no feeder"):
        estimate_feeders([])
    with pytest.raises(InputError, match="over 1,000,000 rooms"):
        estimate_feeders([least | {"id": n, "rooms": 10_000} for n in range(101)])
