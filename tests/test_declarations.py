"""A hazard or a measurement that is declared in one file appears everywhere else."""

import dataclasses
import json
import math
import re
import shutil

import pytest
from prometheus_client.parser import text_string_to_metric_families

import riskcore
from riskcore.weather import WEATHER_FIELDS
from tests.support.monitors import TWO_FEEDERS, encoded, weather
from tests.support.processes import ROOT, free_port, run_gridrisk, running_gridrisk
from tests.support.workers import Api

DRIZZLE = """
    WeatherHazard(
        name="drizzle",
        colour="#123456",
        fill="#654321",
        probability=ByClass(0, 0, 0, 0.01, 0, 0),
        duration_h=4.0,
        measurements=("rain_mm_h",),
        occurs=lambda weather, _: weather["rain_mm_h"] > 0.5,
    ),"""
SNOW = """
    Measurement(
        name="snow_cm",
        label="Snow",
        unit="cm",
        fields={"snow_cm": "Depth of snow in cm."},
        metric="snow_meters",
        metric_help="Depth of snow.",
        units_per_si=100.0,
    ),"""
RAIN = weather(0, rain_mm_h=1)
# L11 is 2.4 km of overhead line. A kilometre fails in 1% of events, and an event lasts 4 h.
HOURLY_HAZARD = 2.4 * -math.log(1 - 0.01) / 4


def source_with(folder, file, listing, declaration):
    """The environment for a copy of the source, with one more item in one list."""
    for package in ("riskcore", "stream", "dashboards"):
        shutil.copytree(ROOT / package, folder / package)
    path = folder / "riskcore" / file
    before, opening, after = path.read_text().partition(f"\n{listing} = (")
    assert opening
    path.write_text(before + opening + declaration + after)
    return {"PYTHONPATH": str(folder), "GRIDRISK_HORIZON_H": "1"}


def served(folder, env, event):
    port = free_port()
    command = "serve", TWO_FEEDERS, "--port", port, "--clock", "event"
    with running_gridrisk(*command, log=folder / "serve.log", env=env) as process:
        api = Api(port, process).wait_ready()
        assert api.post(event)[1]["accepted"] == 1
        yield api


def output(env, *command):
    done = run_gridrisk(*command, env=env)
    assert done.returncode == 0, done.stderr
    return done.stdout


def metric(api, name, **labels):
    families = text_string_to_metric_families(api.request("/metrics")[2].decode())
    samples = (each for family in families for each in family.samples if each.name == name)
    (value,) = (each.value for each in samples if labels.items() <= each.labels.items())
    return value


def legend(api, name):
    script = api.request("/page/static/declared.js")[2].decode()
    return json.loads(re.search(f"export const {name} = (.*);", script)[1])


def panels(env, folder, dashboard):
    output(env, "dashboards", "--out", folder)
    found = json.loads((folder / f"gridrisk-{dashboard}.json").read_text())["panels"]
    return {panel["title"]: panel for panel in found}


def hourly_hazard(row):
    """Undoes p = 1 - exp(-hazard), which the causes divide in proportion to their hazards."""
    return -math.log(1 - row["probability"]) * row["causes"]["drizzle"] / row["probability"]


@pytest.fixture(scope="module")
def drizzle(tmp_path_factory):
    return source_with(tmp_path_factory.mktemp("drizzle"), "hazards.py", "WEATHER_HAZARDS", DRIZZLE)


@pytest.fixture(scope="module")
def drizzle_api(tmp_path_factory, drizzle):
    yield from served(tmp_path_factory.mktemp("api"), drizzle, RAIN)


@pytest.fixture
def snow(tmp_path):
    return source_with(tmp_path, "weather.py", "MEASUREMENTS", SNOW)


@pytest.fixture
def snow_api(tmp_path, snow):
    yield from served(tmp_path, snow, weather(0, snow_cm=25))


def replayed(folder, env):
    (folder / "events.jsonl").write_bytes(b"\n".join(encoded([RAIN])))
    command = "replay", TWO_FEEDERS, folder / "events.jsonl", "--at", "2025-07-15T12:00:00Z"
    rows = output(env, *command, "--format", "json")
    return {row["device"]: row for row in json.loads(rows)}


def test_a_hazard_is_in_the_rows_of_a_replay(tmp_path, drizzle):
    rows = replayed(tmp_path, drizzle)
    assert hourly_hazard(rows["L11"]) == pytest.approx(HOURLY_HAZARD)
    assert rows["L21"]["causes"]["drizzle"] == 0  # It is in the other zone.


def test_a_hazard_has_settings(tmp_path, drizzle):
    settings = {
        "GRIDRISK_CLASSES__OVERHEAD__DRIZZLE_PROBABILITY": "0.5",
        "GRIDRISK_ENVIRONMENT__DRIZZLE_DURATION_H": "8",
    }
    row = replayed(tmp_path, drizzle | settings)["L11"]
    assert hourly_hazard(row) == pytest.approx(2.4 * math.log(2) / 8)


def test_a_hazard_is_in_the_metrics(drizzle_api):
    def probability(cause):
        return metric(drizzle_api, "gridrisk_device_probability", device="L11", cause=cause)

    causes = {cause: probability(cause) for cause in ("ageing", "drizzle")}
    row = {"probability": sum(causes.values()), "causes": causes}
    assert hourly_hazard(row) == pytest.approx(HOURLY_HAZARD)


def test_a_hazard_is_in_the_description_of_the_api(drizzle_api):
    schemas = drizzle_api.get("/api/v1/openapi.json")["components"]["schemas"]
    assert schemas["RiskRow"]["properties"]["causes"]["properties"]["drizzle"] == {"type": "number"}
    assert "drizzle" in schemas["Alert"]["properties"]["cause"]["enum"]
    feature = schemas["RiskMap"]["properties"]["features"]["items"]
    assert "causes_drizzle" in feature["properties"]["properties"]["required"]


def test_a_hazard_is_in_the_legend_of_the_page(drizzle_api):
    cause = {each["name"]: each for each in legend(drizzle_api, "CAUSES")}["drizzle"]
    assert (cause["fill"], [each["label"] for each in cause["measurements"]]) == (
        "#654321",
        ["Rain"],
    )


def test_a_hazard_has_its_colour_in_the_dashboards(tmp_path, drizzle):
    graph = panels(drizzle, tmp_path, "overview")["Expected failures by cause"]
    series = {each["matcher"]["options"]: each for each in graph["fieldConfig"]["overrides"]}
    assert series["drizzle"]["properties"][0]["value"]["fixedColor"] == "#123456"


def test_a_hazard_is_calibrated(tmp_path, drizzle):
    outage = {"type": "outage", "time": RAIN["time"] + 60, "device": "L11", "cause": "drizzle"}
    (tmp_path / "events.jsonl").write_bytes(b"\n".join(encoded([RAIN, outage, weather(86_400)])))
    command = "calibrate", TWO_FEEDERS, tmp_path / "events.jsonl", "--method", "counts"
    estimates = json.loads(output(drizzle, *command, "--format", "json"))["estimates"]
    values = {(row["kind"], row["parameter"]): row["value"] for row in estimates}
    # One failure, while the zone's 3.9 km of overhead line met one event.
    assert values["overhead", "drizzle_probability"] == pytest.approx(1 / 3.9)


def test_a_measurement_reaches_the_status_metrics_page_and_dashboards(tmp_path, snow, snow_api):
    zones = {zone["zone"]: zone for zone in snow_api.get("/api/v1/status")["weather"]}
    assert zones["north"]["snow_cm"] == 25
    assert metric(snow_api, "gridrisk_weather_snow_meters", zone="north") == 0.25
    assert "Snow" in [each["label"] for each in legend(snow_api, "QUANTITIES")]
    found = panels(snow, tmp_path / "built", "weather")
    query = "max by (zone) (gridrisk_weather_snow_meters{job=~`${job:regex}`}) * 1e2"
    assert found["Snow"]["targets"][0]["expr"].startswith(query)
    assert query in [target["expr"] for target in found["Weather zones"]["targets"]]


def test_the_public_weather_class_has_the_declared_fields():
    assert {field.name for field in dataclasses.fields(riskcore.Weather)} == set(WEATHER_FIELDS)
