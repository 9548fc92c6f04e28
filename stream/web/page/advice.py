"""The page's private routes for advice. Each may take seconds, so none is part of a poll."""

import asyncio
from typing import Literal

import msgspec
import numpy as np
from aiohttp import web

from riskcore.times import format_time
from stream.analysis.advice.restoration import Circumstances, advise
from stream.analysis.advice.what_if import Situation
from stream.engine.view import View
from stream.web.access import require_study_access
from stream.web.advice import view_with_results
from stream.web.bodies import read_body
from stream.web.common import json_response
from stream.web.jobs import JOBS
from stream.web.page.condition import after_steps, condition_codes
from stream.web.page.marks import QUIET, RESTORED, device_marks, node_marks
from stream.web.page.network_cache import cache_of
from stream.web.page.relief_job import answer_reliefs
from stream.web.page.turns import Turns
from stream.web.planning import served_network

TURNS = web.AppKey("page_turns", Turns)
_MOST_PLAYED_BYTES = 1 << 20
routes = web.RouteTableDef()


class Played(msgspec.Struct, forbid_unknown_fields=True):
    """The first steps of a plan, the device that it takes as failed, and the feeder to draw."""

    steps: list[tuple[Literal["open", "close"], str]]
    failing: str | None = None
    feeder: str | None = None


def _device(view: View, name: str) -> int:
    if (device := view.network.device_index.get(name)) is None:
        raise web.HTTPNotFound(text=f"there is no device {name!r}")
    return device


@routes.get("/page/failure")
async def failure(request: web.Request) -> web.Response:
    """The steps that would restore supply if a device failed now."""
    async with request.app[TURNS].take(request):
        view = view_with_results(request)
        failing = _device(view, request.query.get("device", ""))
        time, circumstances = format_time(view.now_s), Circumstances.of(view, failing)
        return json_response({"time": time, **await asyncio.to_thread(advise, circumstances)})


@routes.post("/page/relief")
async def relief(request: web.Request) -> web.StreamResponse:
    require_study_access(request)
    view, name = view_with_results(request), request.query.get("device", "")
    if not view.scored[device := _device(view, name)]:
        raise web.HTTPConflict(text=f"{name!r} is not scored")
    situation, (row,) = Situation.of(view, served_network(request)), view.rows(np.array([device]))
    return await request.app[JOBS].answer(request, answer_reliefs, situation, row)


@routes.post("/page/played")
async def played(request: web.Request) -> web.Response:
    """The drawing's marks after some steps. It shows supply only, since no risk is worked out."""
    body = await read_body(request, _MOST_PLAYED_BYTES)
    async with request.app[TURNS].take(request):
        try:
            asked = msgspec.json.decode(body, type=Played)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        view, cache = view_with_results(request), cache_of(request)
        scene, now_s = cache.scene(cache.drawable_feeder(asked.feeder)), view.now_s
        steps = [(_device(view, name), action == "close") for action, name in asked.steps]
        failing = None if asked.failing is None else _device(view, asked.failing)
        before = Circumstances.of(view, failing).interruption

        def marks() -> dict[str, bytes]:
            after = after_steps(before, steps, now_s)
            is_back = np.where(before.node_live[scene.nodes], 0, RESTORED)
            return {
                "devices": device_marks(after, condition_codes(after), scene, QUIET),
                "nodes": node_marks(after, scene, is_back),
            }

        return json_response(await asyncio.to_thread(marks))
