"""The page's files, and its private routes."""

import asyncio
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from aiohttp import web

from stream.web.common import SERVICE, json_response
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


@dataclass
class _Shelf:
    cached: NetworkCache | None = None


_SHELF = web.AppKey("page", _Shelf)
_routes = web.RouteTableDef()


def add_page(app: web.Application) -> None:
    app[_SHELF] = _Shelf()
    app.add_routes(_routes)


def _cache(request: web.Request) -> NetworkCache:
    shelf, network = request.app[_SHELF], request.app[SERVICE].view.network
    if shelf.cached is None or shelf.cached.network is not network:
        shelf.cached = NetworkCache(network)
    return shelf.cached


@cache
def _static_files() -> dict[str, bytes]:
    folder = files("stream.web.page") / "static"
    return {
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
    cached, name = _cache(request), request.query.get("feeder")
    view = request.query.get("view", "auto")
    if view not in {"auto", "map", "diagram"}:
        raise web.HTTPBadRequest(text="view must be auto, map or diagram")
    if name is None and cached.is_large:
        raise web.HTTPBadRequest(text="this network is too large to draw whole: name a feeder")
    if name is not None and name not in cached.feeder_codes:
        raise web.HTTPNotFound(text=f"there is no feeder {name!r}")
    body = await cached.drawing(None if name is None else cached.feeder_codes[name], view)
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
