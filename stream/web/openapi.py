"""The OpenAPI description of the public routes."""

from functools import cache
from typing import Any

import msgspec
from aiohttp import web

from riskcore.geojson import MEDIA_TYPE
from stream.analysis.advice.outlook import MOST_HOURS
from stream.web import planning_studies as studies
from stream.web.advice import ADVICE_SCHEMAS, MOST_LISTED
from stream.web.common import json_response
from stream.web.openapi_schemas import LIVE_SCHEMAS, STUDY_SCHEMAS, TEXT, Schema, list_of, ref
from stream.web.risk import MOST_ROWS

routes = web.RouteTableDef()

_STUDIES = {
    "indices": ("Exact yearly indices of a network", studies.IndicesRequest, "Indices"),
    "compare": ("The change between two versions", studies.CompareRequest, "Comparison"),
    "suggest": ("Switch and tie projects, best first", studies.SuggestRequest, "Suggestions"),
    "estimate": ("Indices from feeders' totals", studies.EstimateRequest, "Estimate"),
    "coefficients": ("Indices by coefficients", studies.CoefficientsRequest, "Coefficients"),
}
_ERRORS = {
    400: "The request is malformed",
    401: "The bearer token is missing or wrong",
    403: "No token is set, and the request is not a direct one from this machine",
    404: "There is no such feeder or device",
    408: "The body did not arrive in time",
    409: "This worker reads its events from Kafka",
    413: "The body is too large",
    421: "Another worker scores this device",
    422: "The input cannot be used, or the answer would be too large",
    429: "Too many studies are under way",
    500: "The study's process ended without an answer",
    503: "The server is catching up or stopping",
    504: "The study took too long",
}
_STUDY_ERRORS = 400, 401, 403, 408, 413, 422, 429, 500, 503, 504
_HEADERS = {
    "Gridrisk-Share": "`whole`, or this worker's share of the partitions, such as `3/6`",
    "Gridrisk-Stale": "`true` if live figures may be out of date",
}
_SELECTION = [
    {
        "name": "limit",
        "in": "query",
        "description": "The most rows; 0 for all",
        "schema": {"type": "integer", "minimum": 0, "maximum": MOST_ROWS, "default": 0},
    },
    {"name": "feeder", "in": "query", "description": "Only this feeder's rows", "schema": TEXT},
]
_GUARDED: list[dict[str, list[str]]] = [{"token": []}, {}]


@routes.get("/api/v1/openapi.json")
async def openapi(_: web.Request) -> web.Response:
    return json_response(describe_api())


@cache
def describe_api() -> dict[str, Any]:
    bodies, request_schemas = msgspec.json.schema_components(
        [request for _, request, _ in _STUDIES.values()], ref_template=ref("{name}")["$ref"]
    )
    paths = _live_paths()
    for (name, (summary, _, answer)), body in zip(_STUDIES.items(), bodies, strict=True):
        operation = _operation(f"plan_{name}", summary, ref(answer), *_STUDY_ERRORS)
        required = bool(request_schemas[body["$ref"].rpartition("/")[2]].get("required"))
        operation["requestBody"] = {"required": required, "content": _content(body)}
        paths[f"/api/v1/plan/{name}"] = {"post": operation | {"security": _GUARDED}}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "gridrisk",
            "version": "1",
            "description": "Live failure risk and reliability studies for distribution networks.",
        },
        "paths": paths,
        "components": {
            "schemas": LIVE_SCHEMAS | STUDY_SCHEMAS | ADVICE_SCHEMAS | request_schemas,
            "headers": {
                name: {"description": text, "schema": TEXT} for name, text in _HEADERS.items()
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _live_paths() -> dict[str, Any]:
    risk = _operation("risk", "Risk rows, highest first", list_of(ref("RiskRow")), 400, 404, 503)
    features = _operation("risk_geojson", "Risk rows as GeoJSON", ref("RiskMap"), 400, 404, 503)
    features["responses"]["200"]["content"] = _content(ref("RiskMap"), MEDIA_TYPE)
    alerts = _operation("alerts", "Open alerts, worst first", list_of(ref("Alert")), 400, 404, 503)
    device = _operation("device", "One device's risk and outage", ref("Device"), 404, 421, 503)
    device["parameters"] = [{"name": "id", "in": "path", "required": True, "schema": TEXT}]
    events = _operation("events", "Take events, as JSON Lines", ref("Receipt"), 401, 403, 409, 413)
    events["responses"]["400"] = _response("No line was usable", ref("Receipt"))
    events["requestBody"] = {"required": True, "content": _content(TEXT, "application/x-ndjson")}
    metrics = _operation("metrics", "Prometheus metrics", TEXT)
    metrics["responses"]["200"]["content"] = _content(TEXT, "text/plain")
    gets = {
        "/api/v1/risk": risk | {"parameters": _SELECTION},
        "/api/v1/risk.geojson": features | {"parameters": _SELECTION},
        "/api/v1/alerts": alerts | {"parameters": _SELECTION},
        "/api/v1/devices/{id}": device,
        "/api/v1/status": _operation("status", "Totals, weather and freshness", ref("Status")),
        "/api/v1/openapi.json": _operation("openapi", "This description", {"type": "object"}),
        "/metrics": metrics,
    }
    for name, summary in (("healthz", "Whether scoring runs"), ("readyz", "Whether it is current")):
        gets[f"/{name}"] = probe = _operation(name, summary, ref("Health"))
        probe["responses"]["503"] = _response("Failing, with the reason", ref("Health"))
    paths = {path: {"get": operation} for path, operation in gets.items()}
    outlook = _operation("outlook", "Risk by hour, from forecasts", ref("Outlook"), 400, 503)
    outlook["parameters"] = [
        {"name": name, "in": "query", "schema": {"type": "integer", "minimum": 1, "maximum": most}}
        for name, most in (("hours", MOST_HOURS), ("top", MOST_LISTED))
    ]
    what_if = _operation("what_if", "The effect of proposed changes", ref("WhatIf"), *_STUDY_ERRORS)
    what_if["requestBody"] = {"required": False, "content": _content(ref("WhatIfRequest"))}
    paths["/api/v1/outlook"] = {"get": outlook}
    paths["/api/v1/what-if"] = {"post": what_if | {"security": _GUARDED}}
    return paths | {"/api/v1/events": {"post": events | {"security": _GUARDED}}}


def _operation(name: str, summary: str, answer: Schema, *errors: int) -> dict[str, Any]:
    refusals = {str(status): _response(_ERRORS[status], ref("Error")) for status in errors}
    responses = {"200": _response(summary, answer)} | refusals
    return {"operationId": name, "summary": summary, "responses": responses}


def _response(description: str, schema: Schema) -> dict[str, Any]:
    headers = {name: {"$ref": f"#/components/headers/{name}"} for name in _HEADERS}
    return {"description": description, "headers": headers, "content": _content(schema)}


def _content(schema: Schema, media_type: str = "application/json") -> dict[str, Any]:
    return {media_type: {"schema": schema}}
