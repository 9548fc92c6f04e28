"""Kafka clients that are set up alike and always close in bounded time."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import aiokafka.client
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    IllegalSaslStateError,
    KafkaConnectionError,
    KafkaError,
    NodeNotReadyError,
    RequestTimedOutError,
)
from aiokafka.protocol.metadata import MetadataRequest

from riskcore.errors import InputError, Problem
from stream.kafka.oauth import token_provider
from stream.settings import Kafka

REQUEST_TIMEOUT_S = 15
BATCH_BYTES = 256 << 10
_CLOSE_TIMEOUT_S = 1.0
_ATTEMPTS = 5

T = TypeVar("T")

# What a broker that is away, or refuses, can raise. TimeoutError is an OSError.
BROKER_ERRORS = (KafkaError, OSError)


class _ClientLog(logging.Handler):
    """Silences aiokafka's repeated errors, but keeps the reason for a failed connection."""

    last_refusal = ""

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("Unable connect") and isinstance(record.args, tuple):
            self.last_refusal = str(record.args[-1]) or type(record.args[-1]).__name__


_client_log = _ClientLog(logging.ERROR)
logging.getLogger("aiokafka").addHandler(_client_log)
logging.getLogger("aiokafka").propagate = False
# aiokafka has no option for this. Otherwise, a running client would make the broker create a
# deleted topic again at once, with the broker's default partitions and retention.
aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)


def _options(settings: Kafka) -> dict[str, Any]:
    options: dict[str, Any] = {
        "bootstrap_servers": [broker.strip() for broker in (settings.brokers or "").split(",")],
        "client_id": "gridrisk",
        "request_timeout_ms": REQUEST_TIMEOUT_S * 1000,
        "metadata_max_age_ms": 30_000,
        "security_protocol": "SSL" if settings.tls else "PLAINTEXT",
        "ssl_context": _tls_context(settings) if settings.tls else None,
    }
    if settings.sasl_mechanism:
        options["security_protocol"] = f"SASL_{options['security_protocol']}"
        options["sasl_mechanism"] = settings.sasl_mechanism
    if settings.sasl_mechanism == "OAUTHBEARER":
        options["sasl_oauth_token_provider"] = token_provider(settings)
    elif settings.sasl_password:
        options |= {
            "sasl_plain_username": settings.sasl_username,
            "sasl_plain_password": settings.sasl_password.get_secret_value(),
        }
    return options


def _tls_context(settings: Kafka) -> ssl.SSLContext:
    field, password = "kafka.tls_ca_file", settings.tls_key_password
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca_file)
        if settings.tls_cert_file:
            field = "kafka.tls_cert_file"
            # Without a password, OpenSSL would ask for one on the terminal.
            secret = password.get_secret_value() if password else ""
            context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file, secret)
    except OSError as error:
        mend = "Check the path, that it is PEM, and any key and its password"
        raise InputError(Problem(f"Cannot load it: {error.strerror}", mend, field=field)) from None
    return context


@asynccontextmanager
async def _opened(client: Any, close: Any) -> AsyncIterator[Any]:
    try:
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            await client.start()
        yield client
    finally:
        # aiokafka's stop() can hang while the broker is away, and then ignore cancellation.
        closing = asyncio.ensure_future(close())
        closing.add_done_callback(lambda task: task.cancelled() or task.exception())
        await asyncio.wait([closing], timeout=_CLOSE_TIMEOUT_S)
        asyncio.get_running_loop().call_later(4 * REQUEST_TIMEOUT_S, closing.cancel)


def open_admin(settings: Kafka) -> AbstractAsyncContextManager[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**_options(settings))
    return _opened(admin, admin.close)


def open_consumer(settings: Kafka, **options: Any) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
    defaults = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "fetch_max_wait_ms": 100,
    }
    consumer = AIOKafkaConsumer(**_options(settings) | defaults | options)
    return _opened(consumer, consumer.stop)


def open_producer(settings: Kafka) -> AbstractAsyncContextManager[AIOKafkaProducer]:
    # Not idempotent: that producer retries for ever and can wedge, and duplicates are harmless.
    compression = None if settings.compression == "none" else settings.compression
    producer = AIOKafkaProducer(
        **_options(settings), acks="all", compression_type=compression, max_batch_size=BATCH_BYTES
    )
    return _opened(producer, producer.stop)


async def from_any_broker(ask: Callable[[], Awaitable[T]]) -> T:
    """The admin client asks a broker at random, which may be the one of several that is away."""
    away = OSError, KafkaConnectionError, NodeNotReadyError, RequestTimedOutError
    for _ in range(_ATTEMPTS - 1):
        with suppress(*away):
            async with asyncio.timeout(REQUEST_TIMEOUT_S / _ATTEMPTS):
                return await ask()
    return await ask()


def describe(error: BaseException) -> str:
    if "Unable to bootstrap" in str(error) and _client_log.last_refusal:
        return _client_log.last_refusal
    return str(error) or type(error).__name__


def describe_failure(settings: Kafka, error: BaseException) -> str:
    reason = describe(error)
    # aiokafka does not read the broker's refusal of a token, and sees only what follows it.
    is_cut_off = isinstance(error, KafkaConnectionError | NodeNotReadyError | IllegalSaslStateError)
    if settings.sasl_mechanism == "OAUTHBEARER" and is_cut_off and "kafka.oauth" not in reason:
        reason += " (the broker may have refused the OAuth token)"
    return f"Kafka at {settings.brokers} failed: {reason}"


@contextmanager
def one_attempt(settings: Kafka) -> Iterator[None]:
    """For commands that end: a broker's fault becomes one message."""
    try:
        yield
    except BROKER_ERRORS as error:
        message = describe_failure(settings, error)
        mend = "Check --kafka, the [kafka] settings and that the broker is running"
        raise InputError(Problem(message, mend)) from None
