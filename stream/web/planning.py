"""Routes that run planning studies."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePath

from aiohttp import web

from riskcore.network.model import Network
from riskcore.settings import Settings
from stream.web import planning_studies as studies
from stream.web.access import require_study_access
from stream.web.common import SERVICE
from stream.web.jobs import JOBS

routes = web.RouteTableDef()


def served_network(request: web.Request) -> Network:
    """A copy of the network for a job, without cached tables or the service's secrets and paths."""
    network = request.app[SERVICE].view.network
    settings = Settings(**{name: getattr(network.settings, name) for name in Settings.model_fields})
    warnings = [replace(warning, file=PurePath(warning.file).name) for warning in network.warnings]
    return replace(network, settings=settings, warnings=warnings)


def _add_route(study: Callable[..., object], *, of_network: bool) -> None:
    @routes.post(f"/api/v1/plan/{study.__name__}")
    async def run(request: web.Request) -> web.StreamResponse:
        require_study_access(request)
        given = [served_network(request)] if of_network else []
        return await request.app[JOBS].answer(request, study, *given)


_add_route(studies.indices, of_network=True)
_add_route(studies.compare, of_network=True)
_add_route(studies.suggest, of_network=True)
_add_route(studies.estimate, of_network=False)
_add_route(studies.coefficients, of_network=False)
