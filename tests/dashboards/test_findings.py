"""A finding reaches the banner, the table and a person, through a real Prometheus."""

import json
import re
import time

import pytest

from stream.engine.findings import SEVERITIES
from tests.dashboards.test_live import shipped, targets
from tests.support.browser import Served
from tests.support.grafana import View, dashboards, panel
from tests.support.monitors import NOON_S, encoded, feed, loading, service_of, switching, weather
from tests.support.processes import ROOT, run_gridrisk, wait_until
from tests.support.prometheus import running_alertmanager, running_prometheus, webhook
from tests.support.workers import Api, eventually


def column(board, title, name):
    overrides = panel(dashboards()[board], title)["fieldConfig"]["overrides"]
    [found] = [each for each in overrides if each["matcher"]["options"] == name]
    return {setting["id"]: setting["value"] for setting in found["properties"]}


def test_the_manual_lists_every_code_with_its_severity():
    text = (ROOT / "docs" / "findings.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| (\w+) \| \S.* \| \S.* \| \S.* \|$", text, re.MULTILINE)
    assert sorted(rows) == sorted(SEVERITIES.items())


def test_the_table_explains_every_code():
    [words] = column("service", "Findings", "meaning")["mappings"]
    assert words["options"].keys() == {"none", *SEVERITIES}


@pytest.mark.parametrize("query", "ABCD")
def test_an_empty_weather_cell_says_unknown(query):
    empty = column("weather", "Weather zones", f"Value #{query}")["mappings"][-1]["options"]
    assert (empty["match"], empty["result"]["text"]) == ("null", "UNKNOWN")


def test_one_rejected_switching_event_turns_the_banner_and_is_sent(tmp_path):
    (tmp_path / "quick.json").write_text(json.dumps({"criticalForSeconds": 0}))
    done = run_gridrisk(
        "dashboards", "--out", tmp_path / "built", "--overrides", tmp_path / "quick.json"
    )
    assert done.returncode == 0, done.stderr
    service, start_s = service_of(server={"clock": "wall", "port": 0}), time.time()
    now = start_s - NOON_S - 5
    calm = [weather(now, zone, wind_ms=2, rain_mm_h=0, lightning=0) for zone in ("north", "south")]
    feed(service, *calm, *(loading(now, "T11", 0.5) for _ in range(500)))
    routing, config = shipped("alertmanager"), shipped("prometheus")
    routing["route"] |= {"group_wait": "1s", "group_interval": "1s"}
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(tmp_path / "built" / "*.yml")]

    with Served(service) as served, webhook() as (url, notifications):
        for receiver in routing["receivers"]:
            receiver["webhook_configs"] = [{"url": url}]
        config["scrape_configs"][0]["static_configs"] = targets(Api(int(served.url.split(":")[2])))
        with running_alertmanager(tmp_path, routing) as alertmanager:
            config["alerting"]["alertmanagers"][0]["static_configs"] = targets(alertmanager)
            with running_prometheus(tmp_path, config) as prometheus:

                def shows(banner, warnings):
                    served.do(feed)
                    view = View(prometheus, dashboards()["service"], start_s, time.time(), 1)
                    assert view.stat("Data").startswith(banner)
                    rows = [row for row in view.table("Findings") if row["Severity"] == 3]
                    assert {row["Code"]: row["Count"] for row in rows} == warnings

                def sent():
                    return {
                        each["receiver"]: alert["annotations"]["runbook_url"]
                        for each in notifications
                        for alert in each["alerts"]
                        if alert["labels"].get("code") == "rejected_switching"
                    }

                eventually(lambda: shows("Live and complete", {}))
                served.do(lambda service: service.ingest(encoded([switching(now, "B 1", "open")])))
                eventually(lambda: shows("RISK MAY BE WRONG", {"rejected_switching": 1}))
                wait_until(lambda: len(sent()) == 2, 120, "both receivers to be told")
    link = "docs/runbook.md#gridriskfinding"
    assert sent() == {"control-room": link, "operations": link}
