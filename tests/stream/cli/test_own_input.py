"""No command overwrites its own input."""

import gzip
import shutil

import pytest
from typer.testing import CliRunner

from riskcore.errors import InputError
from stream.cli import app
from tests.support.processes import ROOT, run_gridrisk


def run(command):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("init net")
    (tmp_path / "events.csv").write_text("time,zone,gust_ms\n2025-07-15T14:00:00Z,default,30\n")
    (tmp_path / "mapping.toml").write_text("")
    (tmp_path / "own.toml").write_text('timezone = "UTC"\n')
    (tmp_path / "soft.html").symlink_to("net/loads.csv")
    (tmp_path / "hard.csv").hardlink_to("net/devices.csv")
    shutil.copytree(ROOT / "riskcore" / "examples", tmp_path / "examples")
    return tmp_path


@pytest.mark.parametrize(
    "command",
    [
        "plan indices net --out net/devices.csv",
        "plan indices net --out net/../net/loads.csv",
        "plan indices net --out hard.csv",
        "plan indices net --report soft.html",
        "plan coefficients net --save-inputs net/sources.csv",
        "outlook net events.csv --out events.csv",
        "replay net net/events.jsonl --openmetrics net/events.jsonl",
        "replay net events.csv --mapping mapping.toml --openmetrics mapping.toml",
        "calibrate net events.csv --config own.toml --out own.toml",
        "calibrate net events.csv --out net/settings.toml",
        "import pandapower net/loads.csv --out net --force",
    ],
)
def test_it_is_refused_and_nothing_changes(folder, command):
    before = contents(folder)
    with pytest.raises(InputError, match="would overwrite it"):
        run(command)
    assert contents(folder) == before


def test_a_file_that_a_study_includes_is_an_input(folder):
    study = folder / "examples" / "composite" / "rts24.toml"
    outages = next(p for p in study.parent.rglob("*outages*.csv") if p.name in study.read_text())
    with pytest.raises(InputError, match="would overwrite it"):
        run(f"plan composite {study} --out {outages}")


def test_standard_input_is_an_input(folder):
    with (folder / "events.csv").open() as file:
        done = run_gridrisk("outlook", "net", "-", "--out", "events.csv", stdin=file)
    assert done.returncode == 2
    assert "would overwrite it" in done.stderr


def test_an_earlier_output_is_replaced(folder):
    (folder / "net" / "indices.csv").write_text("old")
    run("plan indices net --out net/indices.csv")
    assert "outage_h" in (folder / "net" / "indices.csv").read_text(encoding="utf-8")


def test_a_fit_may_replace_the_fit_that_it_starts_from(folder):
    command = "calibrate net net/events.jsonl --since 2025-01-01 --until 2025-08-01 --out fit.toml"
    run(command)
    run(f"{command} --config fit.toml")
    with (folder / "fit.toml").open("a") as file:
        file.write("[server]\nport = 1\n")
    with pytest.raises(InputError, match="would overwrite it"):
        run(f"{command} --config fit.toml")


@pytest.mark.parametrize("name", ["loads.csv", "Loads.xlsx", "generators.csv"])
def test_an_output_cannot_become_a_table_of_the_network(folder, name):
    loads = folder / "net" / "loads.csv"
    loads.with_suffix(".csv.gz").write_bytes(gzip.compress(loads.read_bytes()))
    loads.unlink()
    before = contents(folder)
    with pytest.raises(InputError, match="would take this file for a table"):
        run(f"plan indices net --out net/{name}")
    assert contents(folder) == before
    run(f"plan indices net --out {name}")
    run("plan indices net --out net/indices.csv")
    run(f"plan indices rbts-bus2 --out net/{name}")
