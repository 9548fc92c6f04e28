"""Follows each page of the manual in an empty folder, as a reader would.

Every line of an `sh` block is run, unless NOT_RUN lists it. Every `python` block is run. Every
other block is an input that SAMPLES names, output of the command before it, or a drawing.
"""

import csv
import gzip
import json
import re
import shutil
from pathlib import Path

import pytest

from riskcore import InputError, read_network
from riskcore.settings_files import load_settings
from stream.settings import ServiceSettings
from tests.support.manual import ADDRESS, PAGES, Terminal, blocks, commands, parse_flags
from tests.support.processes import ROOT, wait_until
from tests.support.requirements import needs
from tests.support.weather_services import metar

STARTER = "riskcore/network/importers/starter/README.md"
TWO_FEEDERS = ROOT / "tests" / "cases" / "two-feeders"

# A part of each line that needs an installer, Docker, Kafka or Prometheus, or that sets up a shell.
# The gridrisk flags in these lines are still parsed.
NOT_RUN = {
    "README.md": ["make demo", "make test", "pip install ."],
    "docs/deployment.md": ["cd docker", "> .env", "docker compose", "docker build", "docker run",
                           "--kafka"],
    "docs/development.md": ["make "],
    "docs/events.md": ["--kafka"],
    "docs/feeds.md": ["--kafka"],
    "docs/importing.md": ['pip install ".['],
    "docs/metrics.md": ["promtool"],
    "docs/performance.md": ["make bench"],
    "docs/replay.md": ["--kafka"],
    "docs/service.md": ["--kafka", "export GRIDRISK_KAFKA__"],
    "docs/tutorial.md": ["pip install ."],
    "docs/what-if.md": ["--kafka"],
}  # fmt: skip

# A page's samples in order: the file that each is saved as, and a command that reads it if none
# of the page's own does. None marks a block that is not input.
REPLAY = "gridrisk replay NETWORK --strict --at 2025-07-15T14:00Z"
CHECK = "gridrisk check NETWORK --strict --config"
SAMPLES = {
    "docs/api.md": [None],
    "docs/calibration.md": [("counts.csv", None)],
    "docs/composite.md": [("my-study.toml", None)],
    "docs/dashboards.md": [("north.jsonnet", None)],
    "docs/events.md": [("all.jsonl", f"{REPLAY} all.jsonl"), ("mixed.csv", f"{REPLAY} mixed.csv")],
    "docs/feeds.md": [("feeds.toml", f"{CHECK} feeds.toml")],
    "docs/faults.md": [("fault.jsonl", None)],
    "docs/importing.md": [("own.dss", "gridrisk import opendss own.dss --out own")],
    "docs/indices.md": [("costs.toml", "gridrisk plan indices NETWORK --config costs.toml")],
    "docs/mapping.md": [
        ("station.toml", f"{REPLAY} airport.json --mapping station.toml"),
        ("tags.csv", None),
        ("export.csv", None),
        ("export.toml", None),
        ("rain.toml", f"{REPLAY} rain.csv --mapping rain.toml"),
        ("wide.csv", None),
        ("wide.toml", f"{REPLAY} wide.csv --mapping wide.toml"),
        ("several.toml", f"{REPLAY} scada.csv airport.csv --mapping several.toml"),
        ("records.toml", f"{REPLAY} records.json --mapping records.toml"),
    ],
    "docs/network.md": [("grid/devices.csv", "gridrisk check grid --strict"), None],
    "docs/outlook.md": [("forecasts.jsonl", None)],
    "docs/projects.md": [("costs.csv", None)],
    "docs/settings.md": [("impact.toml", f"{CHECK} impact.toml")],
}
# A sample that is saved only when the reader reaches it, by its page and language.
SAVED_WHEN_REACHED = {
    ("docs/tutorial.md", "json"): "fault.jsonl",
    ("docs/tutorial.md", "csv"): "my-grid/nodes.csv",
}


def two_feeder_events():
    return (TWO_FEEDERS / "events.jsonl").read_text()


def history():
    """A storm and an outage on each side of the new year."""
    events = []
    for day in ("2024-12-29", "2025-01-02"):
        events += [
            {"type": "weather", "time": f"{day}T10:00Z", "zone": "north", "gust_ms": 25},
            {"type": "outage", "time": f"{day}T11:30Z", "device": "L11", "cause": "storm"},
            {"type": "weather", "time": f"{day}T14:00Z", "zone": "north", "gust_ms": 3},
        ]
    return "\n".join(map(json.dumps, events))


def pandapower_model():
    import pandapower.networks

    return pandapower.to_json(pandapower.networks.case33bw())


OPENDSS_MODEL = """new circuit.c basekv=12.47 bus1=s
new line.a bus1=s bus2=a length=1 units=km
new load.p bus1=a kw=100
"""
MATPOWER_CASE = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 138 1 1.05 0.95;
3 1 20 4 0 0 1 1 0 138 1 1.05 0.95;
5 1 20 4 0 0 1 1 0 138 1 1.05 0.95;
];
mpc.gen = [
1 40 0 50 -50 1 100 1 60 0;
];
mpc.branch = [
1 3 0.01 0.05 0 50 50 50 0 0 1 -360 360;
1 5 0.01 0.05 0 50 50 50 0 0 1 -360 360;
];
"""

# What a page expects its reader to have: a folder to copy, a file's text, or a function that
# gives the text. Every page but the ones for new users also has the network NETWORK.
FOR_NEW_USERS = {"README.md", "docs/tutorial.md", STARTER}
READERS_FILES = {
    STARTER: {".": PAGES[STARTER].parent},
    "docs/calibration.md": {"history.jsonl": history},
    "docs/composite.md": {
        "grid.m": MATPOWER_CASE,
        "outages.csv": "element,index,mttf_h,repair_h\ngen,1,900,50\nbranch,1,9000,9",
        "town": TWO_FEEDERS,
    },
    "docs/importing.md": {
        "net.json": pandapower_model,
        "Master.dss": OPENDSS_MODEL,
        "IEEE123Master.dss": OPENDSS_MODEL,
        "BusCoords.dat": "s, 0, 0\na, 1000, 0\n",
        "events.jsonl": '{"type":"weather","time":1752586200,"zone":"default","gust_ms":9}',
    },
    "docs/mapping.md": {
        "airport.json": json.dumps([metar("KJFK", -73.76, 40.64, 1752586200, wgst=45)]),
        "scada.jsonl": '{"name":"L11","fields":{"IA":150},"tags":{},"timestamp":1752587700}',
        "records.json": '{"sent":1752587700,"body":{"id":"L11","readings":[{"id":1,"rms":150}]}}',
        "rain.csv": "time,zone,Rain\n2025-07-15T13:45Z,north,0.1",
        "scada.csv": "time,L11\n2025-07-15 09:00,0.15",
        "airport.csv": "valid,gust\n2025-07-15 14:00,45",
    },
    "docs/metrics.md": {"storm.jsonl": two_feeder_events},
    "docs/network.md": {
        "grid/loads.csv": "id,node,customers,average_kw\nP1,b,120,340",
        "grid/sources.csv": "id,node\nSUB,bus",
    },
    "docs/outlook.md": {"events.jsonl": two_feeder_events},
    "docs/replay.md": {
        "storm.jsonl": two_feeder_events,
        "weather.jsonl": two_feeder_events,
        "loads.csv.gz": gzip.compress(b"time,device,load_ratio\n2025-07-15T13:55Z,T13,1.25"),
    },
    "docs/what-if.md": {"events.jsonl": two_feeder_events},
}


@pytest.fixture
def terminal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Terminal(tmp_path) as opened:
        yield opened


def put(name, content):
    if isinstance(content, Path):
        shutil.copytree(content, name, dirs_exist_ok=True)
        return
    content = content() if callable(content) else content
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def is_drawing(text):
    return "--+" in text or "+--" in text or "-> " in text


def words(text):
    return " ".join(text.split())


def follow(page, terminal):
    """Saves the page's samples and runs its blocks. Gives each command's output."""
    if any("curl " in text for language, text in blocks(page) if language == "sh"):
        needs(shutil.which("curl"), "curl is not installed")
    files = {} if page in FOR_NEW_USERS else {"NETWORK": TWO_FEEDERS}
    for name, content in (files | READERS_FILES.get(page, {})).items():
        put(name, content)

    samples = SAMPLES.get(page, [])
    inputs = [text for language, text in blocks(page) if language not in ("sh", "python")]
    if samples:
        for sample, text in zip(samples, inputs, strict=True):
            if sample:
                put(sample[0], text)

    outputs, printed = {}, ""
    for language, text in blocks(page):
        if language == "sh":
            for line in commands(text):
                if not any(part in line for part in NOT_RUN.get(page, [])):
                    outputs[line] = printed = terminal.run(line)
        elif language == "python":
            exec(text, {})
        elif (page, language) in SAVED_WHEN_REACHED:
            put(SAVED_WHEN_REACHED[page, language], text)
        elif not samples and not (language == "text" and is_drawing(text)):
            assert words(text) in words(printed), "this is not in SAMPLES, and was not printed"
    for _, reader in filter(None, samples):
        if reader:
            outputs[reader] = terminal.run(reader)
    return outputs


@pytest.mark.parametrize("page", [page for page in PAGES if page != "docs/tutorial.md"])
def test_a_page_works_as_written(page, terminal):
    follow(page, terminal)


def test_the_tutorial_works_and_its_storms_show_live(terminal):
    terminal.weather.metars = [metar("KJFK", -73.76, 40.64, wspd=40, wgst=60)]
    outputs = follow("docs/tutorial.md", terminal)
    terminal.api, polling = terminal.served
    posted, ranking = (line for line in outputs if line.startswith("curl"))
    assert json.loads(outputs[posted])["accepted"] == 1

    def critical():
        return [row for row in json.loads(terminal.run(ranking)) if row["level"] == "critical"]

    [row] = wait_until(critical, what="the posted storm")
    assert row["device"] == "L1"
    outage = json.loads(terminal.run(f"curl {ADDRESS}/api/v1/devices/L1"))["outage"]
    restored = {load["load"]: (load["outcome"], load["tie"]) for load in outage["loads"]}
    assert restored == {"Village": ("repair", None), "Farms": ("transfer", "TIE")}

    # The second service has no state file, so only the airport can have told it of a storm.
    terminal.api = polling
    [row] = wait_until(critical, what="the polled storm")
    assert row["device"] == "L1"
    assert terminal.weather.asked("/api/data/metar")


@pytest.mark.parametrize(
    ("page", "part"), [(page, part) for page, parts in NOT_RUN.items() for part in parts]
)
def test_a_line_that_is_not_run_exists_and_has_valid_flags(page, part):
    lines = [line for kind, text in blocks(page) if kind == "sh" for line in commands(text)]
    skipped = [line for line in lines if part in line]
    assert skipped
    for line in skipped:
        if re.search(r"(^| )gridrisk [a-z]", line):
            parse_flags(line)


def test_the_kafka_variables_are_settings():
    [block] = [text for _, text in blocks("docs/service.md") if "export" in text]
    variables = {"GRIDRISK_KAFKA__SASL_PASSWORD": "typed in"}
    assert set(variables) <= set(block.split())
    variables |= dict(re.findall(r"(GRIDRISK_\w+)=(\S+)", block))
    kafka = load_settings(ServiceSettings, [], variables, {}).kafka
    assert (kafka.tls, kafka.sasl_mechanism) == (True, "SCRAM-SHA-512")


def test_the_sample_error_is_the_one_that_is_printed(terminal):
    [shown] = [text for language, text in blocks("docs/network.md") if language == "text"]
    put("grid", TWO_FEEDERS)
    devices = Path("grid/devices.csv")
    devices.write_text(devices.read_text().replace("C11,cable,a0,a1,0.8", "C11,cable,a0,a1,"))
    with pytest.raises(InputError) as raised:
        read_network("grid")
    assert shown.strip() in str(raised.value)


def test_the_sample_problem_is_the_one_that_is_answered(terminal):
    [shown] = [text for language, text in blocks("docs/api.md") if language == "json"]
    after = {
        table: list(csv.DictReader((TWO_FEEDERS / f"{table}.csv").read_text().splitlines()))
        for table in ("devices", "loads", "sources")
    }
    after["devices"][1]["length_km"] = -1
    terminal.run("gridrisk serve demo")
    _, _, body = terminal.api.request("/api/v1/plan/compare", json.dumps({"after": after}).encode())
    assert json.loads(body)["problems"] == [json.loads(shown)]
