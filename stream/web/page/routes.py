"""The page's files, and its private routes."""

import asyncio
from functools import cache
from importlib.resources import files

from aiohttp import web

from stream.engine.view import Ranking
from stream.web.common import SERVICE, json_response
from stream.web.page import advice
from stream.web.page.legend import legend_module
from stream.web.page.network_cache import cache_of, keep_caches
from stream.web.page.snapshot import snapshot
from stream.web.page.turns import Turns

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'; "
    "require-trusted-types-for 'script'"
)
_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_routes = web.RouteTableDef()


def add_page(app: web.Application) -> None:
    keep_caches(app)
    app[advice.TURNS] = Turns()
    app.add_routes([*_routes, *advice.routes])


@cache
def _static_files() -> dict[str, bytes]:
    folder = files("stream.web.page") / "static"
    return {"declared.js": legend_module()} | {
        file.name: file.read_bytes()
        for file in folder.iterdir()
        if file.name.rpartition(".")[2] in _MEDIA_TYPES
    }


@_routes.get("/")
@_routes.get("/page/static/{name}")
async def static(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    if name not in _static_files():
        raise web.HTTPNotFound(text=f"the page has no file {name!r}")
    return web.Response(
        body=_static_files()[name],
        content_type=_MEDIA_TYPES[name.rpartition(".")[2]],
        charset="utf-8",
        headers={"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"},
    )


@_routes.get("/page/state")
async def state(request: web.Request) -> web.Response:
    chosen = request.query.get("feeder"), request.query.get("device")
    by: Ranking = "customer_minutes" if request.query.get("sort") == "customer_minutes" else "risk"
    shown = snapshot(request.app[SERVICE], cache_of(request), *chosen, by)
    return _compressed(json_response(shown))


@_routes.get("/page/drawing")
async def drawing(request: web.Request) -> web.Response:
    network_cache, name = cache_of(request), request.query.get("feeder")
    view = request.query.get("view", "auto")
    if view not in {"auto", "map", "diagram"}:
        raise web.HTTPBadRequest(text="view must be auto, map or diagram")
    body = await network_cache.drawing(network_cache.drawable_feeder(name), view)
    return _compressed(web.Response(body=body, content_type="application/json"))


@_routes.get("/page/search")
async def search(request: web.Request) -> web.Response:
    text = request.query.get("q", "")
    return json_response(await asyncio.to_thread(cache_of(request).search, text))


@_routes.get("/page/trend")
async def trend(request: web.Request) -> web.Response:
    return _compressed(json_response(request.app[SERVICE].trend.points()))


def _compressed(response: web.Response) -> web.Response:
    response.enable_compression()
    return response
