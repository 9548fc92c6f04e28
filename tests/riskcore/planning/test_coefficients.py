"""The coefficient method against hand calculations and exact indices of uniform feeders."""

import random

import pytest

from riskcore import InputError, Settings, build_network, read_network
from riskcore.planning import apply_coefficients, compute_indices
from riskcore.planning.coefficients.columns import FEEDER_COLUMNS, PROJECT_COLUMNS
from tests.support.processes import ROOT

PAGE = (ROOT / "docs" / "coefficients.md").read_text(encoding="utf-8")
FEEDER = {"id": "A", "customers": 100, "sections": 4, "overhead_km": 10, "cable_km": 5}
FEEDER |= {"transferable_share": 0.6, "dual_supply_share": 0.1, "automated_share": 0.5}
FEEDER |= {"branch_share": 0.2, "locating_h": 2, "overhead_repair_h": 4, "cable_repair_h": 5}
FEEDER |= {"overhead_planned_per_100km": 8, "cable_planned_per_100km": 4, "planned_h": 3}
FEEDER |= {"switch_planned_per_100": 1, "transformer_planned_per_100": 2}
FEEDER |= {"overhead_worn_share": 0.4, "investment": 50, "average_kw": 200}
# Term: base time, R, Q. Here u = 0.625; c = 0.25 overhead and 0.2 cable; kf = 1.2; kg = 0.05.
BY_HAND = {
    "overhead_fault": (4, 0.9 * (0.6 * 0.5 + 0.4 * 0.875), 1.5),
    "cable_fault": (5, 0.9 * (0.6 * (0.2125 + 1.2 * 0.45) + 0.4 * (0.7125 + 1.2 * 0.825)), 0.1),
    "transformer_fault": (5.5, 1, 0.05),
    "overhead_planned": (3, 0.9 * (0.6 * 0.25 + 0.4 * 0.625), 0.8),
    "cable_planned": (3, 0.9 * (0.6 * (0.0125 + 0.3) + 0.4 * (0.625 + 0.15 * 7)), 0.2),
    "transformer_planned": (3, 1, 0.02),
}
HOURS = {term: t * r * q for term, (t, r, q) in BY_HAND.items()}
PLANNED_H = sum(hours for term, hours in HOURS.items() if "planned" in term)


def test_the_six_terms_by_hand():
    study = apply_coefficients([FEEDER])
    assert [row["term"] for row in study["terms"]] == list(BY_HAND)
    for row in study["terms"]:
        found = row["base_h"], row["network_coefficient"], row["equipment_coefficient"]
        assert found == pytest.approx(BY_HAND[row["term"]])
    assert study["system"]["saidi_h"] == pytest.approx(sum(HOURS.values()))
    assert study["system"]["planned_saidi_h"] == pytest.approx(PLANNED_H)
    assert study["system"]["ens_kwh"] == pytest.approx(200 * sum(HOURS.values()))


def test_switches_count_on_a_cable_that_never_fails():
    row = apply_coefficients([FEEDER | {"cable_faults_per_100km": 0}])["terms"][1]
    assert row["network_coefficient"] is None
    assert row["saidi_h"] == pytest.approx(5 * 0.12 * 0.9 * (0.6 * 0.45 + 0.4 * 0.825))


def test_gains_by_hand_in_order_of_year():
    projects = [
        {"id": "renew", "feeder": "A", "year": 2031, "overhead_worn_share": 0.1, "cost": 10},
        {"id": "tie", "feeder": "A", "year": 2030, "transferable_share": 1},
        {"id": "spend", "feeder": "*", "year": 2029, "investment": 75},
    ]
    other = {"id": "B", "customers": 300, "sections": 1, "cable_km": 0}
    study = apply_coefficients([FEEDER, other], projects=projects)
    spend, tie, renew = study["projects"]
    assert spend["customer_hours_saved"] == pytest.approx(-50 * PLANNED_H)
    assert tie["overhead_fault_gain_h"] == pytest.approx(HOURS["overhead_fault"] * (1 - 0.5 / 0.65))
    assert renew["gain_h"] == pytest.approx(4 * 0.9 * 0.5 * 1.5 * 0.75)
    assert renew["system_gain_h"] == pytest.approx(renew["gain_h"] / 4)
    assert renew["saved_per_cost"] == pytest.approx(renew["gain_h"] * 10)
    assert renew["customer_hours_saved_alone"] == pytest.approx(75 * HOURS["overhead_fault"])
    assert [row["year"] for row in study["years"]] == ["present", "2029", "2030", "2031"]


def test_rates_scale_from_their_last_stated_value():
    steps = [{"overhead_worn_share": 0}, {"overhead_worn_share": 0.2}]
    steps += [{"overhead_faults_per_100km": 30}, {"overhead_worn_share": 0.1}]
    projects = [{"id": n, "feeder": "A", "year": 2030 + n} | step for n, step in enumerate(steps)]
    study = apply_coefficients([FEEDER], projects=projects)
    found = [row["overhead_fault_h"] / HOURS["overhead_fault"] for row in study["years"]]
    assert found == pytest.approx([1, 0, 0.5, 2, 1])
    assert "never fail" in study.warnings[0]


@pytest.mark.parametrize("seed", range(5))
def test_gains_add_up_to_the_changed_table(seed):
    draw = random.Random(seed)
    feeders = {name: FEEDER | {"id": name, "customers": draw.randint(1, 900)} for name in "ABC"}
    changed, projects = dict(feeders), []
    for number in range(12):
        name, column = draw.choice("ABC"), draw.choice(["sections", "cable_km", "customers"])
        change = {column: draw.randint(1, 9)}
        projects.append({"id": number // 2, "feeder": name} | change)
        changed[name] = changed[name] | change
    study = apply_coefficients(feeders.values(), projects=projects)
    after_h = apply_coefficients(changed.values())["system"]["saidi_h"]
    assert study["years"][-1]["saidi_h"] == pytest.approx(after_h)
    gains_h = sum(row["system_gain_h"] for row in study["projects"])
    assert gains_h == pytest.approx(study["system"]["saidi_h"] - after_h)


def test_totals_by_supply_unit_grid_and_county():
    places = [("X", "G", 100, 2), ("X", "G", 300, 6), ("X", "H", 400, 10), ("Y", "G", 200, 20)]
    common = {"sections": 1, "cable_km": 0, "supply_unit": "U", "transformer_repair_h": 100}
    study = apply_coefficients(
        common | {"id": f, "county": c, "grid": g, "customers": n, "transformer_faults_per_100": f}
        for c, g, n, f in places
    )
    expected = {"supply_units": [5, 10, 20], "grids": [5, 10, 20], "counties": [7.5, 20]}
    for level, hours in expected.items():
        assert [row["saidi_h"] for row in study[level]] == pytest.approx(hours)
    assert (study["system"]["saidi_h"], study["system"]["ens_kwh"]) == (pytest.approx(10), None)


def uniform(kind, n, tie_kw, automated=False, seed=0):
    """n sections of 1 km and 40 customers; a cable's ring units have four 100 m branches."""
    devices, loads = [], []

    def add(kind, node, **more):
        name = f"D{len(devices):03}"
        devices.append({"id": name, "kind": kind, "from_node": node, "to_node": name} | more)
        return name

    def switch(node, **more):
        return add("switch", node, automated=automated, **more)

    node = add("breaker", "bus", failure_rate=0, automated=automated)
    for section in range(n):
        node = add(kind, node, length_km=1)
        node = switch(node) if kind == "cable" else node
        for _ in range(4):
            end = add(kind, switch(node), length_km=0.1) if kind == "cable" else node
            end = add("transformer", add("fuse", end, failure_rate=0))
            loads.append({"id": end, "node": end, "customers": 10, "average_kw": 25})
        if kind == "cable" or section < n - 1:
            node = switch(node)
    if tie_kw != 0:
        switch(node, to_node="bus", normally_open=True, transfer_kw=tie_kw)
    random.Random(seed).shuffle(devices)
    settings = Settings(
        restoration={"isolation_h": 1, "transfer_h": 1},
        classes={"switch": {"failure_rate": 0.005 * (kind == "cable"), "repair_h": 8}},
    )
    return build_network(devices, loads, [{"id": "S", "node": "bus"}], settings=settings)


@pytest.mark.parametrize("kind", ["overhead", "cable"])
@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("tied", [0, 1])
def test_it_equals_the_exact_indices_of_a_uniform_feeder(kind, n, tied):
    row = {"id": "A", "customers": 40 * n, "sections": n, "transferable_share": tied}
    row |= {"overhead_repair_h": 6, "cable_repair_h": 7, "average_kw": 100 * n}
    row |= {"cable_km": 1.4 * n, "branch_share": 2 / 7} if kind == "cable" else {"overhead_km": n}
    exact = compute_indices(uniform(kind, n, None if tied else 0))["system"]
    found = apply_coefficients([row])["system"]
    assert (found["saidi_h"], found["ens_kwh"]) == pytest.approx(
        (exact["saidi_h"], exact["ens_kwh"])
    )


@pytest.mark.parametrize(
    ("kind", "tie_kw", "expected"),
    [
        ("overhead", 0, {"overhead_km": 4, "transferable_share": 0, "overhead_repair_h": 6}),
        ("overhead", None, {"transferable_share": 1, "overhead_faults_per_100km": 15}),
        # Faults cut off 3, 2 and 1 sections, and the tie takes one each time.
        ("overhead", 150, {"transferable_share": 0.5}),
        ("cable", None, {"cable_km": 5.6, "branch_share": 2 / 7, "switches": 24}),
    ],
)
def test_inputs_derived_from_a_network(kind, tie_kw, expected):
    for seed in range(2):
        study = apply_coefficients(uniform(kind, 4, tie_kw, seed=seed))
        wanted = expected | {"sections": 4, "customers": 160, "automated_share": 0}
        assert {name: study["derived_inputs"][0][name] for name in wanted} == pytest.approx(wanted)
        assert study["system"]["saidi_h"] == pytest.approx(study["system"]["exact_saidi_h"])


def test_automation_and_age_are_derived():
    study = apply_coefficients(uniform("overhead", 4, None, automated=True))
    assert study["derived_inputs"][0]["automated_share"] == 1
    # The faulted quarter of the customers no longer waits for locating either.
    assert study["system"]["exact_saidi_h"] - study["system"]["saidi_h"] == pytest.approx(0.6 / 4)
    demo = read_network("demo")
    rows = apply_coefficients(demo, date="2080-01-01")["derived_inputs"]
    assert {row["transformer_worn_share"] for row in rows} == {1}


def test_the_manual_has_every_column_and_the_measured_errors():
    names = {column.name for column in (*FEEDER_COLUMNS, *PROJECT_COLUMNS)}
    assert [name for name in names if f"`{name}`" not in PAGE] == []
    for name in ("rbts-bus2", "rbts-bus5", "rbts-bus6", "demo"):
        study = apply_coefficients(read_network(name), date="2030-01-01")
        system, *feeders = (
            row["saidi_h"] / row["exact_saidi_h"] - 1
            for row in (study["system"], *study["feeders"])
        )
        assert f"| `{name}` | {system:+.0%} | {min(feeders):+.0%} to {max(feeders):+.0%} |" in PAGE
        assert "from exact_saidi_h" in study.warnings[-1]


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"id": "A"}, "id"),
        ({"transferable_share": 80}, "transferable_share"),
        ({"sections": 0}, "sections"),
        ({"planned_h": None}, "planned_h"),
        ({"overhead_km": None, "cable_km": None}, "overhead_km"),
        ({"overhead_km": 1e6}, ""),
    ],
)
def test_a_bad_feeder_names_its_row_and_column(change, field):
    with pytest.raises(InputError) as caught:
        apply_coefficients([FEEDER, FEEDER | {"id": "B"} | change])
    assert [(problem.row, problem.field) for problem in caught.value.problems] == [(2, field)]


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"feeder": "Z"}, "feeder"),
        ({"sections": None, "section": 5}, ""),
        ({"year": None}, "year"),
        ({"id": "P", "year": 2031}, "year"),
        ({"cable_worn_share": 0.1}, "cable_worn_share"),
        ({"feeder": "B", "cable_planned_per_100km": 1}, "planned_h"),
        ({"overhead_km": 1e6}, ""),
    ],
)
def test_a_bad_project_names_its_row_and_column(change, field):
    project = {"id": "P", "feeder": "A", "year": 2030, "sections": 5}
    feeders = [FEEDER, {"id": "B", "customers": 1, "sections": 1, "cable_km": 1}]
    with pytest.raises(InputError) as caught:
        apply_coefficients(feeders, projects=[project, project | {"id": "Q"} | change])
    assert [(problem.row, problem.field) for problem in caught.value.problems] == [(2, field)]
