"""Who may write, or run a study."""

import hmac
import ipaddress

from aiohttp import web

from stream.settings import Server
from stream.web.common import SERVICE

_ADVICE = "set server.token and send it as a bearer token"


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
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        offered = given.strip().encode(errors="replace")
        token = settings.token.get_secret_value().encode()
        if not (hmac.compare_digest(offered, token) and scheme.lower() == "bearer"):
            raise web.HTTPUnauthorized(
                text="send the token as 'Authorization: Bearer TOKEN'",
                headers={"WWW-Authenticate": "Bearer"},
            )
    elif writes_are_closed(settings) or _is_proxied(request):
        raise web.HTTPForbidden(text=f"this server can be reached from other machines; {_ADVICE}")
    elif _is_from_another_site(request):
        raise web.HTTPForbidden(text=f"another site's page may not {action} here; {_ADVICE}")


def _is_proxied(request: web.Request) -> bool:
    return any(name in request.headers for name in ("Forwarded", "X-Forwarded-For", "X-Real-IP"))


def _is_from_another_site(request: web.Request) -> bool:
    # A site can point its own name at 127.0.0.1, so the name that was asked for counts too.
    host = request.host
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    return (
        not _is_loopback(name)
        or request.headers.get("Origin", f"http://{host}") != f"http://{host}"
        or request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
