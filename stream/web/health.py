"""Routes for supervisors and scrapers."""

import asyncio

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from stream.metrics.scrape import Scrape
from stream.runtime.status import Status, describe_service
from stream.web.answers import Health
from stream.web.common import SERVICE, json_response
from stream.web.routing import Route

_FAILING = {503: "Failing, with the reason"}


def _health(fault: str | None) -> web.Response:
    if fault:
        return json_response(Health(status="failing", reason=fault), 503)
    return json_response(Health(status="ok"))


@Route("/healthz", "Whether scoring runs", Health, failures=_FAILING)
async def healthz(request: web.Request) -> web.Response:
    return _health(request.app[SERVICE].unhealthy)


@Route("/readyz", "Whether it is current", Health, failures=_FAILING)
async def readyz(request: web.Request) -> web.Response:
    return _health(request.app[SERVICE].not_ready)


@Route("/api/v1/status", "Totals, weather and freshness", Status)
async def status(request: web.Request) -> web.Response:
    return json_response(describe_service(request.app[SERVICE]))


@Route("/metrics", "Prometheus metrics", str, media_type="text/plain")
async def metrics(request: web.Request) -> web.Response:
    body = await asyncio.to_thread(Scrape(request.app[SERVICE]).render)
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})
