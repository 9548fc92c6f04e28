"""Who may read, write, or run a study."""

import hmac
import ipaddress
from contextlib import suppress

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import SecretStr

from stream.settings import Server
from stream.web.common import SERVICE

_ADVICE = "set server.token and send it as a bearer token"
HEALTH_PATHS = ("/healthz", "/readyz")
# The page's own files hold no data, and the page must load before it can ask for the token.
_PAGE_FILES = ("/", "/page/static/{name}")


@web.middleware
async def guard_reads(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Every route is guarded unless it is listed here, so a new one cannot be left open."""
    settings, resource = request.app[SERVICE].settings.server, request.match_info.route.resource
    path = resource.canonical if resource else None
    if path not in HEALTH_PATHS:
        if not _is_allowed_host(_host_name(request), settings):
            reason = "this host name is not in server.allowed_hosts; add it, or use a listed name"
            raise web.HTTPForbidden(text=reason)
        if settings.read_token is not None and path not in _PAGE_FILES:
            _require_token(request, settings.read_token, settings.token)
    return await handler(request)


def writes_are_closed(settings: Server) -> bool:
    return settings.token is None and not _is_loopback(settings.host)


def require_write_access(request: web.Request) -> None:
    _require_trust(request, "write")


def require_study_access(request: web.Request) -> None:
    """A study writes nothing, but takes the processor from scoring."""
    _require_trust(request, "run studies")


def _require_trust(request: web.Request, action: str) -> None:
    settings = request.app[SERVICE].settings.server
    if settings.token is not None:
        _require_token(request, settings.token)
    elif writes_are_closed(settings) or _is_proxied(request):
        raise web.HTTPForbidden(text=f"this server can be reached from other machines; {_ADVICE}")
    elif _is_from_another_site(request):
        raise web.HTTPForbidden(text=f"another site's page may not {action} here; {_ADVICE}")


def _require_token(request: web.Request, *tokens: SecretStr | None) -> None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    offered = given.strip().encode(errors="replace")
    known = (token.get_secret_value().encode() for token in tokens if token is not None)
    if scheme.lower() != "bearer" or not any(hmac.compare_digest(offered, t) for t in known):
        raise web.HTTPUnauthorized(
            text="send the token as 'Authorization: Bearer TOKEN'",
            headers={"WWW-Authenticate": "Bearer"},
        )


def _host_name(request: web.Request) -> str:
    host = request.host
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


def _is_allowed_host(name: str, settings: Server) -> bool:
    # Another site can point only a name of its own at this server, never a bare address.
    with suppress(ValueError):
        ipaddress.ip_address(name)
        return True
    allowed = {each.lower().rstrip(".") for each in ("localhost", *settings.allowed_hosts)}
    return not settings.allowed_hosts or name.lower().rstrip(".") in allowed


def _is_proxied(request: web.Request) -> bool:
    return any(name in request.headers for name in ("Forwarded", "X-Forwarded-For", "X-Real-IP"))


def _is_from_another_site(request: web.Request) -> bool:
    # A site can point its own name at 127.0.0.1, so the name that was asked for counts too.
    host = request.host
    return (
        not _is_loopback(_host_name(request))
        or request.headers.get("Origin", f"http://{host}") != f"http://{host}"
        or request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
