"""Suggested projects. Each gain is held to the indices of tables with the change made by hand."""

import copy
import csv
import random

import pytest

from riskcore import InputError, build_network, read_network
from riskcore.planning import compute_indices, suggest_projects
from riskcore.planning.suggest.tables import write_changed_network
from riskcore.settings import Settings
from tests.support.random_networks import deep_case, random_case

DAY = "2030-01-01"


def device(name, kind, a, b, **more):
    return {"id": name, "kind": kind, "from_node": a, "to_node": b, "failure_rate": 0} | more


def line(name, a, b, rate):
    return device(name, "overhead", a, b, length_km=1, failure_rate=rate, repair_h=5)


def tied_feeder(**tie):
    """bus -B- a -L1- b -S- c -L2- d -TIE- e -B2- bus, with 100 customers at b and 50 at d."""
    return build_network(
        devices=[
            device("B", "breaker", "bus", "a"),
            line("L1", "a", "b", 0.2),
            device("S", "switch", "b", "c"),
            line("L2", "c", "d", 0),
            device("TIE", "switch", "d", "e", normally_open=True, **tie),
            device("B2", "breaker", "bus", "e"),
        ],
        loads=[
            {"id": "P1", "node": "b", "customers": 100, "average_kw": 200},
            {"id": "P2", "node": "d", "customers": 50, "average_kw": 80.5},
        ],
        sources=[{"id": "SUB", "node": "bus"}],
        settings=Settings(classes={"switch": {"failure_rate": 0}}),
    )


def gains(study, table="projects"):
    return {
        (row["action"], row["device"], row["tie"] or row["node"]): row["customer_hours_saved"]
        for row in study[table]
    }


def test_a_switch_and_its_tie_are_offered_together_where_neither_gains_alone():
    assert gains(suggest_projects(tied_feeder())) == pytest.approx(
        {
            ("automate", "S", "TIE"): 0.2 * 50 * 1.5,
            ("add_switch", "L1", "b"): 0.2 * 100 * (5 - 1.5),
        }
    )


def test_a_tie_is_reinforced_to_its_feeders_load():
    (row,) = suggest_projects(tied_feeder(transfer_kw=10), steps=0)["projects"]
    assert (row["action"], row["device"], row["transfer_kw"]) == ("reinforce", "TIE", 281)
    assert row["customer_hours_saved"] == pytest.approx(0.2 * 50 * (5 - 1.5))
    assert row["ens_saved_kwh"] == pytest.approx(0.2 * 80.5 * (5 - 1.5))


def test_a_sequence_builds_on_its_own_steps():
    study = suggest_projects(tied_feeder())
    assert list(gains(study, "sequence").items()) == [
        (("add_switch", "L1", "b"), pytest.approx(70)),
        (("automate", "L1-switch", "TIE"), pytest.approx(0.2 * 150 * 1.5)),
    ]
    assert study["sequence"][-1]["saidi_after_h"] == pytest.approx(0)


def test_costs_change_the_order_and_leave_out_what_has_none():
    costs = [
        {"action": "automate", "cost": 2},
        {"action": "automate", "cost": 1, "device": "TIE"},
        {"action": "add_switch", "cost": 35},
    ]
    rows = suggest_projects(tied_feeder(), costs=costs)["projects"]
    assert [(row["device"], row["cost"], row["customer_hours_per_cost"]) for row in rows] == [
        ("S", 3, pytest.approx(5)),
        ("L1", 35, pytest.approx(2)),
    ]
    assert list(gains(suggest_projects(tied_feeder(), costs=costs[2:]))) == [
        ("add_switch", "L1", "b")
    ]


def test_bad_costs_name_their_row_and_column():
    costs = [
        {"action": "automate", "cost": 0},
        {"action": "paint", "cost": 1},
        {"action": "reinforce", "cost": 1, "device": "nowhere"},
        {"action": "automate", "cost": 1},
    ]
    with pytest.raises(InputError) as raised:
        suggest_projects(tied_feeder(), costs=costs)
    places = sorted((problem.row, problem.field) for problem in raised.value.problems)
    assert places == [(1, "cost"), (2, "action"), (3, "device"), (4, "action")]


@pytest.mark.parametrize("options", [{"top": -1}, {"steps": 101}, {"costs": []}, {"date": "x"}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        suggest_projects(tied_feeder(), **options)


def made(devices, project):
    """The change, as docs/projects.md words it."""
    rows = {row["id"]: row for row in copy.deepcopy(devices)}
    row = rows[project["device"]]
    if project["action"] == "automate":
        row["automated"] = rows.get(project["tie"], {})["automated"] = True
    elif project["action"] == "reinforce":
        row["transfer_kw"] = project["transfer_kw"]
    else:
        name, node = project["new_switch"], project["node"]
        row[next(end for end in ("from_node", "to_node") if row[end] == node)] = name
        rows[name] = {"id": name, "kind": "switch", "from_node": node, "to_node": name}
    return list(rows.values())


def joined_case(seed):
    """Three random networks with ties between them, so that most projects are local."""
    rng, cases = random.Random(seed), [random_case(seed * 3 + n) for n in range(3)]
    for number, case in enumerate(cases):
        for row in (*case.devices, *case.loads, *case.sources):
            for key in {"id", "node", "from_node", "to_node"} & set(row):
                row[key] += f".{number}"
        if number:
            cases[0].devices.extend(case.devices)
            cases[0].loads.extend(case.loads)
            cases[0].sources.extend(case.sources)
    for number in range(4):
        ends = [row["to_node"] for row in rng.sample(cases[0].devices, 2)]
        limit = rng.choice([None, 0.5, 2])
        cases[0].devices.append(
            device(f"t{number}", "switch", *ends, normally_open=True, transfer_kw=limit)
        )
    return cases[0]


def check_gains(case, fuse_chance):
    """Returns how many projects were checked."""
    planning = {"fuse_clearing_probability": fuse_chance}
    settings = Settings(restoration=case.restoration, planning=planning)

    def network(devices):
        return build_network(devices, case.loads, case.sources, settings=settings)

    def check(devices, before, project):
        devices = made(devices, project)
        after = compute_indices(network(devices), date=DAY)["system"]
        stated = [project[key] for key in ("saidi_saved_h", "saifi_saved", "ens_saved_kwh")]
        found = [before[key] - after[key] for key in ("saidi_h", "saifi", "ens_kwh")]
        assert stated == pytest.approx(found, rel=1e-8, abs=1e-9), project
        return devices, after

    study = suggest_projects(network(case.devices), date=DAY, top=0, steps=3, candidates=0)
    devices, system = case.devices, compute_indices(network(case.devices), date=DAY)["system"]
    assert study["system"]["saidi_h"] == pytest.approx(system["saidi_h"])
    for project in study["projects"]:
        check(devices, system, project)
    for project in study["sequence"]:
        devices, system = check(devices, system, project)
        assert project["saidi_after_h"] == pytest.approx(system["saidi_h"], abs=1e-9)
    return len(study["projects"])


@pytest.mark.parametrize(("make", "count"), [(random_case, 16), (deep_case, 2), (joined_case, 3)])
def test_each_gain_is_that_of_changing_the_tables(make, count):
    assert sum(check_gains(make(seed), [1, 0.7][seed % 2]) for seed in range(count)) > count


def test_screening_keeps_the_best_project_and_says_that_it_screened():
    network = read_network("rbts-bus2")
    whole, screened = (suggest_projects(network, steps=0, candidates=n) for n in (0, 3))
    assert screened["projects"][0] == whole["projects"][0]
    assert screened["system"]["evaluated_projects"] < whole["system"]["evaluated_projects"]
    assert "may have been missed" in screened.warnings[0]
    assert whole.warnings == []


def test_the_written_network_has_the_sequences_saidi_and_keeps_other_cells(two_feeders, tmp_path):
    prices = {"automate": 10, "add_switch": 10, "reinforce": 0.01}
    costs = [{"action": action, "cost": cost} for action, cost in prices.items()]
    study = suggest_projects(read_network(two_feeders), date=DAY, costs=costs, steps=6)
    assert {row["action"] for row in study["sequence"]} == {"automate", "add_switch", "reinforce"}
    write_changed_network(two_feeders, study["sequence"], tmp_path)
    system = compute_indices(read_network(tmp_path), date=DAY)["system"]
    assert system["saidi_h"] == pytest.approx(study["sequence"][-1]["saidi_after_h"])
    with (tmp_path / "devices.csv").open() as file:
        assert next(csv.DictReader(file))["commissioned"] == "2021-03-01"
    with pytest.raises(InputError, match="already exists"):
        write_changed_network(two_feeders, [], tmp_path)
