"""Routes that read risk."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import cast, get_args

import msgspec
from aiohttp import web

from riskcore.arrays import Flags
from riskcore.geojson import MEDIA_TYPE, feature_collection
from riskcore.rows import RiskRow
from stream.engine.alerts.rows import Alert
from stream.engine.view import Ranking, View
from stream.views.device import Device, describe_device
from stream.web.answers import RiskMap
from stream.web.common import json_response, scoring_view
from stream.web.routing import Route, Text, WholeNumber

_LIMIT = WholeNumber("limit", "The most rows; 0 for all", default=0, least=0, most=1_000_000_000)
_QUERY = _LIMIT, Text("feeder", "Only this feeder's rows")
_SORT = Text("sort", "risk, the default, or customer_minutes: what the rows are ranked by")
_RISK_QUERY = *_QUERY, _SORT
_ERRORS = 400, 404, 503
_ALERTS_PER_BLOCK = 2000


def _selection(request: web.Request) -> tuple[View, int | None, Flags | None]:
    limit, view = _LIMIT.read(request) or None, scoring_view(request)
    feeders, name = view.network.feeders, request.query.get("feeder")
    if name is not None and name not in feeders.names:
        raise web.HTTPNotFound(text=f"there is no feeder {name!r}")
    return view, limit, None if name is None else feeders.codes == feeders.names.index(name)


def _ranked_rows(request: web.Request) -> tuple[View, Iterator[list[RiskRow]]]:
    choices, sort = get_args(Ranking), request.query.get(_SORT.name, "risk")
    if sort not in choices:
        raise web.HTTPBadRequest(text=f"sort must be {' or '.join(choices)}")
    view, limit, among = _selection(request)
    return view, view.row_blocks(view.ranked(limit, among, cast("Ranking", sort)))


@Route("/api/v1/risk", "Risk rows, highest first", list[RiskRow], _ERRORS, _RISK_QUERY)
async def risk(request: web.Request) -> web.StreamResponse:
    return await _stream(request, _json_list(_ranked_rows(request)[1]))


@Route(
    "/api/v1/risk.geojson",
    "Risk rows as GeoJSON",
    RiskMap,
    _ERRORS,
    _RISK_QUERY,
    media_type=MEDIA_TYPE,
)
async def risk_geojson(request: web.Request) -> web.StreamResponse:
    view, blocks = _ranked_rows(request)
    pieces = feature_collection(view.network, blocks)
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
