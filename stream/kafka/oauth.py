"""Tokens for SASL/OAUTHBEARER. No error from here holds a secret, a token or a server's reply."""

import asyncio
import base64
import re
import ssl
import time
from functools import cache
from pathlib import Path
from urllib.parse import quote_plus

import aiohttp
import msgspec
from aiokafka.abc import AbstractTokenProvider

from stream.settings import Kafka

_TIMEOUT_S = 10
# A token that has been revoked is tried for no longer than this.
_LONGEST_KEPT_S = 300.0


class TokenError(ConnectionError):
    """No token can be had now. aiokafka treats this like any other failed connection."""


class _Grant(msgspec.Struct):
    """A token server's answer (RFC 6749, section 5.1)."""

    access_token: str
    expires_in: float = 60.0


class _TokenFile(AbstractTokenProvider):  # type: ignore[misc]
    """Reads the file for each connection, so that another program can renew the token."""

    def __init__(self, path: str) -> None:
        self._path = Path(path)

    async def token(self) -> str:
        return self._read()

    def _read(self) -> str:
        try:
            text = self._path.read_text("utf-8-sig", errors="replace")
        except OSError as error:
            raise TokenError(f"cannot read kafka.oauth_token_file: {error.strerror}") from None
        return _checked(text.strip(), "kafka.oauth_token_file")


class _ClientCredentials(AbstractTokenProvider):  # type: ignore[misc]
    """Asks a token server (RFC 6749, section 4.4), and keeps a token for most of its life."""

    def __init__(self, settings: Kafka) -> None:
        self._settings = settings
        self._token, self._renew_at_s = "", 0.0
        self._renewing: asyncio.Future[None] | None = None

    async def token(self) -> str:
        if time.monotonic() >= self._renew_at_s:
            # Clients that connect together share one request, which outlives any that give up.
            if not self._renewing or self._renewing.done():
                self._renewing = asyncio.ensure_future(self._renew())
                self._renewing.add_done_callback(lambda task: task.cancelled() or task.exception())
            await asyncio.shield(self._renewing)
        return self._token

    async def _renew(self) -> None:
        asked_at_s = time.monotonic()
        try:
            grant = msgspec.json.decode(await self._ask(), type=_Grant, strict=False)
        except (msgspec.MsgspecError, ValueError):
            raise TokenError("kafka.oauth_token_url gave no access_token") from None
        self._token = _checked(grant.access_token, "The answer of kafka.oauth_token_url")
        self._renew_at_s = asked_at_s + min(0.8 * grant.expires_in, _LONGEST_KEPT_S)

    async def _ask(self) -> bytes:
        settings = self._settings
        assert settings.oauth_token_url
        assert settings.sasl_password
        login = settings.sasl_username or "", settings.sasl_password.get_secret_value()
        basic = base64.b64encode(":".join(map(quote_plus, login)).encode()).decode()
        form = {"grant_type": "client_credentials"}
        if settings.oauth_scope:
            form["scope"] = settings.oauth_scope
        trusted = ssl.create_default_context()
        if settings.tls_ca_file:
            trusted.load_verify_locations(settings.tls_ca_file)
        try:
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_TIMEOUT_S)) as session,
                session.post(
                    settings.oauth_token_url,
                    data=form,
                    headers={"Authorization": f"Basic {basic}"},
                    ssl=trusted,
                    allow_redirects=False,
                ) as answer,
            ):
                if answer.status == 200:
                    return await answer.read()
        except (aiohttp.ClientError, OSError) as error:
            reason = type(error).__name__
            raise TokenError(f"cannot reach kafka.oauth_token_url ({reason})") from None
        raise TokenError(
            f"kafka.oauth_token_url answered {answer.status}; "
            "check it, sasl_username, sasl_password and oauth_scope"
        )


def _checked(token: str, source: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._~+/-]+=*", token):  # RFC 6750, section 2.1
        raise TokenError(f"{source} must hold one bearer token and nothing else")
    return token


@cache
def token_provider(settings: Kafka) -> AbstractTokenProvider:
    """All of a process's clients share one, and so share its token."""
    if settings.oauth_token_file:
        return _TokenFile(settings.oauth_token_file)
    return _ClientCredentials(settings)
