"""Asking a weather service for JSON. No error from here holds a URL, which may hold a key."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from importlib.metadata import version
from urllib.parse import urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp
import msgspec

from riskcore.times import DAY_S, HOUR_S

TIMEOUT_S = 20.0
LARGEST_REPLY_BYTES = 8 << 20
_MOST_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)
# A longer max-age than this is a proxy's mistake, and would silence the feed.
_LONGEST_CACHED_S = 3 * HOUR_S
_WAIT_IF_LIMITED_S = 600.0
_CHECK_URL = "Check the feed's url."
_MENDS = {
    400: _CHECK_URL,
    401: "Check the feed's url and api_key.",
    403: "Check the feed's url, and give it a contact.",
    404: "Check the feed's url, and that the service covers the network's coordinates.",
    407: "Check the user and password in HTTPS_PROXY.",
    429: "Raise the feed's interval_s.",
}


class PollError(Exception):
    """Why some weather could not be had. `wait_s` is how long the service wants no request."""

    def __init__(self, reason: str, mend: str = "", wait_s: float = 0.0, status: int = 0) -> None:
        super().__init__(reason)
        self.mend, self.wait_s, self.status = mend, wait_s, status


class Client:
    """Asks one service, and keeps each reply for as long as the service allows."""

    def __init__(self, base_url: str, clock: Callable[[], float]) -> None:
        self.base_url, self.contact = base_url, ""
        self._clock = clock
        self._cached: dict[str, tuple[object, float]] = {}  # and until when
        self._session: aiohttp.ClientSession | None = None

    async def close(self) -> None:
        if session := self._session:
            self._session = None
            await session.close()

    async def get(self, path: str) -> object:
        """The parsed reply, or None for "no content"."""
        now_s = self._clock()
        self._cached = {key: kept for key, kept in self._cached.items() if kept[1] > now_s}
        if path in self._cached:
            return self._cached[path][0]
        try:
            body, fresh_s = await self._fetch(self.base_url + path)
        except TimeoutError:
            raise PollError(f"it did not answer within {TIMEOUT_S:g} s") from None
        except aiohttp.ClientPayloadError:
            raise PollError("its reply was cut short") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            mend = "Check the feed's url, the firewall and HTTPS_PROXY."
            raise PollError(f"it cannot be reached ({type(error).__name__})", mend) from None
        try:
            document = None if body is None else msgspec.json.decode(body)
        except (msgspec.DecodeError, ValueError, RecursionError):
            mend = "Check the feed's url, and any proxy."
            raise PollError("its reply is not whole JSON", mend) from None
        self._cached[path] = document, now_s + min(fresh_s, _LONGEST_CACHED_S)
        return document

    async def _fetch(self, url: str) -> tuple[bytes | None, float]:
        self._session = self._session or aiohttp.ClientSession(
            cookie_jar=aiohttp.DummyCookieJar(), timeout=aiohttp.ClientTimeout(TIMEOUT_S)
        )
        agent = f"gridrisk/{version('gridrisk')}" + (f" ({self.contact})" if self.contact else "")
        headers = {"User-Agent": agent, "Accept": "application/geo+json, application/json"}
        for _ in range(_MOST_REDIRECTS + 1):
            async with self._session.get(
                url, headers=headers, allow_redirects=False, proxy=_proxy_for(url)
            ) as reply:
                if reply.status not in _REDIRECTS:
                    return await _body(reply), _fresh_s(reply)
                url = urljoin(url, reply.headers.get("Location", ""))
            if urlsplit(url.lower())[:2] != urlsplit(self.base_url.lower())[:2]:
                raise PollError("it redirects to another host", _CHECK_URL)
        raise PollError("it redirects again and again", _CHECK_URL)


def _proxy_for(url: str) -> str | None:
    """aiohttp's own `trust_env` would also send the passwords in .netrc."""
    parts = urlsplit(url)
    proxy = None if proxy_bypass(parts.netloc) else getproxies().get(parts.scheme)
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy


async def _body(reply: aiohttp.ClientResponse) -> bytes | None:
    if (status := reply.status) == 204:
        return None
    if status != 200:
        raise PollError(f"it answered {status}", _MENDS.get(status, ""), _wait_s(reply), status)
    body = bytearray()
    async for chunk in reply.content.iter_chunked(1 << 16):
        body += chunk
        if len(body) > LARGEST_REPLY_BYTES:
            raise PollError(f"its reply is over {LARGEST_REPLY_BYTES >> 20} MiB", _CHECK_URL)
    return bytes(body)


def _wait_s(reply: aiohttp.ClientResponse) -> float:
    """Retry-After holds seconds or a date (RFC 9110, section 10.2.3)."""
    stated = reply.headers.get("Retry-After", "").strip()
    if re.fullmatch("[0-9]+", stated):
        return min(float(stated), DAY_S)
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(stated):
            return min(max(mktime_tz(date) - time.time(), 1.0), DAY_S)
    return _WAIT_IF_LIMITED_S if reply.status == 429 else 0.0


def _fresh_s(reply: aiohttp.ClientResponse) -> float:
    control = ",".join(reply.headers.getall("Cache-Control", ())).lower()
    most_s = re.search(r"\bmax-age=\"?([0-9]{1,10})", control)
    age_s = re.match("[0-9]{1,10}", reply.headers.get("Age", ""))
    if not most_s or re.search("no-cache|no-store", control):
        return 0.0
    return float(most_s[1]) - float(age_s[0] if age_s else 0)
