"""The page's files, and its private routes."""

import asyncio
from collections.abc import Callable
from functools import cache, lru_cache
from importlib.resources import files

from aiohttp import web

from riskcore.network.model import Network
from stream.web.common import SERVICE, json_response
from stream.web.page.legend import legend_module
from stream.web.page.network_cache import NetworkCache
from stream.web.page.snapshot import snapshot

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
_CACHE_OF = web.AppKey[Callable[[Network], NetworkCache]]("page")
_routes = web.RouteTableDef()


def add_page(app: web.Application) -> None:
    # A reloaded network replaces the old one.
    cache_of: Callable[[Network], NetworkCache] = lru_cache(1)(NetworkCache)
    app[_CACHE_OF] = cache_of
    app.add_routes(_routes)


def _cache(request: web.Request) -> NetworkCache:
    return request.app[_CACHE_OF](request.app[SERVICE].view.network)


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
    return _compressed(json_response(snapshot(request.app[SERVICE], _cache(request), *chosen)))


@_routes.get("/page/drawing")
async def drawing(request: web.Request) -> web.Response:
    network_cache, name = _cache(request), request.query.get("feeder")
    view = request.query.get("view", "auto")
    if view not in {"auto", "map", "diagram"}:
        raise web.HTTPBadRequest(text="view must be auto, map or diagram")
    if name is None and network_cache.is_large:
        raise web.HTTPBadRequest(text="this network is too large to draw whole: name a feeder")
    if name is not None and name not in network_cache.feeder_codes:
        raise web.HTTPNotFound(text=f"there is no feeder {name!r}")
    body = await network_cache.drawing(
        None if name is None else network_cache.feeder_codes[name], view
    )
    return _compressed(web.Response(body=body, content_type="application/json"))


@_routes.get("/page/search")
async def search(request: web.Request) -> web.Response:
    text = request.query.get("q", "")
    return json_response(await asyncio.to_thread(_cache(request).search, text))


@_routes.get("/page/trend")
async def trend(request: web.Request) -> web.Response:
    return _compressed(json_response(request.app[SERVICE].trend.points()))


def _compressed(response: web.Response) -> web.Response:
    response.enable_compression()
    return response
