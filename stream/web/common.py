"""What the routes share."""

from typing import Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from stream.engine.view import View
from stream.runtime.service import Service

SERVICE = web.AppKey("service", Service)


def json_response(body: Any, status: int = 200) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(body), status=status, content_type="application/json"
    )


def scoring_view(request: web.Request) -> View:
    """The monitor's view, unless its numbers would be wrong for lack of events still to be read."""
    service = request.app[SERVICE]
    if not service.consumer.complete:
        reason = f"there are no results yet: {service.consumer.not_ready}"
        raise web.HTTPServiceUnavailable(text=reason, headers={"Retry-After": "1"})
    return service.view


async def add_freshness_headers(request: web.Request, response: web.StreamResponse) -> None:
    """Every answer says whether it covers the whole network, and whether it may be stale."""
    service = request.app[SERVICE]
    consumer = service.consumer
    share = f"{len(consumer.partitions)}/{consumer.partition_count}"
    response.headers["Gridrisk-Share"] = "whole" if consumer.is_whole else share
    response.headers["Gridrisk-Stale"] = "true" if service.not_ready else "false"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-store")


def whole_number(request: web.Request, name: str, default: int, most: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 12 and int(text) <= most):
        raise web.HTTPBadRequest(text=f"{name} must be a whole number from 0 to {most}")
    return int(text)


@web.middleware
async def json_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPError as error:
        response = json_response({"error": error.text}, error.status)
        for header in ("Allow", "WWW-Authenticate", "Retry-After"):
            if header in error.headers:
                response.headers[header] = error.headers[header]
        return response
