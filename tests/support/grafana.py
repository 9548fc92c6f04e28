"""What can be had of Grafana without a server: its schema, and its way of asking Prometheus."""

import hashlib
import json
import math
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from jsonschema import Draft7Validator

from stream.metrics.dashboards import build
from tests.support.processes import ROOT
from tests.support.requirements import needs

SCHEMA_SOURCE = ROOT / "tests" / "dashboards" / "grafana_schema"


@cache
def _built():
    return build()


def dashboards():
    """Fresh copies, by the name after "gridrisk-"."""
    found = [json.loads(text) for name, text in _built().items() if name.endswith(".json")]
    return {board["uid"].removeprefix("gridrisk-"): board for board in found}


def panels(board):
    return [panel for panel in board["panels"] if panel["type"] != "row"]


def panel(board, title):
    [found] = [each for each in panels(board) if each["title"] == title]
    return found


def interpolate(text, **variables):
    """Fills in a query as Grafana does. It knows only the formats that the mixin may use."""

    def escaped(match):
        # escapeRegex of @grafana/data
        return re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", variables[match[1]])

    text = re.sub(r"\$(__\w+)", lambda match: variables[match[1].lstrip("_")], text)
    return re.sub(r"\$\{(\w+):regex\}", escaped, text)


class View:
    """A dashboard open on a time range, with some variables chosen."""

    def __init__(self, prometheus, board, start_s, end_s, step_s, **chosen):
        self.prometheus, self.board = prometheus, board
        self._span = {"start": start_s, "end": end_s}
        self._step_s = step_s
        spans = {"range": f"{math.ceil(end_s - start_s)}s", "rate_interval": "1m"}
        self.variables, self.options = spans | chosen, {}
        for variable in board["templating"]["list"]:
            if variable["type"] == "query":
                query = interpolate(variable["query"], **self.variables)
                series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", query).groups()
                found = prometheus.ask(f"label/{label}/values", **{"match[]": series}, **self._span)
                assert found, f"no values for {query}"
                self.options[variable["name"]] = found
                self.variables.setdefault(variable["name"], found[0])

    def ask(self, target):
        """(labels, values) for each series that has a number."""
        expr = interpolate(target["expr"], **self.variables)
        if target["instant"]:
            now = self.prometheus.query(expr, time=self._span["end"])
            found = [(labels, [value]) for labels, value in now]
        else:
            result = self.prometheus.ask("query_range", query=expr, step=self._step_s, **self._span)
            found = [(s["metric"], [float(v) for _, v in s["values"]]) for s in result["result"]]
        return [(labels, values) for labels, values in found if any(map(math.isfinite, values))]

    def empty_queries(self):
        return [
            (each["title"], target["refId"])
            for each in panels(self.board)
            for target in each["targets"]
            if not self.ask(target)
        ]

    def stat(self, title):
        """The number, or the words that it is mapped to."""
        shown = panel(self.board, title)
        [(_, [value])] = self.ask(shown["targets"][0])
        mappings = shown["fieldConfig"]["defaults"].get("mappings")
        return mappings[0]["options"][f"{value:g}"]["text"] if mappings else value

    def table(self, title):
        """The rows by their headings, joined on the labels that all the queries share."""
        shown = panel(self.board, title)
        parts = [
            [labels | {f"Value #{target['refId']}": value} for labels, [value] in self.ask(target)]
            for target in shown["targets"]
        ]
        shared = sorted(set.intersection(*(set(part[0]) for part in parts if part)))
        rows = {}
        for part in parts:
            keys = [tuple(row[label] for label in shared) for row in part]
            assert len(set(keys)) == len(keys), f"{title} would repeat a row"
            for key, row in zip(keys, part, strict=True):
                rows.setdefault(key, {}).update(row)
        headings = {
            override["matcher"]["options"]: setting["value"]
            for override in shown["fieldConfig"]["overrides"]
            for setting in override["properties"]
            if setting["id"] == "displayName"
        }
        [order] = shown["transformations"][1]["options"]["sort"]
        ordered = sorted(rows.values(), key=lambda row: row[order["field"]], reverse=order["desc"])
        return [{heading: row.get(name) for name, heading in headings.items()} for row in ordered]


def schema_faults(board):
    """Where a dashboard departs from the types of @grafana/schema."""
    checks = [("dashboard", board)]
    for each in panels(board):
        config = each["fieldConfig"]
        custom = config["defaults"].get("custom", {})
        checks.append((each["type"], {"options": each["options"], "custom": custom}))
        for override in config["overrides"]:
            changes = {setting["id"]: setting["value"] for setting in override["properties"]}
            own = {k.removeprefix("custom."): v for k, v in changes.items() if "." in k}
            checks.append(("field", {k: v for k, v in changes.items() if "." not in k}))
            checks.append((each["type"], {"options": each["options"], "custom": custom | own}))
    parts = _schema()["properties"]
    return [
        f"{kind} {error.json_path}: {error.message[-200:]}"
        for kind, value in checks
        for error in Draft7Validator(parts[kind]).iter_errors(value)
    ]


@cache
def _schema():
    sources = b"".join(path.read_bytes() for path in sorted(SCHEMA_SOURCE.iterdir()))
    cached = ROOT / ".cache" / f"grafana-{hashlib.sha256(sources).hexdigest()[:12]}.json"
    if not cached.exists():
        needs(shutil.which("npm"), "Grafana's schema is generated with npm")
        cached.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cached.parent) as folder:
            shutil.copytree(SCHEMA_SOURCE, folder, dirs_exist_ok=True)
            for command in (
                "npm install --ignore-scripts --no-package-lock --no-audit --no-fund",
                "node_modules/.bin/ts-json-schema-generator --path schema.ts --type Parts "
                "--tsconfig tsconfig.json --expose none --no-top-ref --out schema.json",
            ):
                subprocess.run(command.split(), cwd=folder, check=True, timeout=120)
            Path(folder, "schema.json").rename(cached)
    return json.loads(cached.read_text(encoding="utf-8"))
