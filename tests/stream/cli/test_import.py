"""The commands import and init, and GeoJSON from replay and from the server."""

import json
from urllib.request import ProxyHandler, build_opener

import jsonschema
import pytest
from typer.testing import CliRunner

from riskcore import InputError
from riskcore.network.writer import write_folder
from stream.cli import app
from stream.web.openapi import describe_api
from tests.support.browser import Served
from tests.support.monitors import feed, service_of, weather
from tests.support.processes import run_gridrisk


def invoke(*args):
    return CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)


def test_import_writes_a_network_and_replaces_one_only_when_asked(tmp_path):
    model, out = tmp_path / "master.dss", tmp_path / "out"
    model.write_text("new circuit.c bus1=s\nnew line.a s a\nnew load.p bus1=a kw=12\n")
    write_folder(out, {"nodes.csv": "id,x,y\nold,1,2\n", "mine.txt": "kept"})
    command = "import", "opendss", model, "--out", out, "--format", "json", "--head-breakers"
    with pytest.raises(InputError, match="--force"):
        invoke(*command)
    done = run_gridrisk(*command, "--force", "--kw-per-customer", 3)
    result = json.loads(done.stdout)
    assert (result["devices"], result["customers"], result["average_kw"]) == (2, 4, 12)
    assert "assumed: Lengths with no unit are taken as kft" in done.stderr
    assert {path.stem for path in out.iterdir()} == {
        "devices",
        "loads",
        "sources",
        "settings",
        "mine",
    }
    with pytest.raises(InputError, match="not a folder"):
        write_folder(model, {}, overwrite=True)


def test_init_gives_a_clean_network_whose_risk_exports_as_geojson(tmp_path):
    assert invoke("init", tmp_path).exit_code == 0
    assert service_of(tmp_path).monitor.network.warnings == []
    (tmp_path / "nodes.csv").write_text("id,lon,lat\na1,7.1,48.1\na2,7.2,48.3\nb1,0,0\n")
    command = "replay", tmp_path, tmp_path / "events.jsonl", "--format", "geojson"
    with pytest.raises(InputError, match="Give --at"):
        invoke(*command)
    done = invoke(*command, "--at", "2025-07-15T14:00:00Z", "--strict")
    features = {feature["id"]: feature for feature in json.loads(done.stdout)["features"]}
    assert set(features) == {"B1", "L1", "F1", "T1", "S1", "L2", "B2", "C1"}
    line = {"type": "LineString", "coordinates": [[7.1, 48.1], [7.2, 48.3]]}
    assert features["L1"]["geometry"] == line
    assert features["F1"]["geometry"] == {"type": "Point", "coordinates": [7.2, 48.3]}
    assert features["C1"]["geometry"] is None
    assert features["T1"]["properties"]["causes_overload"] > 0


def test_the_route_gives_the_risk_rows_as_described():
    service = service_of(server={"clock": "event", "port": 0})
    feed(service, weather(0, wind_ms=30), at=0)
    fetch = build_opener(ProxyHandler({})).open
    with Served(service) as served:
        with fetch(f"{served.url}/api/v1/risk.geojson?limit=3") as answer:
            assert answer.headers["Content-Type"] == "application/geo+json"
            collection = json.load(answer)
        with fetch(f"{served.url}/api/v1/risk?limit=3") as answer:
            rows = json.load(answer)
    jsonschema.validate(collection, describe_api()["components"]["schemas"]["RiskMap"])
    found = [(feature["id"], feature["properties"]["risk"]) for feature in collection["features"]]
    assert found == [(row["device"], row["risk"]) for row in rows]
    assert len(found) == 3
