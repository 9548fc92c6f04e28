import json

import pytest
import rjsonnet
import yaml

from riskcore.errors import InputError
from stream.metrics.dashboards import build, declarations
from tests.support.processes import ROOT, run_gridrisk
from tests.support.prometheus import tool


def test_overrides_reach_the_rules_and_the_dashboards(tmp_path):
    job = 'north "1"'
    overrides = tmp_path / "ours.jsonnet"
    overrides.write_text(f"{{ job: '{job}', loadingStaleSeconds: 0, weatherStaleSeconds: 2 * 60 }}")
    done = run_gridrisk("dashboards", "--out", tmp_path, "--overrides", overrides)
    assert done.returncode == 0, done.stderr

    tool("promtool", "check", "rules", *tmp_path.glob("*.yml"))
    groups = yaml.safe_load((tmp_path / "gridrisk-alerts.yml").read_text())["groups"]
    rules = {rule["alert"]: rule["expr"] for group in groups for rule in group["rules"]}
    assert f"job={json.dumps(f'{job}-connect')}" in rules.pop("GridriskConnectDown")
    assert all(f"job={json.dumps(job)}" in expr for expr in rules.values())
    assert rules["GridriskFeedStale"].endswith('type="weather"}) > 120)')
    assert "loading" not in rules["GridriskFeedStale"] + rules["GridriskFeedSilent"]
    board = json.loads((tmp_path / "gridrisk-overview.json").read_text())
    assert board["templating"]["list"][1]["current"]["value"] == job


def test_plain_jsonnet_builds_the_same_dashboards(built):
    folder = ROOT / "dashboards"
    current = f"{declarations()}\n"
    assert (folder / "declared.json").read_text() == current, f"Write this in it:\n{current}"
    code = f"(import {json.dumps(str(folder / 'mixin.libsonnet'))}).grafanaDashboards"
    assert json.loads(rjsonnet.evaluate_snippet("ours", code)) == {
        file.name: json.loads(file.read_text()) for file in built.glob("*.json")
    }


def test_rules_for_feeds_that_are_not_expected_are_left_out(tmp_path):
    (tmp_path / "ours.json").write_text('{"loadingStaleSeconds": 0, "weatherStaleSeconds": 0}')
    alerts = build(tmp_path / "ours.json")["gridrisk-alerts.yml"]
    assert "GridriskFeedS" not in alerts
    (tmp_path / "alerts.yml").write_text(alerts)
    tool("promtool", "check", "rules", tmp_path / "alerts.yml")


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"{ lagMesages: 5 }", "lagMesages: No such setting. Use lagMessages"),
        (b"{ lagMessages: '5' }", "Give a whole number from 0"),
        (b"{ graphLines: 0 }", "Give a whole number from 1"),
        (b"{ holdSeconds: true }", "Give a whole number from 1"),
        (b"{ rejectedRatio: 5 }", "Give a number from 0 to 1"),
        (b"{ job: '' }", "Give some text"),
        (b"[1]", "It is not an object"),
        (b"{ job: ", "Give a Jsonnet or JSON object"),
        (b"\xff\xfe", "Give a Jsonnet or JSON object"),
        (b"", "Give a Jsonnet or JSON object"),
    ],
)
def test_bad_overrides_are_named(tmp_path, content, complaint):
    (tmp_path / "ours.jsonnet").write_bytes(content)
    with pytest.raises(InputError, match=f"ours.jsonnet.*{complaint}"):
        build(tmp_path / "ours.jsonnet")


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "taken").touch()
    done = run_gridrisk("dashboards", "--out", tmp_path / "taken")
    assert done.returncode == 2
    assert "taken: Cannot write it" in done.stderr
