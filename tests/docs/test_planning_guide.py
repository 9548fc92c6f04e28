"""The examples of the planning guide and of the page on projects, run as they are written."""

import json
import re
import shlex

import pytest
from typer.testing import CliRunner

from stream.cli import app
from tests.support.processes import ROOT


def run_page(name):
    """Each command's JSON by the command's name."""
    page, results = (ROOT / "docs" / name).read_text(), {}
    for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL):
        for line in block.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line)
            assert program == "gridrisk"
            done = CliRunner().invoke(app, [*arguments, "--format", "json"], catch_exceptions=False)
            assert done.exit_code == 0, (line, done.output)
            results[arguments[1]] = json.loads(done.stdout)
    return results


def test_the_guides_examples_run_and_compare_confirms_suggest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = run_page("planning.md")
    assert set(results) >= {"indices", "suggest", "compare", "estimate", "coefficients"}
    saved_h = [step["customer_hours_saved"] for step in results["suggest"]["sequence"]]
    assert len(saved_h) == 3
    assert results["compare"]["system"]["change"]["customer_hours"] == pytest.approx(-sum(saved_h))


def test_the_examples_on_projects_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    costs = re.search(r"```csv\n(.*?)```", (ROOT / "docs" / "projects.md").read_text(), re.DOTALL)
    (tmp_path / "costs.csv").write_text(costs[1])
    merits = [
        row["customer_hours_saved"] / row["cost"]
        for row in run_page("projects.md")["suggest"]["projects"]
    ]
    assert merits[0] == pytest.approx(max(merits))
    assert "<svg" in (tmp_path / "change.html").read_text()
