"""Avro's bytes here are written by hand from its specification."""

import asyncio
import json
import ssl

import pytest
import trustme
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.connect import registry as module
from stream.connect.avro import AvroReader
from stream.connect.registry import RegistryUnavailable, Unwrapper
from stream.events.validation import Rejected
from stream.settings import Kafka
from tests.support.registry import Registry, enveloped, framed


def record(name="Sample", /, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def long(number):
    """Zigzag, then seven bits a byte."""
    number, encoded = (number << 1) ^ (number >> 63), b""
    while number > 127:
        number, encoded = number >> 7, encoded + bytes([number & 127 | 128])
    return encoded + bytes([number])


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


SAMPLE = record(tag="string", ts="long", value="double")
MESSAGE = bytes.fromhex("000000000706543133c09cf0e581660000000000d07140")
DOCUMENT = {"tag": "T13", "ts": 1752587700000, "value": 285.0}
POSITION = {"type": "enum", "name": "Position", "symbols": ["OPEN", "CLOSED"]}


@pytest.fixture
def registry():
    with Registry() as running:
        running.add(7, SAMPLE)
        yield running


def read(url, *messages, between=lambda: None, **keys):
    """Each message's document, or its error."""

    async def each():
        results = []
        async with Unwrapper(Kafka(schema_registry_url=url, **keys)) as unwrapper:
            for message in messages:
                try:
                    results.append(await unwrapper.document(message))
                except (Rejected, RegistryUnavailable) as error:
                    results.append(error)
                between()
        return results

    return asyncio.run(each())


def test_a_schema_is_asked_for_once_even_by_many_at_a_time(registry):
    async def together():
        async with Unwrapper(Kafka(schema_registry_url=registry.url + "/")) as unwrapper:
            return await asyncio.gather(*(unwrapper.document(MESSAGE) for _ in range(5)))

    assert asyncio.run(together()) == [DOCUMENT] * 5
    assert registry.requests == ["/schemas/ids/7"]


def test_json_needs_no_registry_but_avro_names_the_setting():
    text = json.dumps(DOCUMENT).encode()
    wrapped = text, framed(3, text), enveloped(DOCUMENT), framed(3, enveloped(DOCUMENT))
    *documents, avro, cut = read(None, *wrapped, MESSAGE, framed(3, text[:-1]))
    assert documents == [DOCUMENT] * 4
    assert "set kafka.schema_registry_url" in avro.reason
    assert cut.reason.startswith("not JSON")


def test_avro_that_looks_like_json_is_read_as_avro(registry):
    registry.add(1, record(text="string"))
    registry.add(2, record(value="int"))
    registry.add(3, {}, schemaType="JSON")
    messages = framed(1, b' {"a": "1234567"}'), framed(2, b"{"), framed(2, b"2"), framed(3, b" 2")
    expected = [{"text": '{"a": "1234567"}'}, {"value": -62}, {"value": 25}, 2]
    assert read(registry.url, *messages) == expected


@pytest.mark.parametrize(
    ("kind", "body", "value"),
    [
        (
            logical("long", "timestamp-millis"),
            long(1752587700250),
            "2025-07-15T13:55:00.250000+00:00",
        ),
        (
            logical("long", "timestamp-micros"),
            long(1752587700 * 10**6),
            "2025-07-15T13:55:00+00:00",
        ),
        (logical("long", "local-timestamp-millis"), long(1752587700000), "2025-07-15T13:55:00"),
        (logical("int", "date"), long(20284), "2025-07-15"),
        (logical("bytes", "decimal", precision=6, scale=2), b"\x04\xcf\xc7", -123.45),
        (["null", logical("bytes", "decimal", precision=6, scale=1)], b"\x02\x02\x7f", 12.7),
        (["null", "double"], b"\x00", None),
        (["null", record("Inner", on="boolean")], b"\x02\x01", {"on": True}),
        (POSITION, b"\x02", "CLOSED"),
        ({"type": "array", "items": "bytes"}, b"\x02\x04hi\x00", ["aGk="]),
    ],
)
def test_values_become_plain_json(kind, body, value):
    assert AvroReader([json.dumps(record(value=kind))]).read(body) == {"value": value}


def test_references_are_followed_from_a_record_or_a_union(registry):
    def to(*subjects):
        return [{"name": name, "subject": name, "version": 1} for name in subjects]

    registry.add("a%2Fposition", POSITION)
    registry.add("breaker", record("Breaker", position="Position"), references=to("a/position"))
    both = to("breaker", "a/position")
    registry.add(1, record(breaker="Breaker", was="Position"), references=both)
    registry.add(2, ["null", "Breaker"], references=to("breaker"))
    assert read(registry.url, framed(1, b"\x02\x00"), framed(2, b"\x02\x00")) == [
        {"breaker": {"position": "CLOSED"}, "was": "OPEN"},
        {"position": "OPEN"},
    ]


def doubling(depth):
    return record(f"R{depth}", a=doubling(depth - 1), b=f"R{depth - 1}") if depth else record("R0")


@pytest.mark.parametrize(
    ("schema", "body", "words"),
    [
        (SAMPLE, MESSAGE[5:-1], "cut short"),
        (SAMPLE, MESSAGE[5:] + b"\0", "longer than its schema"),
        (SAMPLE, long(2**40) + b"T13", "cut short"),
        (SAMPLE, long(-1) + b"T13", "the Avro"),
        ({"type": "array", "items": "int"}, long(2**60) + b"\x02", "cut short"),
        ({"type": "array", "items": "null"}, long(2**60), "take no bytes"),
        ({"type": "array", "items": record(a="null")}, long(2**60), "take no bytes"),
        (doubling(50), b"", "take no bytes"),
        (record(next=["null", "Sample"]), b"\x02" * 500_000, "nested too deeply"),
        (POSITION, long(2), "does not fit"),
        (logical("long", "timestamp-millis"), long(2**62), "does not fit"),
        (record(value="Unknown"), b"", "not valid"),
        (record(value="int") | {"doc": "x" * 2**20}, b"\0", "schema is over 1 MiB"),
        ("bytes", long(2**20) + bytes(2**20), "message is over 1 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_avro_is_rejected_and_the_next_message_is_read(registry, schema, body, words):
    registry.add(1, schema)
    fault, following = read(registry.url, framed(1, body), MESSAGE)
    assert words in fault.reason
    assert following == DOCUMENT


def test_a_recursive_schema_is_read():
    reader = AvroReader([json.dumps(record(next=["null", "Sample"]))])
    assert reader.read(b"\x02\x00") == {"next": {"next": None}}


RICH = record(
    time=["null", logical("long", "timestamp-millis")],
    values={"type": "map", "values": [POSITION, logical("bytes", "decimal", precision=9)]},
)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([0, 0, 1, 2, 2, 4, 65, 255]), max_size=12).map(bytes))
def test_any_bytes_give_json_or_a_rejection(body):
    try:
        document = AvroReader([json.dumps(RICH)]).read(body)
    except Rejected:
        return
    assert json.loads(json.dumps(document)) == document


def test_an_unknown_id_and_protobuf_are_rejected_and_asked_for_again_only_later(
    registry, monkeypatch
):
    registry.add(9, "", schemaType="PROTOBUF")
    faults = read(registry.url, *[framed(8, b"\x02"), framed(9, b"\0\x08\x01")] * 3)
    assert "schema id 8: the registry has no such schema" in faults[-2].reason
    assert "'PROTOBUF'; send Avro or JSON" in faults[-1].reason
    assert len(registry.requests) == 2

    monkeypatch.setattr(module, "_REFUSED_FOR_S", 0.0)
    _, later = read(registry.url, *[framed(8, b"\x02")] * 2, between=lambda: registry.add(8, "int"))
    assert later == 1


@pytest.mark.parametrize(
    "fault",
    [
        (500, {"error_code": 50001}),
        (429, b""),
        (403, {"error_code": 40301}),
        (404, {"error_code": 404}),
        (404, b"<html>No route</html>"),
        (200, b"<html>Sign in</html>"),
        (302, b""),
    ],
)
def test_a_registrys_fault_is_never_the_messages(registry, fault):
    registry.fault = fault
    mend = lambda: setattr(registry, "fault", None)  # noqa: E731
    first, second = read(registry.url, MESSAGE, MESSAGE, between=mend)
    assert isinstance(first, RegistryUnavailable)
    assert second == DOCUMENT


def test_a_registry_that_is_silent_or_gone_is_unavailable(monkeypatch):
    monkeypatch.setattr(module, "_TIMEOUT_S", 0.05)
    silent = Registry()  # it listens, but does not answer
    assert "TimeoutError" in str(read(silent.url, MESSAGE)[0])
    silent.server_close()
    assert isinstance(read(silent.url, MESSAGE)[0], RegistryUnavailable)


def test_it_logs_in_over_tls_and_keeps_the_password_secret(tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trust = {"tls": True, "tls_ca_file": str(tmp_path / "ca.pem")}
    login = {"schema_registry_username": "me", "schema_registry_password": "s3cret:é"}
    with Registry("me:s3cret:é", tls) as registry:
        registry.add(7, SAMPLE)
        assert read(registry.url, MESSAGE, **login, **trust) == [DOCUMENT]
        assert "Certificate" in str(read(registry.url, MESSAGE, **login)[0])
        registry.login = "me:changed"
        [refused] = read(registry.url, MESSAGE, **login, **trust)
    assert isinstance(refused, RegistryUnavailable)
    assert "schema_registry_password" in str(refused)
    assert "s3cret" not in str(refused)
