"""Gathers the facts of the installed gridrisk, from outside: the command, HTTP, Kafka and the
public Python names. Each function in PARTS gives the facts of one file of the record.

The recorded answers depend on these calls and on inputs/, so add calls but do not change any.
"""

import csv
import inspect
import io
import json
import re
import sys
import tomllib
import typing
from collections.abc import Mapping
from contextlib import redirect_stdout
from enum import Enum
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from unittest.mock import patch

import jsonschema
import typer
import yaml
from prometheus_client.parser import text_string_to_metric_families

import riskcore
from riskcore import planning
from tests.release.facts import accepted, fields, figures
from tests.support.processes import ROOT, wait_until
from tests.support.workers import LONG_SESSION, Cluster, embedded

INPUTS = Path(__file__).with_name("inputs")
NETWORK, EVENTS = ROOT / "tests" / "cases" / "two-feeders", INPUTS / "events.jsonl"
NOW = "2025-07-15T12:00:00Z"  # the last event's time
[COMMAND] = entry_points(group="console_scripts", name="gridrisk")

DAY = "--date 2025-07-15"
TIMELINE = "replay {network} {events} --step 3600"
# Commands whose fields and values are recorded.
CALCULATIONS = {
    "check": "check {network}",
    "impact": "impact {network}",
    "replay-at hazard": "replay {network} {events} --at " + NOW,
    "replay-at published": "replay {network} {events} --model published --at " + NOW,
    "timeline hazard": TIMELINE + " --limit 3",
    "timeline published": TIMELINE + " --limit 3 --model published",
    "outlook": "outlook {network} {events} --hours 3 --top 2",
    "what-if": "what-if {network} {events} --close K12 --open TIE --top 3 "
    "--zone south --gust-ms 25 --rain-mm-h 10 --lightning",
    "calibrate": "calibrate {network} {events}",
    "calibrate-counts": "calibrate --counts {inputs}/counts.csv",
    "backtest": "backtest {network} {events}",
    "indices": "plan indices {network} --top 3 " + DAY,
    "compare": "plan compare {network} {folder}/after " + DAY,
    "suggest": "plan suggest {network} --costs {inputs}/costs.csv --top 3 --steps 2 " + DAY,
    "estimate": "plan estimate three-feeders",
    "coefficients": "plan coefficients county",
}
SAMPLED = "rbts-bus6-dg --years 20 --jobs 1 " + DAY
# Commands whose fields alone are recorded: their values are many, or are drawn at random.
OTHER_COMMANDS = {
    "import": "import opendss {inputs}/master.dss --out {folder}/imported --force",
    "calibrate-ratios": "calibrate {network} {events} --method counts",
    "voltage": "plan indices rbts-bus2 --check-voltage " + DAY,
    "sections": "plan estimate three-feeders --sections",
    "projects": "plan coefficients county --projects county-projects",
    "simulate": "plan simulate " + SAMPLED,
    "sweep": "plan sweep --load LP38 --factors 0,1 " + SAMPLED,
    "battery": "plan battery --load LP38 --site DG3 --target-h 15 " + SAMPLED,
    "composite": "plan composite rts24-rbts --order 1 --samples 10 " + DAY,
}


def run(line, **places):
    """A command's output. It runs in this process, so that its imports are paid for once."""
    places |= {"network": NETWORK, "events": EVENTS, "inputs": INPUTS}
    arguments = [word.format(**places) for word in line.split()]
    with patch("sys.argv", ["gridrisk", *arguments]), redirect_stdout(io.StringIO()) as output:
        try:
            COMMAND.load()()
        except SystemExit as end:
            if end.code:
                raise AssertionError(f"gridrisk {line} exited with {end.code}") from None
    return output.getvalue()


def records(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def tables(**changes):
    """The network as records, with other values for the devices that are named."""
    found = {name: records(NETWORK / f"{name}.csv") for name in ("devices", "loads", "sources")}
    return found | {"devices": [row | changes.get(row["id"], {}) for row in found["devices"]]}


def events():
    return [json.loads(line) for line in EVENTS.read_text(encoding="utf-8").splitlines()]


def commands(folder):
    found = {}

    def visit(subject, command):
        declared = command.callback and inspect.signature(command.callback, eval_str=True)
        required, position = [], 0
        for parameter in command.params:
            about = _accepted_by(declared.parameters[parameter.name].annotation)
            about["default"] = parameter.default
            if {"int", "float"} & set(about["types"]):
                limits = parameter if hasattr(parameter, "min") else parameter.type
                about["least"], about["most"] = (getattr(limits, n, None) for n in ("min", "max"))
            names = parameter.opts + parameter.secondary_opts
            if parameter.param_type_name == "argument":
                names = [f"argument {(position := position + 1)}"]
            found.update({f"{subject} {name}": about for name in names})
            required += names[:1] * parameter.required
        found[subject] = {"required": required}
        for name, child in getattr(command, "commands", {}).items():
            visit(f"{subject} {name}", child)

    visit("gridrisk", typer.main.get_command(sys.modules[COMMAND.load().__module__].app))
    return found


def _accepted_by(hint):
    kinds = [kind for kind in typing.get_args(hint) or [hint] if kind is not type(None)]
    if typing.get_origin(hint) is list:
        return _accepted_by(kinds[0]) | {"repeats": True}
    if kinds != [hint]:
        return _accepted_by(kinds[0])
    if issubclass(hint, Enum):
        return {"types": ["str"], "choices": sorted(member.value for member in hint)}
    return {"types": [hint.__name__]}


def python(folder):
    found = {}
    for module in (riskcore, planning):
        found[module.__name__] = {"names": sorted(module.__all__)}
        for name in module.__all__:
            subject, thing = f"{module.__name__}.{name}", getattr(module, name)
            if typing.is_typeddict(thing):
                found[subject] = {"fields": sorted(typing.get_type_hints(thing))}
            # Users receive a Network or a Study and never construct one. Settings has its own part.
            elif name not in ("Network", "Study", "Settings"):
                found |= _signature(subject, thing)
    found |= _signature("riskcore.planning.Study.save", planning.Study.save)
    network, problem = riskcore.read_network(NETWORK), riskcore.Problem("Wrong")
    study, error = planning.compute_indices(network), riskcore.InputError(problem)
    for subject, thing, names in (
        ("riskcore.Network", network, "name size settings warnings"),
        ("riskcore.planning.Study", study, "warnings assumptions save"),
        ("riskcore.InputError", error, "problems"),
        ("riskcore.Problem", problem, "message mend file row field"),
        ("riskcore.Weather", riskcore.Weather(), "wind_ms gust_ms rain_mm_h lightning"),
    ):
        found.setdefault(subject, {})["attributes"] = [
            n for n in names.split() if hasattr(thing, n)
        ]
    found["riskcore.planning.Study"]["is a Mapping"] = isinstance(study, Mapping)
    found["riskcore.InputError"]["is a ValueError"] = isinstance(error, ValueError)
    found["riskcore.Settings"] = {"fields": sorted(riskcore.Settings().model_dump())}
    storm = riskcore.Weather(wind_ms=14, gust_ms=21, rain_mm_h=12, lightning=True)
    stress = {"load_ratios": {"T13": 1.25}, "works": ["C21"], "switching": {"K21": "open"}}
    rows = riskcore.score(network, NOW, weather=storm, **stress)
    impacts = riskcore.assess_impact(riskcore.build_network(**tables()))
    for subject, answer in (("score()", rows[:4]), ("assess_impact()", impacts[:2])):
        found |= fields(subject, answer) | figures(f"figure {subject}", answer)
    return found


def _signature(subject, function):
    found, required = {}, []
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        about = found[f"{subject}({name})"] = {}
        if parameter.kind != parameter.POSITIONAL_ONLY:
            about["by name"] = True
        if parameter.kind != parameter.KEYWORD_ONLY:
            about["position"] = position
        if parameter.default is not parameter.empty:
            has_address = " at 0x" in repr(parameter.default)
            about["default"] = "a function" if has_address else repr(parameter.default)
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            required.append(name)
    return found | {subject: {"required": required}}


def settings(folder):
    run("check {network}")  # imports the service's settings, wherever they are
    [service] = [
        kind for kind in riskcore.Settings.__subclasses__() if "kafka" in kind.model_fields
    ]
    found = accepted("settings", service.model_json_schema())
    for key, default in figures("", service().model_dump(mode="json"))[""].items():
        found[f"settings.{key}"]["default"] = default
    return found


def columns(folder):
    """A table reads a column if it refuses a control character there."""
    readers = {
        "estimate": planning.estimate_feeders,
        "coefficients": planning.apply_coefficients,
        "projects": lambda rows: planning.apply_coefficients("county", projects=rows),
    }

    def refused(table, row):
        read = readers.get(table, lambda rows: riskcore.build_network(**tables() | {table: rows}))
        try:
            read([row])
        except riskcore.InputError as error:
            return {problem.field for problem in error.problems} - {""}
        return set()

    listed = tomllib.loads((INPUTS / "columns.toml").read_text())
    return {
        table: {
            "columns": sorted(refused(table, dict.fromkeys(names, "a\x01b")) & names),
            "required": sorted(refused(table, {"id": "a"})),
        }
        for table, text in listed.items()
        for names in [set(text.split())]
    }


def schemas(folder):
    found, by_type = {}, json.loads(run("schema"))
    for name, schema in by_type.items():
        found |= accepted(name, schema)
    work = {"type": "construction", "time": NOW, "id": 1, "radius_m": 50}
    for number, event in enumerate(
        [work | {"x": 1, "y": 2}, work | {"lon": 1, "lat": 2}, *events()]
    ):
        if jsonschema.Draft202012Validator(by_type[event["type"]]).is_valid(event):
            found[event["type"]].setdefault("valid samples", []).append(number)
    return found


@cache
def _printed(folder):
    """Each command's JSON, and the columns of its CSV."""
    (folder / "after").mkdir(exist_ok=True)
    for name, rows in tables(K11={"commissioned": "2024-01-01"}, TIE={"transfer_kw": 900}).items():
        with (folder / "after" / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    return {
        name: (
            json.loads(run(line + " --format json", folder=folder)),
            next(csv.reader(io.StringIO(run(line + " --format csv", folder=folder)))),
        )
        for name, line in (CALCULATIONS | OTHER_COMMANDS).items()
    }


def outputs(folder):
    found = fields(
        "geojson", json.loads(run("replay demo {inputs}/demo.jsonl --format geojson --at " + NOW))
    )
    for name, (answer, header) in _printed(folder).items():
        found |= fields(f"{name} json", answer) | {f"{name} csv": {"columns": header}}
    return found


def results(folder):
    found = {}
    for name in CALCULATIONS:
        found |= figures(f"figure {name}", _printed(folder)[name][0])
    return found


def dashboards(folder):
    found = {}
    for path in map(Path, run("dashboards --out {folder}/built", folder=folder).splitlines()):
        content = yaml.safe_load(path.read_text()) if path.suffix == ".yml" else None
        if content:
            rules = [rule for group in content["groups"] for rule in group["rules"]]
            found[path.name] = {"rules": sorted({r.get("alert") or r["record"] for r in rules})}
        else:
            board = json.loads(path.read_text(encoding="utf-8"))
            variables = [variable["name"] for variable in board["templating"]["list"]]
            found[path.name] = {"uid": board["uid"], "variables": variables}
    return found


def routes(folder):
    found = {}
    with embedded(NETWORK, folder, "--clock", "event") as api:

        def ask(route, body=None, label="", with_figures=False):
            data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
            status, headers, text = api.request(route, data)
            subject = f"{'GET' if body is None else 'POST'} {route} {label}".strip()
            ours = sorted(name.lower() for name in headers if name.lower().startswith("gridrisk"))
            found[subject] = {"status": status, "type": headers.get_content_type(), "headers": ours}
            if "json" in headers.get_content_type():
                found.update(fields(f"{subject} answer", json.loads(text)))
            if with_figures:
                found.update(figures(f"figure {subject}", json.loads(text)))

        ask("/api/v1/events", EVENTS.read_bytes() + b"not JSON\n")
        # Delays start when an event arrives, so only a later event lets the alerts open.
        wait_until(lambda: api.get("/api/v1/status")["time"] == NOW, 60, "the events' scoring")
        later = "2025-07-15T12:01:00Z"
        api.post(events()[-1] | {"time": later})
        wait_until(lambda: api.get("/api/v1/status")["time"] == later, 60, "the next scoring")

        for route in (
            "risk?limit=2&feeder=B2",
            "alerts?limit=2&feeder=B1",
            "devices/L11",
            "status",
        ):
            ask(f"/api/v1/{route}", with_figures=True)
        for route in ("risk.geojson?limit=2&feeder=B2", "outlook?hours=2&top=2"):
            ask(f"/api/v1/{route}")
        for route in ("devices/K12", "devices/none", "risk?limit=x"):
            ask(f"/api/v1/{route}")
        for route in ("/", "/healthz", "/readyz", "/metrics"):
            ask(route)
        for line in api.request("/metrics")[2].decode().splitlines():
            if line.startswith(("gridrisk_network_", "gridrisk_weather_")):
                series, _, value = line.rpartition(" ")
                found.update(figures(f"figure {series}", {"value": float(value)}))
        # No move is advised next to an open fault. A release without `restored` rejects these.
        outages = [event for event in events() if event["type"] == "outage"]
        api.post(*(event | {"time": later, "restored": True} for event in outages))
        switching = {"type": "switching", "device": "K12", "state": "closed"}
        changes = [switching, switching | {"device": "TIE", "state": "open"}]
        ask("/api/v1/what-if", {"changes": changes, "top": 2, "feeders": 2})
        network = tables() | {"nodes": None, "settings": {"horizon_h": 2}}
        day, examples = {"date": "2025-07-15"}, Path(riskcore.__file__).with_name("examples")
        search = {"costs": records(INPUTS / "costs.csv"), "top": 2, "steps": 1, "candidates": 5}
        for study, body in {
            "indices": day | {"network": network, "top": 2},
            "compare": day | {"before": network, "after": tables(TIE={"transfer_kw": 900})},
            "suggest": day | {"network": network} | search,
            "estimate": {"feeders": records(examples / "estimate" / "three-feeders.csv")},
            "coefficients": {
                "feeders": records(examples / "coefficients" / "county.csv"),
                "projects": records(examples / "coefficients" / "county-projects.csv"),
            },
        }.items():
            ask(f"/api/v1/plan/{study}", body)
        ask("/api/v1/plan/indices", {"network": tables(L11={"length_km": -1})}, "refused")

        for path, methods in api.get("/api/v1/openapi.json")["paths"].items():
            for method, operation in methods.items():
                query = [p for p in operation.get("parameters", []) if p["in"] == "query"]
                found[f"openapi {method.upper()} {re.sub('{.*}', '{}', path)}"] = {
                    "query": sorted(p["name"] for p in query),
                    "required": sorted(p["name"] for p in query if p.get("required")),
                }
    return found


def kafka(folder, broker):
    """A worker's messages, and its metrics, since some exist only with Kafka."""
    with Cluster(broker, NETWORK, folder, "--clock", "event", env=LONG_SESSION) as cluster:
        cluster.publish(EVENTS)
        worker = cluster.start().wait_ready()
        wait_until(lambda: worker.get("/api/v1/status")["time"] == NOW, 60, "the events' scoring")
        cluster.send(events()[-1] | {"time": "2025-07-15T12:01:00Z"})
        cluster.produce("weather", [b"not JSON"])
        found = {}
        for topic in ("risk", "alerts", "dead-letter"):
            messages = wait_until(lambda: cluster.messages(topic), 60, topic)  # noqa: B023
            found |= fields(f"topic {topic}", [value for _, value in messages])
            keys = [key == value.get("device") for key, value in messages if value]
            found[f"topic {topic}"]["key is the device"] = all(keys)

        def scrape():
            text = worker.request("/metrics")[2].decode()
            return "\ngridrisk_outlook_risk{" in text and "\ngridrisk_network_risk" in text and text

        for family in text_string_to_metric_families(wait_until(scrape, 60, "the outlook")):
            about = found[f"metric {family.name}"] = {"type": family.type}
            about["series"] = sorted({sample.name for sample in family.samples})
            about["labels"] = sorted({name for sample in family.samples for name in sample.labels})
            for label in {"cause", "level", "type", "state", "reason", "action"} & {
                *about["labels"]
            }:
                values = {sample.labels[label] for sample in family.samples}
                about[f"{label} values"] = sorted(v for v in values if "internal" not in v)
    return found


PARTS = commands, python, settings, columns, schemas, outputs, results, dashboards, routes
