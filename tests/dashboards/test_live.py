"""Simulator, Kafka, two workers, Prometheus, Alertmanager and a webhook, on the shipped configs."""

import csv
import shutil
import time
from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest
import yaml

from tests.support.grafana import View, dashboards
from tests.support.processes import ROOT, run_gridrisk, wait_until
from tests.support.prometheus import running_alertmanager, running_prometheus, webhook
from tests.support.workers import LONG_SESSION, Cluster, eventually

AWKWARD = """ "a" 'b' \\d (.*|[x]) {1}, &#%+/é"""
QUICK_ALERTS = {"GRIDRISK_ALERTS__ON_DELAY_S": "0", "GRIDRISK_ALERTS__OVERLOAD_ON_DELAY_S": "0"}


def awkward_town(folder):
    """The demo network. Every device's name, and so every feeder's, needs escaping."""
    town = shutil.copytree(ROOT / "riskcore" / "examples" / "demo", folder / "town")
    with (town / "devices.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    with (town / "devices.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *([name + AWKWARD, *rest] for name, *rest in rows)])
    return town


def shipped(name):
    config = yaml.safe_load((ROOT / "config" / name / f"{name}.yml").read_text())
    del config.get("scrape_configs", [])[1:]  # only the workers run here
    return config


def targets(*servers):
    return [{"targets": [f"127.0.0.1:{server.port}" for server in servers]}]


@pytest.fixture(scope="module")
def stack(broker, built, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    town = awkward_town(folder)
    with ExitStack() as running:
        env = QUICK_ALERTS | LONG_SESSION
        cluster = running.enter_context(Cluster(broker, town, folder, env=env))
        workers = cluster.start(), cluster.start()

        url, notifications = running.enter_context(webhook())
        routing = shipped("alertmanager")
        routing["route"] |= {"group_wait": "1s", "group_interval": "1s"}
        for receiver in routing["receivers"]:
            receiver["webhook_configs"] = [{"url": url}]
        alertmanager = running.enter_context(running_alertmanager(folder, routing))

        config = shipped("prometheus")
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(built / "*.yml")]
        config["alerting"]["alertmanagers"][0]["static_configs"] = targets(alertmanager)
        config["scrape_configs"][0]["static_configs"] = targets(*workers)
        prometheus = running.enter_context(running_prometheus(folder, config))

        sharing = "count(gridrisk_network_risk and gridrisk_owned_partitions == 3) == 2"
        wait_until(lambda: prometheus.query(sharing), 180, "two workers to share the feeders")
        start_s = time.time()
        # Five hours of the script, which leaves the storm at its height.
        flags = *cluster.kafka_flags, "--speed", 3000, "--duration", 6
        done = run_gridrisk("storm", town, *flags)
        assert done.returncode == 0, done.stderr

        def view(name, **chosen):
            return View(prometheus, dashboards()[name], start_s, time.time(), 1, **chosen)

        def rows():
            found = [row for worker in workers for row in worker.rows()]
            return sorted(found, key=lambda row: -row["risk"])

        yield SimpleNamespace(view=view, rows=rows, workers=workers, notifications=notifications)


@pytest.mark.parametrize("name", ["overview", "feeder", "weather", "service"])
def test_every_query_returns_data(stack, name):
    def check():
        view = stack.view(name)
        assert view.empty_queries() == []
        assert view.stat("Data") == "Live and complete"

    eventually(check)


def test_the_overview_agrees_with_both_workers_apis(stack):
    def check():
        view, rows = stack.view("overview"), stack.rows()
        assert all(worker.rows() for worker in stack.workers)
        levels = [row["level"] for row in rows]
        assert view.stat("Devices at critical") == levels.count("critical")
        assert view.stat("Devices at warning") == levels.count("warning") > 0
        expected_kwh = sum(row["expected_kwh"] for row in rows)
        assert view.stat("Expected energy lost") == pytest.approx(expected_kwh, rel=1e-4)
        hours = sum(row["expected_customer_minutes"] for row in rows) / 60
        assert view.stat("Expected customer hours") == pytest.approx(hours, rel=1e-4)
        for shown, row in zip(view.table("Riskiest devices")[:10], rows, strict=False):
            assert (shown["Device"], shown["Feeder"]) == (row["device"], row["feeder"])
            assert shown["Risk"] == pytest.approx(row["risk"], rel=1e-4)
            assert shown["Cause"] == max(row["causes"], key=row["causes"].get)
        assert [row["Partitions"] for row in stack.view("service").table("Workers")] == [3, 3]

    eventually(check)


def test_each_awkward_feeder_and_device_can_be_chosen(stack):
    def check(feeder):
        top = next(row for row in stack.rows() if row["feeder"] == feeder)
        view = stack.view("feeder", feeder=feeder, device=top["device"])
        assert feeder.endswith(AWKWARD)
        assert feeder in view.options["feeder"]
        assert top["device"] in view.options["device"]
        assert {row["Feeder"] for row in view.table("Riskiest devices")} == {feeder}
        for term in ("risk", "probability", "impact"):
            assert view.stat(term.title()) == pytest.approx(top[term], rel=1e-4)

    # A scrape that is late hides a worker's series for a moment, so each feeder waits by itself.
    for feeder in eventually(lambda: {row["feeder"] for row in stack.rows()}):
        eventually(partial(check, feeder))


def test_a_critical_feeder_reaches_the_webhook_without_its_warning(stack):
    def check():
        feeder = stack.rows()[0]["feeder"]
        group = {"job": "gridrisk", "feeder": feeder}
        sent = [each for each in stack.notifications if each["groupLabels"] == group]
        assert sent
        assert sent[-1]["receiver"] == "control-room"
        risks = [a for a in sent[-1]["alerts"] if a["labels"]["alertname"] == "GridriskFeederRisk"]
        assert [(a["status"], a["labels"]["severity"]) for a in risks] == [("firing", "critical")]
        link = urlsplit(risks[0]["annotations"]["dashboard_url"])
        assert parse_qs(link.query) == {"var-job": ["gridrisk"], "var-feeder": [feeder]}

    eventually(check)
