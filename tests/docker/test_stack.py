"""What can be checked of the Dockerfile and the Compose stack without an engine."""

import json
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
import typer
import yaml

from stream.cli import app
from stream.metrics.dashboards import build
from tests.support.grafana import SCHEMA_SOURCE
from tests.support.kafka import findings
from tests.support.processes import ROOT, Process, free_port, running_gridrisk
from tests.support.prometheus import tool, write_yaml
from tests.support.workers import LONG_SESSION, Api, Cluster, embedded, eventually

DOCKER, CONFIG = ROOT / "docker", ROOT / "config"
DOCKERFILE = (DOCKER / "Dockerfile").read_text()
COMPOSE = yaml.safe_load((DOCKER / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
COMMANDS = [name for name, each in SERVICES.items() if "build" in each and "entrypoint" not in each]
ROUTING = CONFIG / "alertmanager" / "alertmanager.yml"


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_the_stack_fits_the_compose_schema_and_a_misspelt_key_does_not(tmp_path):
    check = sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"
    done = run(*check, DOCKER / "compose.yaml")
    assert done.returncode == 0, done.stdout + done.stderr
    faulty = {"services": {"worker": SERVICES["worker"] | {"health_check": {}}}}
    assert "health_check" in run(*check, write_yaml(tmp_path / "compose.yaml", faulty)).stdout


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_confined_and_watched(name):
    service = SERVICES[name]
    image = service.get("image") or re.search(r"^ARG BASE=(.*)", DOCKERFILE, re.MULTILINE)[1]
    assert re.search(r":v?\d+\.\d+\.\d+", image)
    assert service["cap_drop"] == ["ALL"]
    assert not service.keys() & {"privileged", "network_mode", "user"}
    for port in service.get("ports", []):
        assert port.startswith("127.0.0.1:")
        assert "test" in service.get("healthcheck", {}) or "build" in service
    for other, wait in service.get("depends_on", {}).items():
        if wait["condition"] == "service_healthy":
            assert not SERVICES[other].get("healthcheck", {}).get("disable")
    for source, _, *mode in (volume.split(":") for volume in service.get("volumes", [])):
        assert source in COMPOSE["volumes"] or ((DOCKER / source).is_dir() and mode == ["ro"])


def test_there_is_no_default_password():
    password = SERVICES["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD"]
    assert re.fullmatch(r"\$\{GRAFANA_ADMIN_PASSWORD:\?[^}]+\}", password)


def test_the_image_is_not_root_and_owns_what_it_writes():
    [user] = re.findall(r"^USER (\d+):", DOCKERFILE, re.MULTILINE)
    assert int(user) > 0
    owned = re.search(rf"install -d -o {user} -g {user} (.*)", DOCKERFILE)[1].split()
    cache = re.search(r"NUMBA_CACHE_DIR=(\S+)", DOCKERFILE)[1]
    assert f"cache:{cache}" in SERVICES["worker"]["volumes"]
    assert {cache, SERVICES["mixin"]["command"][-1]} <= set(owned)


def test_the_copied_files_are_enough_to_build_the_package(tmp_path):
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    allowed = (ROOT / ".dockerignore").read_text().splitlines()
    for name in " ".join(copies).split():
        assert f"!{name}" in allowed
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    done = run(sys.executable, "-m", "pip", "wheel", *offline, "--wheel-dir", tmp_path, tmp_path)
    assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "stream/jsonnet/mixin.libsonnet" in wheel.namelist()


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_line_accepts_a_services_command(name):
    words = [re.sub(r"\$\{\w+:-(.*)\}", r"\1", word) for word in SERVICES[name]["command"]]
    command = typer.main.get_command(app).commands[words[0]]
    options = command.make_context(words[0], words[1:]).params
    if "kafka" in options:
        listeners = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
        assert f"STACK://{options['kafka']}" in listeners.split(",")


def test_the_images_health_check_tells_a_worker_from_none(tmp_path):
    code = json.loads(re.search(r'CMD (\["python".*)', DOCKERFILE)[1])[2]
    with embedded("demo", tmp_path) as api:
        assert run(sys.executable, "-c", code.replace("6066", str(api.port))).returncode == 0
    assert run(sys.executable, "-c", code.replace("6066", str(free_port()))).returncode == 1


def test_the_stacks_scada_reaches_a_worker_through_connect(broker, tmp_path):
    port = free_port()
    with Cluster(broker, "demo", tmp_path, env=LONG_SESSION) as cluster:
        topic = f"{cluster.prefix}-telegraf"

        def here(words):
            text = "\n".join(words).replace("kafka:19092", broker.address)
            text = text.replace("0.0.0.0", "127.0.0.1").replace("6067", str(port))
            text = text.replace("--from\ntelegraf", f"--from\n{topic}")
            return text.replace("/scada/", f"{DOCKER}/scada/").split("\n")

        scada, connect = SERVICES["scada"], SERVICES["connect"]
        assert scada["command"][1] == connect["command"][connect["command"].index("--from") + 1]
        assert "--poll" not in connect["command"]
        check = sys.executable, *here(connect["healthcheck"]["test"][2:])
        assert run(*check).returncode == 1
        sending = [sys.executable, *here([*scada["entrypoint"][1:], scada["command"][0], topic])]
        sender = Process(sending, tmp_path / "scada.log")
        cluster.callback(sender.stop)
        sender.wait_for(lambda: "Sending" in sender.log, 60, "the topic")
        command = *here(connect["command"]), "--topic-prefix", cluster.prefix
        cluster.enter_context(running_gridrisk(*command, log=tmp_path / "connect.log"))
        worker = cluster.start().wait_ready()

        def is_loaded():
            for device in ("MARKET", "NORTHSIDE"):  # from 150 to 250 A, on breakers of 630 A
                shown = worker.get(f"/api/v1/devices/{device}")
                assert 0.23 < shown["conditions"]["loading"]["load_ratio"] < 0.4

        eventually(is_loaded, 60)
        assert run(*check).returncode == 0
        assert not findings(worker, "feed_down") + findings(worker, "rejected_events")
        # The dashboards offer each job that has one of these, and add up the workers' series.
        names = re.findall(rb"^gridrisk_\w+", Api(port).request("/metrics")[2], re.MULTILINE)
        assert b"gridrisk_connect_ready" in names
        assert not {b"gridrisk_ready", b"gridrisk_network_risk"} & set(names)


def test_the_configs_are_valid_and_name_what_the_stack_has():
    def load(path):
        return yaml.safe_load((CONFIG / path).read_text())

    def address(name):
        return f"{name}:{SERVICES[name]['ports'][0].rsplit(':')[-1]}"

    tool("amtool", "check-config", ROUTING)
    tool("promtool", "check", "config", "--syntax-only", CONFIG / "prometheus" / "prometheus.yml")
    prometheus = load("prometheus/prometheus.yml")
    [alerting] = prometheus["alerting"]["alertmanagers"]
    assert {job["job_name"]: job["static_configs"] for job in prometheus["scrape_configs"]} == {
        "gridrisk": [{"targets": [address("worker")]}],
        "gridrisk-connect": [{"targets": [address("connect")]}],
    }
    assert alerting["static_configs"] == [{"targets": [address("alertmanager")]}]
    [source] = load("grafana/datasources/prometheus.yml")["datasources"]
    assert source["url"] == f"http://{address('prometheus')}"
    assert source["jsonData"]["timeInterval"] == prometheus["global"]["scrape_interval"]

    out = SERVICES["mixin"]["command"][-1]
    assert prometheus["rule_files"] == [f"{out}/*.yml"]
    assert load("grafana/dashboards/gridrisk.yml")["providers"][0]["options"]["path"] == out
    for reader in ("prometheus", "grafana"):
        assert f"mixin:{out}:ro" in SERVICES[reader]["volumes"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert home.removeprefix(f"{out}/") in build()


def test_the_dashboards_are_validated_for_the_stacks_grafana():
    packages = json.loads((SCHEMA_SOURCE / "package.json").read_text())["dependencies"]
    assert SERVICES["grafana"]["image"] == f"grafana/grafana:{packages['@grafana/schema']}"


@pytest.mark.parametrize(
    ("labels", "receivers"),
    [
        ("alertname=GridriskFeederRisk severity=critical feeder=F1", "control-room"),
        ("alertname=GridriskUnlistedFeeders severity=warning", "control-room"),
        ("alertname=GridriskWorkerDown severity=critical", "control-room,operations"),
        ("alertname=GridriskConnectDown severity=warning", "operations"),
        ("alertname=GridriskConsumerLag severity=warning", "operations"),
    ],
)
def test_alerts_are_routed(labels, receivers):
    found = tool("amtool", "config", "routes", "test", f"--config.file={ROUTING}", *labels.split())
    assert found.strip() == receivers
