"""The OpenAPI description, generated from the declared routes and the types of their answers."""

import re
from functools import cache
from typing import Any, get_args

import msgspec
from aiohttp import web

from riskcore.errors import Problem
from riskcore.network.kinds import KIND_NAMES
from riskcore.rows import LEVELS
from stream.web import advice, events, health, planning, risk  # noqa: F401 (they declare routes)
from stream.web import planning_studies as studies
from stream.web.access import HEALTH_PATHS
from stream.web.answers import Error
from stream.web.common import json_response
from stream.web.routing import ROUTES, Route, WholeNumber

_ERRORS = {
    400: "The request is malformed",
    401: "The bearer token is missing or wrong",
    403: "The host name is not allowed, or a write or study with no token set is not a local one",
    404: "There is no such feeder or device",
    408: "The body did not arrive in time",
    409: "This worker reads its events from Kafka",
    413: "The body is too large",
    421: "Another worker scores this device",
    422: "The input cannot be used, or the answer would be too large",
    429: "Too many studies are under way",
    500: "The study's process ended without an answer",
    503: "The server is catching up or stopping, or cannot save its state",
    504: "The study took too long",
}
_HEADERS = {
    "Gridrisk-Share": "`whole`, or how many of the partitions this worker has, such as `3/6`",
    "Gridrisk-Stale": "`true` if live figures may be out of date",
}
_TOKENS = (
    "If `server.token` is set, POST routes require it. If `server.read_token` is set, every route "
    "except /healthz and /readyz requires one of the two tokens."
)
_TEXT = {"type": "string"}


@Route("/api/v1/openapi.json", "This description", dict)
async def openapi(_: web.Request) -> web.Response:
    return json_response(describe_api())


@cache
def describe_api() -> dict[str, Any]:
    schemas, components = _schemas()
    paths: dict[str, dict[str, object]] = {}
    for route in ROUTES:
        path = re.sub(r":[^}]*", "", route.path)
        paths.setdefault(path, {})[route.method] = _operation(route, schemas)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "gridrisk",
            "version": "1",
            "description": "Live failure risk and reliability studies for distribution networks.",
        },
        "paths": paths,
        "components": {
            "schemas": components,
            "headers": {name: {"description": t, "schema": _TEXT} for name, t in _HEADERS.items()},
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer", "description": _TOKENS}
            },
        },
    }


def _schemas() -> tuple[dict[object, object], dict[str, object]]:
    """The schema of each type that a route names, and the components that they refer to.

    The types of their parts are written in place, so that those classes' names stay private.
    """
    types: list[Any] = [Error, Problem, studies.Tables]
    for route in ROUTES:
        types += route.answer, *get_args(route.answer), route.body
    schemas, found = msgspec.json.schema_components(types, ref_template="{name}")
    names = {
        schema["$ref"]: kind.__name__.removesuffix("Answer")
        for kind, schema in zip(types, schemas, strict=True)
        if "$ref" in schema
    }
    for key, schema in found.items():
        del schema["title"]
        if "description" in schema:  # the later paragraphs of a docstring are for programmers
            schema["description"] = schema["description"].partition("\n\n")[0]
        if {"device", "kind"} <= schema["properties"].keys():
            schema["properties"]["kind"]["enum"] = list(KIND_NAMES)
        if names.get(key) == "Alert":  # an open alert is never normal
            schema["properties"]["level"]["enum"] = list(LEVELS[1:])
        if names.get(key) == "Problem":  # an answer has even the fields that have defaults
            schema.update(required=list(schema["properties"]), description="A fault in the input.")

    def resolved(part: Any) -> object:
        if not isinstance(part, dict):
            return list(map(resolved, part)) if isinstance(part, list) else part
        if part.get("$ref") in names:
            return part | {"$ref": f"#/components/schemas/{names[part['$ref']]}"}
        part = found.get(part.get("$ref", ""), {}) | part
        inner = {key: resolved(value) for key, value in part.items() if key != "$ref"}
        # Client generators need a type beside an enum.
        return _TEXT | inner if isinstance(part.get("enum", [0])[0], str) else inner

    components = {name: resolved({"title": name} | found[key]) for key, name in names.items()}
    return dict(zip(types, map(resolved, schemas), strict=True)), components


def _operation(route: Route, schemas: dict[object, object]) -> dict[str, object]:
    def response(description: str, kind: object) -> object:
        media_type = "application/json" if kind is Error else route.media_type
        headers = {name: {"$ref": f"#/components/headers/{name}"} for name in _HEADERS}
        content = {media_type: {"schema": schemas[kind]}}
        return {"description": description, "headers": headers, "content": content}

    answers = {200: route.summary, **route.failures}
    responses = {str(status): response(text, route.answer) for status, text in answers.items()}
    errors = sorted({*route.errors, *(() if route.path in HEALTH_PATHS else (401, 403))})
    responses |= {str(status): response(_ERRORS[status], Error) for status in errors}
    operation: dict[str, object] = {"operationId": route.name, "summary": route.summary}
    if parameters := _parameters(route):
        operation["parameters"] = parameters
    if route.body is not None:
        media_type = "application/x-ndjson" if route.body is str else "application/json"
        fields = getattr(msgspec.inspect.type_info(route.body), "fields", ())
        required = route.body is str or any(field.required for field in fields)
        content = {media_type: {"schema": schemas[route.body]}}
        operation["requestBody"] = {"required": required, "content": content}
    if 401 in errors:
        operation["security"] = [{"token": []}, {}]
    return operation | {"responses": responses}


def _parameters(route: Route) -> list[object]:
    found: list[object] = [
        {"name": name, "in": "path", "required": True, "schema": _TEXT}
        for name in re.findall(r"{(\w+)", route.path)
    ]
    for each in route.query:
        schema: object = _TEXT
        if isinstance(each, WholeNumber):
            limits = {"minimum": each.least, "maximum": each.most, "default": each.default}
            schema = {"type": "integer", **limits}
        place = {"name": each.name, "in": "query"}
        found.append({**place, "description": each.description, "schema": schema})
    return found
