"""Routes that run planning studies."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from aiohttp import web

from riskcore.network.model import Network
from riskcore.settings import Settings
from stream.web import planning_studies as studies
from stream.web.access import require_study_access
from stream.web.common import SERVICE
from stream.web.jobs import JOBS

routes = web.RouteTableDef()


def served_network(request: web.Request) -> Network:
    """For a job: without cached tables, the service's secrets, or its paths."""
    network = request.app[SERVICE].view.network
    settings = Settings(**{name: getattr(network.settings, name) for name in Settings.model_fields})
    warnings = [replace(warning, file=PurePath(warning.file).name) for warning in network.warnings]
    return replace(network, settings=settings, warnings=warnings)


async def _run(request: web.Request, study: Callable[..., Any], *given: Any) -> web.StreamResponse:
    require_study_access(request)
    return await request.app[JOBS].answer(request, study, *given)


@routes.post("/api/v1/plan/indices")
async def indices(request: web.Request) -> web.StreamResponse:
    return await _run(request, studies.indices, served_network(request))


@routes.post("/api/v1/plan/compare")
async def compare(request: web.Request) -> web.StreamResponse:
    return await _run(request, studies.compare, served_network(request))


@routes.post("/api/v1/plan/suggest")
async def suggest(request: web.Request) -> web.StreamResponse:
    return await _run(request, studies.suggest, served_network(request))


@routes.post("/api/v1/plan/estimate")
async def estimate(request: web.Request) -> web.StreamResponse:
    return await _run(request, studies.estimate)


@routes.post("/api/v1/plan/coefficients")
async def coefficients(request: web.Request) -> web.StreamResponse:
    return await _run(request, studies.coefficients)
