"""Routes that read risk."""

import numpy as np
from aiohttp import web

from stream.web.common import SERVICE, json_response, whole_number

routes = web.RouteTableDef()

DEFAULT_ROWS = 100
MOST_ROWS = 10_000_000


@routes.get("/api/v1/risk")
async def risk(request: web.Request) -> web.Response:
    limit = whole_number(request, "limit", DEFAULT_ROWS, MOST_ROWS)
    return json_response(request.app[SERVICE].monitor.ranking(limit or None))


@routes.get("/api/v1/devices/{id:.+}")
async def device(request: web.Request) -> web.Response:
    monitor, name = request.app[SERVICE].monitor, request.match_info["id"]
    row = monitor.network.device_index.get(name)
    if row is None:
        raise web.HTTPNotFound(text=f"there is no device {name!r}")
    rows = monitor.rows(np.array([row])) if monitor.board.scored[row] else []
    return json_response({"device": name, "scored": bool(rows), **(rows[0] if rows else {})})
