"""`promtool test rules` on rule_cases.yml, and on the banner that shares the rules' queries."""

import re
from pathlib import Path

import pytest
import yaml

from tests.support.grafana import dashboards, interpolate, panel
from tests.support.processes import ROOT
from tests.support.prometheus import tool, write_yaml

CASES = yaml.safe_load(Path(__file__).with_name("rule_cases.yml").read_text())


def rules(file):
    return [rule for group in yaml.safe_load(file.read_text())["groups"] for rule in group["rules"]]


def labelled(series, **labels):
    name, _, rest = series.partition("{")
    own = ",".join(
        f'{label}="{value}"' for label, value in labels.items() if f"{label}=" not in rest
    )
    return f"{name}{{{','.join(filter(None, [own, rest.rstrip('}')]))}}}"


def inputs(case):
    """Two healthy workers, then the case's changes."""
    values = {}
    for given in (CASES["healthy"], case.get("series", {})):
        for series, value in given.items():
            for instance in "ab":
                name = series if series.startswith("up") else f"gridrisk_{series}"
                name = labelled(name, job="gridrisk", instance=instance)
                labels = frozenset(re.findall(r'\w+="[^"]*"|^\w+', name))
                values[labels] = name, f"{value}x30" if isinstance(value, int | float) else value
    gone = re.compile(case.get("without", "^$"))
    return [{"series": s, "values": v} for s, v in values.values() if not gone.search(s)]


def check(built, folder, case, expr, samples):
    query = {"expr": expr, "eval_time": case.get("at", "20m"), "exp_samples": samples}
    test = {"interval": "1m", "input_series": inputs(case), "promql_expr_test": [query]}
    suite = {"rule_files": [str(file) for file in built.glob("*.yml")], "tests": [test]}
    tool("promtool", "test", "rules", write_yaml(folder / "test.yml", suite))


@pytest.mark.parametrize("name", CASES["cases"])
def test_exactly_these_alerts_fire_under_this_banner(built, tmp_path, name):
    case = CASES["cases"][name]
    banner = panel(dashboards()["overview"], "Data")
    states = banner["fieldConfig"]["defaults"]["mappings"][0]["options"]
    [code] = [
        int(code) for code, state in states.items() if state["text"].startswith(case["banner"])
    ]
    firing = [
        {
            "labels": labelled(f"{{{rest}}}", alertname=f"Gridrisk{alert}", job="gridrisk"),
            "value": 1,
        }
        for alert, rest in (line.split(" ", 1) for line in case["firing"])
    ]
    expr = 'sum without (alertstate) (ALERTS{alertstate="firing"}) or (%s)'
    expr %= interpolate(banner["targets"][0]["expr"], job="gridrisk")
    check(built, tmp_path, case, expr, [*firing, {"labels": "{}", "value": code}])


@pytest.mark.parametrize("record", CASES["recorded"])
def test_recording_rules_add_up_the_workers(built, tmp_path, record):
    sample = {"labels": labelled(record, job="gridrisk"), "value": CASES["recorded"][record]}
    check(built, tmp_path, {}, record.partition("{")[0], [sample])


def test_every_rule_has_a_case_and_every_alert_a_runbook_entry(built):
    alerts = rules(built / "gridrisk-alerts.yml")
    fired = [line for case in CASES["cases"].values() for line in case["firing"]]
    tested = {re.match(r'(\w+) severity="(\w+)"', line).groups() for line in fired}
    assert tested == {
        (r["alert"].removeprefix("Gridrisk"), r["labels"]["severity"]) for r in alerts
    }
    records = {rule["record"] for rule in rules(built / "gridrisk-rules.yml")}
    assert records == {record.partition("{")[0] for record in CASES["recorded"]}

    headings = re.findall(r"^### (\w+)$", (ROOT / "docs" / "runbook.md").read_text(), re.MULTILINE)
    links = {rule["annotations"]["runbook_url"] for rule in alerts}
    assert links == {f"docs/runbook.md#{heading.lower()}" for heading in headings}
