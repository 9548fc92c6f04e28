"""Routes that read risk."""

import asyncio
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice

import msgspec
from aiohttp import web

from riskcore.arrays import Flags
from riskcore.geojson import MEDIA_TYPE, feature_collection
from stream.engine.view import View
from stream.views.device import describe_device
from stream.web.common import json_response, scoring_view, whole_number

routes = web.RouteTableDef()

MOST_ROWS = 1_000_000_000
_ALERTS_A_WRITE = 2000


def feeder_code(view: View, name: str) -> int:
    try:
        return view.network.feeders.names.index(name)
    except ValueError:
        raise web.HTTPNotFound(text=f"there is no feeder {name!r}") from None


def _selection(request: web.Request) -> tuple[View, int | None, Flags | None]:
    limit = whole_number(request, "limit", 0, MOST_ROWS)
    view, among = scoring_view(request), None
    if "feeder" in request.query:
        among = view.network.feeders.codes == feeder_code(view, request.query["feeder"])
    return view, limit or None, among


@routes.get("/api/v1/risk")
async def risk(request: web.Request) -> web.StreamResponse:
    view, limit, among = _selection(request)
    return await _stream(request, view.row_blocks(view.ranked(limit, among)))


@routes.get("/api/v1/risk.geojson")
async def risk_geojson(request: web.Request) -> web.StreamResponse:
    view, limit, among = _selection(request)
    pieces = feature_collection(view.network, view.row_blocks(view.ranked(limit, among)))
    response = web.StreamResponse(headers={"Content-Type": MEDIA_TYPE})
    with suppress(ConnectionError):
        await response.prepare(request)
        for piece in pieces:
            await response.write(piece.encode())
            await asyncio.sleep(0)
        await response.write_eof()
    return response


@routes.get("/api/v1/alerts")
async def alerts(request: web.Request) -> web.StreamResponse:
    view, limit, among = _selection(request)
    rows = view.open_alerts(limit, among).rows()
    return await _stream(request, iter(lambda: list(islice(rows, _ALERTS_A_WRITE)), []))


async def _stream(request: web.Request, blocks: Iterable[Sequence[object]]) -> web.StreamResponse:
    """One JSON list, written a block at a time so that other work goes on."""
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
    view, name = scoring_view(request), request.match_info["id"]
    row = view.network.device_index.get(name)
    if row is None:
        raise web.HTTPNotFound(text=f"there is no device {name!r}")
    if not view.owned[row]:
        raise web.HTTPMisdirectedRequest(text=f"another worker scores {name!r}")
    return json_response(describe_device(view, row))
