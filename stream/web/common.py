"""What all routes use."""

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from stream.engine.view import View
from stream.runtime.service import Service
from stream.web.answers import Error

SERVICE = web.AppKey("service", Service)


def json_response(body: object, status: int = 200) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(body), status=status, content_type="application/json"
    )


def scoring_view(request: web.Request) -> View:
    """The monitor's view. While a worker is catching up, the request is refused instead."""
    service = request.app[SERVICE]
    if not service.consumer.complete:
        reason = f"there are no results yet: {service.consumer.not_ready}"
        raise web.HTTPServiceUnavailable(text=reason, headers={"Retry-After": "1"})
    return service.view


async def add_freshness_headers(request: web.Request, response: web.StreamResponse) -> None:
    """Every answer says whether it covers the whole network, and whether it may be stale."""
    service = request.app[SERVICE]
    consumer = service.consumer
    held = f"{len(consumer.partitions)}/{consumer.partition_count}"
    response.headers["Gridrisk-Share"] = "whole" if consumer.is_whole else held
    response.headers["Gridrisk-Stale"] = "true" if service.not_ready else "false"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-store")


@web.middleware
async def json_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPError as error:
        response = json_response(Error(error=error.text or error.reason), error.status)
        for header in ("Allow", "WWW-Authenticate", "Retry-After"):
            if header in error.headers:
                response.headers[header] = error.headers[header]
        return response
