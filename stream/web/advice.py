"""The outlook and what-if routes."""

import asyncio
from collections.abc import AsyncIterator

from aiohttp import web

from stream.analysis.advice.outlook import MOST_HOURS, Outlook
from stream.analysis.advice.what_if import Situation, answer_request
from stream.engine.view import View
from stream.web.access import require_study_access
from stream.web.common import SERVICE, json_response, scoring_view, whole_number
from stream.web.jobs import JOBS
from stream.web.openapi_schemas import FLAG, NUMBER, TEXT, TIME, each, list_of, record
from stream.web.planning import served_network

routes = web.RouteTableDef()

MOST_LISTED = 1000
_ONE_AT_A_TIME = web.AppKey("outlook_turn", asyncio.Lock)


def _started_view(request: web.Request) -> View:
    view = scoring_view(request)
    if not request.app[SERVICE].has_results:
        raise web.HTTPServiceUnavailable(
            text="there are no results yet: no event has set the clock"
        )
    return view


@routes.get("/api/v1/outlook")
async def outlook(request: web.Request) -> web.Response:
    hours = whole_number(request, "hours", MOST_HOURS, MOST_HOURS)
    top = whole_number(request, "top", 100, MOST_LISTED)
    if not (hours and top):
        raise web.HTTPBadRequest(text="hours and top must be at least 1")
    async with request.app[_ONE_AT_A_TIME]:
        outlook = Outlook(_started_view(request), hours, top)
        for _ in outlook.steps():
            await asyncio.sleep(0)
        study = outlook.study()
    return json_response(
        study.results | {"warnings": study.warnings, "assumptions": study.assumptions}
    )


@routes.post("/api/v1/what-if")
async def what_if(request: web.Request) -> web.StreamResponse:
    require_study_access(request)
    situation = Situation.of(_started_view(request), served_network(request))
    return await request.app[JOBS].answer(request, answer_request, situation)


async def keep_outlook(app: web.Application) -> AsyncIterator[None]:
    app[_ONE_AT_A_TIME] = asyncio.Lock()
    refreshing = asyncio.ensure_future(app[SERVICE].keep_outlook())
    yield
    refreshing.cancel()


_NOTES = each("warnings assumptions", list_of(TEXT))
_EXPECTED = each("expected_failures expected_customer_minutes", NUMBER)
_PEAK = {"peak_risk": NUMBER, "peak_time": TIME} | _EXPECTED
_DEVICE = each("device kind feeder", TEXT)
_FEEDER_CHANGE = each(
    "risk_before risk_after customer_minutes_before customer_minutes_after", NUMBER
)
_MOVE = each("close open feeder", TEXT) | {"customer_minutes_saved": NUMBER, "optimistic": FLAG}
ADVICE_SCHEMAS = {
    "Outlook": record(
        _NOTES,
        {
            "summary": record({"time": TIME, "hours": NUMBER}, _PEAK),
            "hours": list_of(
                record({"time": TIME}, each("risk unforecast_zones", NUMBER), _EXPECTED)
            ),
            "feeders": list_of(record({"feeder": TEXT}, _PEAK)),
            "devices": list_of(record(_DEVICE, _PEAK)),
            "feeder_hours": list_of(
                record({"feeder": TEXT, "time": TIME, "risk": NUMBER}, _EXPECTED)
            ),
            "device_hours": list_of(
                record({"device": TEXT, "time": TIME}, each("probability risk", NUMBER))
            ),
        },
    ),
    "WhatIfRequest": record(
        optional={"changes": list_of({"type": "object"})} | each("top feeders", {"type": "integer"})
    ),
    "WhatIf": record(
        _NOTES,
        {
            "time": TIME,
            "totals": list_of(record({"figure": TEXT}, each("before after change", NUMBER))),
            "feeders": list_of(record({"feeder": TEXT}, _FEEDER_CHANGE)),
            "devices": list_of(record(_DEVICE, each("risk_before risk_after risk_change", NUMBER))),
            "moves": list_of(record(_MOVE)),
        },
    ),
}
