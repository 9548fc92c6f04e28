"""Routes that read risk."""

import asyncio
from contextlib import suppress

import msgspec
from aiohttp import web

from stream.details import describe_device
from stream.monitor import Monitor
from stream.web.common import json_response, scoring_monitor, whole_number

routes = web.RouteTableDef()

MOST_ROWS = 1_000_000_000


def feeder_code(monitor: Monitor, name: str) -> int:
    try:
        return monitor.network.feeders.names.index(name)
    except ValueError:
        raise web.HTTPNotFound(text=f"there is no feeder {name!r}") from None


@routes.get("/api/v1/risk")
async def risk(request: web.Request) -> web.StreamResponse:
    limit = whole_number(request, "limit", 0, MOST_ROWS)
    monitor, among = scoring_monitor(request), None
    if "feeder" in request.query:
        among = monitor.network.feeders.codes == feeder_code(monitor, request.query["feeder"])
    blocks = monitor.row_blocks(monitor.ranked(limit or None, among))

    response = web.StreamResponse(headers={"Content-Type": "application/json"})
    with suppress(ConnectionError):
        await response.prepare(request)
        await response.write(b"[")
        for number, rows in enumerate(blocks):
            await response.write(b"," * bool(number) + msgspec.json.encode(rows)[1:-1])
            await asyncio.sleep(0)
        await response.write_eof(b"]")
    return response


@routes.get("/api/v1/devices/{id:.+}")
async def device(request: web.Request) -> web.Response:
    monitor, name = scoring_monitor(request), request.match_info["id"]
    row = monitor.network.device_index.get(name)
    if row is None:
        raise web.HTTPNotFound(text=f"there is no device {name!r}")
    if not monitor.owned[row]:
        raise web.HTTPMisdirectedRequest(text=f"another worker scores {name!r}")
    return json_response(describe_device(monitor, row))
