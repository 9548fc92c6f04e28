"""Routes that read risk."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import msgspec
from aiohttp import web

from riskcore.arrays import Flags
from riskcore.geojson import MEDIA_TYPE, feature_collection
from riskcore.rows import RiskRow
from stream.engine.alerts.rows import Alert
from stream.engine.view import View
from stream.views.device import Device, describe_device
from stream.web.answers import RiskMap
from stream.web.common import json_response, scoring_view
from stream.web.routing import Route, Text, WholeNumber

_LIMIT = WholeNumber("limit", "The most rows; 0 for all", default=0, least=0, most=1_000_000_000)
_QUERY = _LIMIT, Text("feeder", "Only this feeder's rows")
_ERRORS = 400, 404, 503
_ALERTS_PER_BLOCK = 2000


def _selection(request: web.Request) -> tuple[View, int | None, Flags | None]:
    limit, view = _LIMIT.read(request) or None, scoring_view(request)
    feeders, name = view.network.feeders, request.query.get("feeder")
    if name is not None and name not in feeders.names:
        raise web.HTTPNotFound(text=f"there is no feeder {name!r}")
    return view, limit, None if name is None else feeders.codes == feeders.names.index(name)


@Route("/api/v1/risk", "Risk rows, highest first", list[RiskRow], _ERRORS, _QUERY)
async def risk(request: web.Request) -> web.StreamResponse:
    view, limit, among = _selection(request)
    return await _stream(request, _json_list(view.row_blocks(view.ranked(limit, among))))


@Route(
    "/api/v1/risk.geojson", "Risk rows as GeoJSON", RiskMap, _ERRORS, _QUERY, media_type=MEDIA_TYPE
)
async def risk_geojson(request: web.Request) -> web.StreamResponse:
    view, limit, among = _selection(request)
    pieces = feature_collection(view.network, view.row_blocks(view.ranked(limit, among)))
    return await _stream(request, map(str.encode, pieces), MEDIA_TYPE)


@Route("/api/v1/alerts", "Open alerts, worst first", list[Alert], _ERRORS, _QUERY)
async def alerts(request: web.Request) -> web.StreamResponse:
    view, limit, among = _selection(request)
    rows = view.open_alerts(limit, among).rows()
    blocks = iter(lambda: list(islice(rows, _ALERTS_PER_BLOCK)), [])
    return await _stream(request, _json_list(blocks))


@Route("/api/v1/devices/{id:.+}", "One device's risk and outage", Device, (404, 421, 503))
async def device(request: web.Request) -> web.Response:
    view, name = scoring_view(request), request.match_info["id"]
    row = view.network.device_index.get(name)
    if row is None:
        raise web.HTTPNotFound(text=f"there is no device {name!r}")
    if not view.owned[row]:
        raise web.HTTPMisdirectedRequest(text=f"another worker scores {name!r}")
    return json_response(describe_device(view, row))


def _json_list(blocks: Iterable[Sequence[object]]) -> Iterator[bytes]:
    yield b"["
    for number, rows in enumerate(blocks):
        yield b"," * bool(number) + msgspec.json.encode(rows)[1:-1]
    yield b"]"


async def _stream(
    request: web.Request, pieces: Iterable[bytes], media_type: str = "application/json"
) -> web.StreamResponse:
    """Writes one piece at a time, so that other work goes on."""
    response = web.StreamResponse(headers={"Content-Type": media_type})
    with suppress(ConnectionError):
        await response.prepare(request)
        for piece in pieces:
            await response.write(piece)
            await asyncio.sleep(0)
        await response.write_eof()
    return response
