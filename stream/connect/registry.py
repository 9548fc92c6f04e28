"""From a source topic's bytes to a document, with Avro's schemas from a Schema Registry.

No error from here holds the password or the registry's reply.
"""

import asyncio
import base64
import math
import ssl
import time
from contextlib import suppress
from typing import NamedTuple, Self, TypeVar
from urllib.parse import quote

import aiohttp
import msgspec

from riskcore.errors import InputError, Problem
from stream.connect.avro import AvroReader
from stream.events.envelopes import FRAME_BYTES, check_size, read_json, schema_id, starts_as_json
from stream.events.validation import Rejected, shown
from stream.settings import Kafka

_TIMEOUT_S = 10.0
_MOST_REPLY_BYTES = 1 << 20
_MOST_REFERENCES = 100
_MOST_KEPT = 1000  # of schemas, and of refused ids
_REFUSED_FOR_S = 60.0
_URL = "kafka.schema_registry_url"

Value = TypeVar("Value")


class RegistryUnavailable(ConnectionError):
    """The message may be good, but its schema cannot be had now. It must be tried again."""


class _Reference(msgspec.Struct, frozen=True):
    """Another schema, whose types this one names."""

    subject: str
    version: int


class _Schema(msgspec.Struct, rename="camel"):
    """The registry's answer."""

    schema: str
    schema_type: str | None = None  # Avro, if it is not stated
    references: list[_Reference] | None = None


class _Error(msgspec.Struct):
    """The registry's answer when it refuses."""

    error_code: int


class _Refusal(NamedTuple):
    """Why an id's messages are rejected, until the registry is asked again."""

    code: str
    reason: str
    until_s: float  # in monotonic time


class Unwrapper:
    """Removes the framing and the envelope of messages. It asks for each schema once."""

    def __init__(self, settings: Kafka) -> None:
        self._url = (settings.schema_registry_url or "").rstrip("/")
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if password := settings.schema_registry_password:
            login = f"{settings.schema_registry_username or ''}:{password.get_secret_value()}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        self._trusted = self._url.startswith("https") and _trusted(settings.tls_ca_file)
        self._readers: dict[int, AvroReader | None] = {}  # None for a JSON schema
        self._refused: dict[int, _Refusal] = {}
        self._asking = asyncio.Lock()

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_TIMEOUT_S))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def document(self, value: bytes) -> object:
        """Raises `Rejected` for a bad message, and `RegistryUnavailable` for one to try again."""
        check_size(value)
        number = schema_id(value)
        if number is None:
            return read_json(value)
        body = value[FRAME_BYTES:]
        if number not in self._readers:
            if starts_as_json(body):
                with suppress(Rejected):  # Avro can start with the same byte
                    return read_json(body)
            if not self._url:
                return _without_registry(body)
            await self._learn(number)
        reader = self._readers[number]
        return reader.read(body) if reader else read_json(body)

    async def _learn(self, number: int) -> None:
        async with self._asking:
            if number in self._readers:
                return
            refusal = self._refused.get(number, _Refusal("", "", -math.inf))
            if time.monotonic() >= refusal.until_s:
                try:
                    return _keep(self._readers, number, await self._reader(number))
                except Rejected as fault:
                    reason = f"schema id {number}: {fault.reason}"
                    refusal = _Refusal(fault.code, reason, time.monotonic() + _REFUSED_FOR_S)
                    _keep(self._refused, number, refusal)
            raise Rejected(refusal.code, refusal.reason)

    async def _reader(self, number: int) -> AvroReader | None:
        if number >= 1 << 31:
            raise Rejected("bad_json", "no registry gives such an id; check the sender")
        schema = await self._fetch(f"schemas/ids/{number}")
        if schema.schema_type == "JSON":
            return None
        if schema.schema_type not in (None, "AVRO"):
            reason = f"its type is {shown(schema.schema_type)}; send Avro or JSON"
            raise Rejected("bad_json", reason)
        return AvroReader(await self._with_references(schema, set()))

    async def _with_references(self, schema: _Schema, seen: set[_Reference]) -> list[str]:
        texts = []
        for reference in schema.references or ():
            if reference not in seen:
                seen.add(reference)
                if len(seen) > _MOST_REFERENCES:
                    reason = f"it refers to over {_MOST_REFERENCES} schemas; use fewer"
                    raise Rejected("too_large", reason)
                subject = quote(reference.subject, safe="")
                path = f"subjects/{subject}/versions/{reference.version}?deleted=true"
                texts += await self._with_references(await self._fetch(path), seen)
        return [*texts, schema.schema]

    async def _fetch(self, path: str) -> _Schema:
        status, reply = await self._get(path)
        with suppress(msgspec.MsgspecError, ValueError, RecursionError):
            if status == 200:
                return msgspec.json.decode(reply, type=_Schema)
            # A plain 404 is a wrong URL, or a proxy without its registry, and not a wrong id.
            if status == 404 and msgspec.json.decode(reply, type=_Error).error_code // 100 == 404:
                reason = f"the registry has no such schema; check that the sender uses {_URL}"
                raise Rejected("bad_json", reason)
        if status in (401, 403):
            mend = "check kafka.schema_registry_username and kafka.schema_registry_password"
            raise RegistryUnavailable(f"{_URL} answered {status}; {mend}")
        raise RegistryUnavailable(f"{_URL} answered {status} and gave no schema; check it")

    async def _get(self, path: str) -> tuple[int, bytes]:
        reply = b""
        try:
            async with self._session.get(
                f"{self._url}/{path}",
                headers=self._headers,
                ssl=self._trusted or True,
                allow_redirects=False,
            ) as answer:
                async for part in answer.content.iter_chunked(1 << 16):
                    reply += part
                    if len(reply) > _MOST_REPLY_BYTES:
                        if answer.status == 200 and reply.startswith(b"{"):
                            raise Rejected("too_large", "the schema is over 1 MiB; shorten it")
                        break
                return answer.status, reply
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise RegistryUnavailable(f"cannot reach {_URL} ({type(error).__name__})") from None


def _without_registry(body: bytes) -> object:
    if starts_as_json(body):
        return read_json(body)  # raises, with the fault of the JSON
    reason = f"Schema Registry framing around something other than JSON; for Avro, set {_URL}"
    raise Rejected("bad_json", reason)


def _keep(kept: dict[int, Value], number: int, value: Value) -> None:
    if number not in kept and len(kept) >= _MOST_KEPT:
        del kept[next(iter(kept))]
    kept[number] = value


def _trusted(ca_file: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context()
    try:
        if ca_file:
            context.load_verify_locations(ca_file)
    except OSError as error:
        message, mend = f"Cannot load it: {error.strerror}", "Check the path, and that it is PEM"
        raise InputError(Problem(message, mend, field="kafka.tls_ca_file")) from None
    return context
