import csv
import json
import os
import subprocess
import sys
from importlib.metadata import version

import pytest

from stream.cli import main


@pytest.fixture
def run(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gridrisk", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def test_version(run):
    assert run("--version") == (0, f"gridrisk {version('gridrisk')}\n", "")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "stream", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "pydantic", "faust", "aiohttp", "aiokafka"}


def test_check_counts(run, two_feeders):
    code, out, err = run("check", two_feeders, "--format", "json")
    assert (code, err) == (0, "")
    assert json.loads(out) == {
        "devices": 21,
        "loads": 5,
        "customers": 458,
        "feeders": 2,
        "warnings": [],
    }


def test_warnings_are_fatal_only_if_strict(run, tmp_path):
    (tmp_path / "devices.csv").write_text("id,kind,from_node,to_node,colour\nB,breaker,a,b,red")
    (tmp_path / "loads.csv").write_text("id,node,customers,average_kw\nP,b,1,1")
    (tmp_path / "sources.csv").write_text("id,node\nS,a")
    code, out, err = run("check", tmp_path, "--format", "json")
    assert (code, err) == (0, f"warning: {json.loads(out)['warnings'][0]}\n")
    assert run("check", tmp_path, "--strict") == (2, "", err.removeprefix("warning: "))


def test_faults_in_flags_and_tables_come_together(run, tmp_path):
    code, out, err = run("serve", tmp_path, "--port", 70000)
    assert (code, out) == (2, "")
    assert "command line, server.port" in err
    assert "devices.csv: The file is missing" in err


@pytest.mark.parametrize(("model", "other"), [("hazard", "published"), ("published", "hazard")])
def test_impact_follows_the_flag_over_the_variable(run, two_feeders, monkeypatch, model, other):
    monkeypatch.setenv("GRIDRISK_MODEL", other)
    _, out, _ = run("impact", two_feeders, "--model", model, "--format", "json")
    reference = csv.DictReader((two_feeders / "expected" / "impact.csv").read_text().splitlines())
    expected = {row["device"]: float(row["impact"]) for row in reference if row["model"] == model}
    assert {row["device"]: row["impact"] for row in json.loads(out)} == pytest.approx(
        expected, abs=1e-6
    )


def test_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "stream", "--version"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


def test_interrupt_is_quiet(run, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("riskcore.network.reader.locate", interrupted)
    code, _, err = run("check", "demo")
    assert (code, err.strip()) == (130, "")
