"""The HTTP server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from riskcore.errors import InputError, Problem
from stream.runtime.service import Service
from stream.web import advice, events, openapi  # noqa: F401 (openapi imports every route)
from stream.web.access import guard_reads
from stream.web.common import SERVICE, add_freshness_headers, json_errors
from stream.web.jobs import add_jobs
from stream.web.page.routes import add_page
from stream.web.routing import ROUTES


def build_app(service: Service) -> web.Application:
    app = web.Application(
        middlewares=[json_errors, guard_reads],
        handler_args={"auto_decompress": False},  # read_body unpacks, and notices a cut-off body
    )
    app[SERVICE] = service
    app.on_response_prepare.append(add_freshness_headers)
    app.cleanup_ctx.append(advice.keep_advice)
    app.add_routes(web.route(each.method.upper(), each.path, each.handler) for each in ROUTES)
    events.add_clock_holds(app)
    add_jobs(app)
    add_page(app)
    return app


@asynccontextmanager
async def serving(service: Service) -> AsyncIterator[str]:
    """Serves the routes while the block runs, and yields their URL."""
    host, port = service.settings.server.host, service.settings.server.port
    runner = web.AppRunner(build_app(service), access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            message = f"Cannot listen on {host}:{port}: {error.strerror}"
            raise InputError(Problem(message, "Choose another --port or --host")) from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
