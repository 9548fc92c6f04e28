"""Routes for supervisors and scrapers."""

import asyncio

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from stream.metrics.scrape import Scrape
from stream.runtime.status import describe_service
from stream.web.common import SERVICE, json_response

routes = web.RouteTableDef()


def _verdict(fault: str | None) -> web.Response:
    if fault:
        return json_response({"status": "failing", "reason": fault}, 503)
    return json_response({"status": "ok"})


@routes.get("/healthz")
async def healthz(request: web.Request) -> web.Response:
    return _verdict(request.app[SERVICE].unhealthy)


@routes.get("/readyz")
async def readyz(request: web.Request) -> web.Response:
    return _verdict(request.app[SERVICE].not_ready)


@routes.get("/api/v1/status")
async def status(request: web.Request) -> web.Response:
    return json_response(describe_service(request.app[SERVICE]))


@routes.get("/metrics")
async def metrics(request: web.Request) -> web.Response:
    body = await asyncio.to_thread(Scrape(request.app[SERVICE]).render)
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})
