"""plan estimate and plan coefficients, as a planner runs them."""

import json

import pytest

from tests.support.processes import run_gridrisk


def results_of(*args):
    done = run_gridrisk("plan", *args, "--format=json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_examples_run_by_name(tmp_path):
    estimate = results_of("estimate", "three-feeders", "--sections", "--out", tmp_path / "e.csv")
    assert [row["customers"] for row in estimate["feeders"]] == [4, 12, 5]
    assert (tmp_path / "e.csv").read_text("utf-8-sig").startswith("feeder,area,saifi")
    page = tmp_path / "c.html"
    county = results_of("coefficients", "county", "--projects=county-projects", "--report", page)
    assert [row["year"] for row in county["years"]] == ["present", "2027", "2028", "2030"]
    assert "Renew Ridge line" in page.read_text(encoding="utf-8")


def test_saved_inputs_give_the_networks_results(two_feeders, tmp_path):
    derived = results_of("coefficients", two_feeders, "--save-inputs", tmp_path / "feeders.csv")
    again = results_of("coefficients", tmp_path / "feeders.csv")
    assert again["terms"] == derived["terms"] != []


@pytest.mark.parametrize("command", ["estimate", "coefficients"])
def test_a_missing_column_lists_the_columns(command, tmp_path):
    (tmp_path / "feeders.csv").write_text("id,customers\nA,10\n")
    done = run_gridrisk("plan", command, tmp_path / "feeders.csv")
    assert done.returncode == 2
    assert "The required columns are id, customers" in done.stderr
