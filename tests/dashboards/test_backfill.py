"""A replay, through promtool, into the dashboards' own queries."""

import json

import pytest

from riskcore.times import parse_time
from tests.support.grafana import View, dashboards
from tests.support.monitors import NOON_S, TWO_FEEDERS, weather
from tests.support.processes import run_gridrisk
from tests.support.prometheus import running_prometheus, tool

PEAK_S = parse_time("2020-08-04T17:35:00Z", "UTC")


def test_isaias_shows_in_the_dashboards(shared_data, tmp_path):
    network = shared_data / "networks" / "rbts-bus6"
    storm = shared_data / "events" / "isaias-rbts-bus6.jsonl"
    period = "--since", "2020-08-04T14:00:00Z", "--until", "2020-08-04T19:00:00Z"
    done = run_gridrisk("replay", network, storm, *period, "--openmetrics", tmp_path / "storm.om")
    assert done.returncode == 0, done.stderr
    blocks = "openmetrics", tmp_path / "storm.om", tmp_path / "data"
    tool("promtool", "tsdb", "create-blocks-from", *blocks)

    with running_prometheus(tmp_path, {}) as prometheus:

        def view(name, end_s=PEAK_S, **chosen):
            return View(prometheus, dashboards()[name], PEAK_S - 3 * 3600, end_s, 60, **chosen)

        overview = view("overview")
        assert overview.stat("Data") == "Replayed history"
        top = overview.table("Riskiest devices")[0]
        assert (top["Device"], top["Cause"]) == ("L35", "storm")
        assert top["Risk"] == pytest.approx(0.012307, rel=5e-5)
        feeder = view("feeder", feeder=top["Feeder"], device="L35")
        assert feeder.stat("Risk") == top["Risk"]
        for each in (overview, feeder, view("weather")):
            assert all(title.startswith("Outlook") for title, _ in each.empty_queries())
        assert view("overview", PEAK_S + 2 * 3600).stat("Data").startswith("NO DATA")


def test_a_replay_shows_a_dead_anemometer(tmp_path):
    events = [weather(0, gust_ms=30), *(weather(at, rain_mm_h=0) for at in (600, 7200))]
    (tmp_path / "e.jsonl").write_text("\n".join(map(json.dumps, events)))
    done = run_gridrisk(
        "replay", TWO_FEEDERS, tmp_path / "e.jsonl", "--openmetrics", tmp_path / "om"
    )
    assert done.returncode == 0, done.stderr
    tool(
        "promtool", "tsdb", "create-blocks-from", "openmetrics", tmp_path / "om", tmp_path / "data"
    )
    with running_prometheus(tmp_path, {}) as prometheus:

        def warnings(at):
            view = View(prometheus, dashboards()["service"], NOON_S, NOON_S + at, 60)
            return [row["Code"] for row in view.table("Findings") if row["Severity"] == 3]

        assert (warnings(4440), warnings(4560)) == ([], ["weather_unknown"])  # carried for 4500 s
