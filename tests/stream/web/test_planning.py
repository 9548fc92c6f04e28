"""The planning routes, and the OpenAPI description held to real answers."""

import asyncio
import csv
import json
import pickle
import re

import pytest
from aiohttp.test_utils import TestClient, TestServer, make_mocked_request
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from riskcore import read_network
from riskcore.planning import compute_indices
from stream.web import planning_studies as studies
from stream.web.jobs_child import outcome
from stream.web.openapi import describe_api
from stream.web.planning import served_network
from stream.web.server import build_app
from tests.support.monitors import TWO_FEEDERS, encoded, feed, loading, service_of, weather
from tests.support.processes import ROOT

EXAMPLES = ROOT / "riskcore" / "examples"
DAY = "2030-01-01"


def records(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def tables(folder=TWO_FEEDERS):
    return {name: records(folder / f"{name}.csv") for name in ("devices", "loads", "sources")}


def closed(schema):
    """The schema, refusing any field that it does not describe."""
    if isinstance(schema, dict):
        inner = {key: closed(value) for key, value in schema.items()}
        return inner | {"additionalProperties": False} if "properties" in schema else inner
    return list(map(closed, schema)) if isinstance(schema, list) else schema


def conform(value, content):
    schema = content["application/json"]["schema"] | {"components": describe_api()["components"]}
    Draft202012Validator(closed(schema)).validate(value)


def exchange(service, *requests, headers=None):
    """Each request's status and JSON, which must be as described. A body makes it a POST."""

    async def ask(client, path, body=None):
        method = "get" if body is None else "post"
        data = body if body is None or isinstance(body, bytes) else json.dumps(body)
        response = await client.request(method, path, data=data, headers=headers)
        template = re.sub(r"(?<=/devices/).*", "{id}", path.partition("?")[0])
        operation = describe_api()["paths"][template][method]
        content = operation["responses"][str(response.status)]["content"]
        assert response.content_type in content
        if response.content_type != "application/json":
            return response.status, None
        conform(await response.json(), content)
        if response.ok and isinstance(body, dict):
            conform(body, operation["requestBody"]["content"])
        return response.status, await response.json()

    async def ask_all():
        async with TestClient(TestServer(build_app(service), host="127.0.0.1")) as client:
            return [await ask(client, *request) for request in requests]

    return asyncio.run(ask_all())


def test_the_description_is_valid_and_has_every_public_route():
    ((_, description),) = exchange(service_of(), ["/api/v1/openapi.json"])
    validate(description)
    described = {(m.upper(), path) for path, item in description["paths"].items() for m in item}
    documented = re.findall(r"^\| `(GET|POST) ([^`?]+)", (ROOT / "docs/api.md").read_text(), re.M)
    served = {(r.method, r.resource.canonical) for r in build_app(service_of()).router.routes()}
    public = {
        (method, path)
        for method, path in served
        if method != "HEAD" and path != "/" and not path.startswith("/page/")
    }
    assert described == set(documented) == public


def test_the_description_keeps_the_names_that_generated_clients_use():
    description = describe_api()
    operations = [each for item in description["paths"].values() for each in item.values()]
    assert {each["operationId"] for each in operations} >= {
        *("risk", "risk_geojson", "alerts", "device", "status", "events", "outlook", "what_if"),
        *("openapi", "metrics", "healthz", "readyz", "plan_indices", "plan_compare"),
        *("plan_suggest", "plan_estimate", "plan_coefficients"),
    }
    schemas = description["components"]["schemas"]
    assert set(schemas) >= {
        *("Error", "Problem", "Health", "RiskRow", "RiskMap", "Device", "Alert", "Status"),
        *("Receipt", "Outlook", "WhatIf", "WhatIfRequest", "Indices", "Comparison", "Suggestions"),
        *("Estimate", "Coefficients", "Tables", "IndicesRequest", "CompareRequest"),
        *("SuggestRequest", "EstimateRequest", "CoefficientsRequest"),
    }
    for name in ("RiskRow", "Device", "Alert"):
        fields = schemas[name]["properties"]
        assert fields["time"] == {"type": "string", "format": "date-time"}
        assert "transformer" in fields["kind"]["enum"]
        assert (fields["level"]["type"], "critical" in fields["level"]["enum"]) == ("string", True)
    assert not re.search(r">>>|mypy|type checker|TypedDict|riskcore|stream[._]", str(description))


def test_live_answers_are_as_described():
    service = service_of()
    assert exchange(service, ["/api/v1/status"])[0][1]["time"] is None
    feed(service, weather(0, wind_ms=35), loading(0, "T11", 1.5), at=0)
    feed(service, at=1000)
    expected = {
        **dict.fromkeys(["/api/v1/alerts", "/api/v1/risk", "/api/v1/status", "/metrics"], 200),
        **dict.fromkeys(["/api/v1/devices/T11", "/api/v1/devices/C11", "/api/v1/devices/TIE"], 200),
        **{"/healthz": 200, "/readyz": 200, "/api/v1/devices/x": 404, "/api/v1/risk?limit=x": 400},
    }
    events = [["/api/v1/events", body] for body in (encoded([loading(1000, "T11", 1)])[0], b"{")]
    answers = exchange(service, *([path] for path in expected), *events)
    assert [status for status, _ in answers] == [*expected.values(), 200, 400]
    assert {alert["type"] for alert in answers[0][1]} == {"risk", "overload"}


def test_each_study_answers_as_described():
    after = tables()
    after["devices"][4]["automated"] = True
    county = {
        "feeders": records(EXAMPLES / "coefficients/county.csv"),
        "projects": records(EXAMPLES / "coefficients/county-projects.csv"),
    }
    costs = [{"action": "automate", "cost": 2, "device": "K11"}]
    answers = exchange(
        service_of(),
        ["/api/v1/plan/indices", {"date": DAY}],
        ["/api/v1/plan/compare", {"date": DAY, "after": after}],
        ["/api/v1/plan/suggest", {"date": DAY, "costs": costs}],
        ["/api/v1/plan/estimate", {"feeders": records(EXAMPLES / "estimate/three-feeders.csv")}],
        ["/api/v1/plan/coefficients", county],
        ["/api/v1/plan/compare", {"after": after | {"loads": [{"id": "P"}]}}],
    )
    assert [status for status, _ in answers] == [200] * 5 + [422]
    indices, compared, suggested, estimated, by_terms, _ = (body for _, body in answers)
    assert indices["loads"] == compute_indices(read_network(TWO_FEEDERS), date=DAY)["loads"]
    (project,) = suggested["projects"]
    assert compared["system"]["change"]["saidi_h"] == pytest.approx(-project["saidi_saved_h"])
    assert [row["feeder"] for row in estimated["feeders"]] == ["F1", "F2", "F3"]
    assert len(by_terms["projects"]) == len({row["id"] for row in county["projects"]})


def in_process(study, body):
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    return outcome(study, (data, read_network(TWO_FEEDERS)))


def test_sent_tables_and_settings_give_the_published_figures():
    network = tables(EXAMPLES / "rbts-bus2") | {"settings": {"restoration": {"transfer_h": 1}}}
    system = in_process(studies.indices, {"network": network})[1]["system"]
    assert (system["saidi_h"], system["ens_kwh"]) == pytest.approx((3.61, 37746), rel=1e-3)
    assert in_process(studies.indices, b"")[0] == 200


@pytest.mark.parametrize(
    ("body", "status", "place"),
    [
        (b"{", 400, ("", None, "")),
        (b'{"date": "\xff"}', 400, ("", None, "")),
        ({"netwrok": {}}, 400, ("", None, "")),
        ({"network": "demo"}, 400, ("", None, "network")),
        ({"costs": "costs.csv"}, 400, ("", None, "costs")),
        ({"costs": [{str(n): 1} for n in range(101)]}, 400, ("", None, "")),
        ({"top": -1}, 400, ("", None, "top")),
        ({"date": "soon"}, 422, ("", None, "date")),
        ({"costs": [{"action": "automate", "cost": -1}]}, 422, ("costs", 1, "cost")),
        (
            {"network": tables() | {"sources": [{"id": "S", "node": "nowhere"}]}},
            422,
            ("network.sources", 1, "node"),
        ),
        (
            {"network": tables() | {"settings": {"restoration": {"transfer_h": -1}}}},
            422,
            ("network.settings", None, "restoration.transfer_h"),
        ),
    ],
)
def test_bad_input_comes_back_as_data(body, status, place):
    found, answer = in_process(studies.suggest, body)
    problem = answer["problems"][0]
    assert (found, (problem["file"], problem["row"], problem["field"])) == (status, place)


@pytest.mark.parametrize(
    ("server", "headers", "status"),
    [
        ({"token": "made-up"}, {}, 401),
        ({"token": "made-up"}, {"Authorization": "Bearer other"}, 401),
        ({}, {"Origin": "https://site.example"}, 403),
    ],
)
def test_studies_want_access(server, headers, status):
    requests = [[path, b""] for path in describe_api()["paths"] if "/plan/" in path]
    answers = exchange(service_of(server=server), *requests, headers=headers)
    assert [found for found, _ in answers] == [status] * 5


def test_a_job_is_not_sent_the_token():
    app = build_app(service_of(server={"token": "made-up"}))
    assert b"made-up" not in pickle.dumps(served_network(make_mocked_request("POST", "/", app=app)))
