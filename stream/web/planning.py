"""Routes that run planning studies."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePath
from typing import get_type_hints

from aiohttp import web

from riskcore.network.model import Network
from riskcore.settings import Settings
from stream.web import planning_studies as studies
from stream.web.access import require_study_access
from stream.web.common import SERVICE
from stream.web.jobs import JOB_ERRORS, JOBS
from stream.web.routing import Route


def served_network(request: web.Request) -> Network:
    """A copy of the network for a job, without cached tables or the service's secrets and paths."""
    network = request.app[SERVICE].view.network
    settings = Settings(**{name: getattr(network.settings, name) for name in Settings.model_fields})
    warnings = [replace(warning, file=PurePath(warning.file).name) for warning in network.warnings]
    return replace(network, settings=settings, warnings=warnings)


def _declare(study: Callable[..., object], body: type, summary: str, of_network: bool) -> None:
    name, answer = study.__name__, get_type_hints(study)["return"]

    @Route(f"/api/v1/plan/{name}", summary, answer, JOB_ERRORS, body=body, name=f"plan_{name}")
    async def run(request: web.Request) -> web.StreamResponse:
        require_study_access(request)
        given = [served_network(request)] if of_network else []
        return await request.app[JOBS].answer(request, study, *given)


_declare(studies.indices, studies.IndicesRequest, "Exact yearly indices of a network", True)
_declare(studies.compare, studies.CompareRequest, "The change between two versions", True)
_declare(studies.suggest, studies.SuggestRequest, "Switch and tie projects, best first", True)
_declare(studies.estimate, studies.EstimateRequest, "Indices from feeders' totals", False)
_declare(studies.coefficients, studies.CoefficientsRequest, "Indices by coefficients", False)
