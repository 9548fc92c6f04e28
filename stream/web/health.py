"""Routes for supervisors and scrapers."""

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from stream.metrics import registry_of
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


@routes.get("/metrics")
async def metrics(request: web.Request) -> web.Response:
    body = generate_latest(registry_of(request.app[SERVICE]))
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})
