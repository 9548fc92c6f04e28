"""The routes that give advice: the outlook, what-if and restoration."""

import asyncio
from collections.abc import AsyncIterator

from aiohttp import web

from stream.analysis.advice.briefing import with_doubts
from stream.analysis.advice.outlook import MOST_HOURS, Outlook, OutlookAnswer
from stream.analysis.advice.restoration import Restoration
from stream.analysis.advice.what_if import Situation, WhatIfAnswer, WhatIfRequest, answer_request
from stream.engine.view import View
from stream.web.access import require_study_access
from stream.web.common import SERVICE, json_response, scoring_view
from stream.web.jobs import JOB_ERRORS, JOBS
from stream.web.planning import served_network
from stream.web.plans import SharedPlan
from stream.web.routing import Route, WholeNumber

_HOURS = WholeNumber("hours", "How far to look ahead", default=MOST_HOURS, least=1, most=MOST_HOURS)
_TOP = WholeNumber("top", "The most devices to list", default=100, least=1, most=1000)
_ONE_AT_A_TIME = web.AppKey("outlook_lock", asyncio.Lock)
_PLAN = web.AppKey("restoration_plan", SharedPlan)


def view_with_results(request: web.Request) -> View:
    view = scoring_view(request)
    if not request.app[SERVICE].has_results:
        reason = "there are no results yet: no event has set the clock"
        raise web.HTTPServiceUnavailable(text=reason)
    return view


@Route("/api/v1/outlook", "Risk by hour, from forecasts", OutlookAnswer, (400, 503), (_HOURS, _TOP))
async def outlook(request: web.Request) -> web.Response:
    hours, top = _HOURS.read(request), _TOP.read(request)
    async with request.app[_ONE_AT_A_TIME]:
        outlook = Outlook(view_with_results(request), hours, top)
        for _ in outlook.steps():
            await asyncio.sleep(0)
        return json_response(outlook.answer())


@Route(
    "/api/v1/what-if",
    "The effect of proposed changes",
    WhatIfAnswer,
    JOB_ERRORS,
    body=WhatIfRequest,
)
async def what_if(request: web.Request) -> web.StreamResponse:
    require_study_access(request)
    situation = Situation.of(view_with_results(request), served_network(request))
    return await request.app[JOBS].answer(request, answer_request, situation)


@Route("/api/v1/faults", "Open faults, and steps that restore supply", Restoration, (503,))
async def faults(request: web.Request) -> web.Response:
    answer = await request.app[_PLAN].answer(lambda: view_with_results(request))
    return json_response(with_doubts(answer, request.app[SERVICE].findings))


async def keep_advice(app: web.Application) -> AsyncIterator[None]:
    app[_PLAN] = SharedPlan()
    app[_ONE_AT_A_TIME] = asyncio.Lock()
    refreshing = asyncio.ensure_future(app[SERVICE].keep_outlook())
    yield
    refreshing.cancel()
