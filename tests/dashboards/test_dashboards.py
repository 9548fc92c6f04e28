"""The dashboards' JSON, without any server."""

import json
import re
from functools import reduce
from itertools import product
from operator import getitem

import pytest

from tests.support.grafana import dashboards, panel, panels, schema_faults
from tests.support.processes import ROOT

NAMES = ["overview", "feeder", "weather", "service"]


@pytest.fixture(params=NAMES)
def board(request):
    return dashboards()[request.param]


def test_it_fits_grafanas_schema(board):
    assert schema_faults(board) == []


@pytest.mark.parametrize(
    ("title", "path", "value"),
    [
        (None, ["schemaVersion"], "39"),
        (None, ["templating", "list", 1, "type"], "qurey"),
        (None, ["links", 0, "keepTimes"], True),
        ("Data", ["gridPos", "w"], "24"),
        ("Data", ["fieldConfig", "defaults", "thresholds", "mode"], "relative"),
        ("Data", ["options", "colorMode"], "backdrop"),
        ("Risk by area", ["fieldConfig", "defaults", "custom", "drawStyle"], "lines"),
        ("Feeders", ["fieldConfig", "overrides", 0, "properties", 0, "id"], "custom.colour"),
        ("Alerts by feeder", ["options", "rowHeight"], "tall"),
    ],
)
def test_the_schema_catches_a_planted_fault(title, path, value):
    board = dashboards()["overview"]
    reduce(getitem, path[:-1], panel(board, title) if title else board)[path[-1]] = value
    assert schema_faults(board)


def test_panels_fill_the_grid_under_the_banner(board):
    places = [each["gridPos"] for each in board["panels"]]
    cells = [
        cell
        for at in places
        for cell in product(range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"]))
    ]
    assert sorted(cells) == list(product(range(24), range(places[-1]["y"] + places[-1]["h"])))
    assert (board["panels"][0]["title"], places[0]["w"]) == ("Data", 24)


def test_panels_explain_themselves_and_show_no_old_value_as_the_present(board):
    for each in panels(board):
        assert each["description"], each["title"]
        defaults = each["fieldConfig"]["defaults"]
        assert each["type"] == "table" or defaults.keys() & {"unit", "mappings"}, each["title"]
        for target in each["targets"]:
            assert target["instant"] == (each["type"] in ("stat", "table")), each["title"]


def test_it_links_to_the_others_and_encodes_names(board):
    linked = {link["url"].removeprefix("/d/") for link in board["links"]}
    assert linked | {board["uid"]} == {f"gridrisk-{name}" for name in NAMES}
    for url in re.findall(r'"url": "([^"]*)"', json.dumps(board)):
        for reference in re.findall(r"\$\{(.*?)\}", url):
            assert re.fullmatch(r"__url_time_range|.*:(percentencode|queryparam)", reference)


def test_workers_are_combined_as_the_metrics_page_says(board):
    wanted = {}
    for row in (ROOT / "docs" / "metrics.md").read_text().splitlines():
        if match := re.fullmatch(r"\| (.*?) \|.*\| (sum|max|min) \|", row):
            for name, scope in product(
                re.findall(r"`([*\w]+)", match[1]), ("network", "area", "feeder")
            ):
                wanted[name.replace("*", scope)] = match[2]
    queries = " ".join(target["expr"] for each in panels(board) for target in each["targets"])
    used = re.findall(r"(sum|max|min|avg)(?: by \([^)]*\) )?\(gridrisk_(\w+)", queries)
    used = [(how, name) for how, name in used if name in wanted]
    assert used
    assert used == [(wanted[name], name) for _, name in used]
    assert ":gridrisk_" not in queries, "recording rules have no back-filled history"
