import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskcore import read_network
from stream.events import decoder
from stream.events.envelopes import read_json, unwrap_events
from stream.events.validation import Rejected
from tests.support.registry import enveloped, framed

TIME_S = 1752587700
READING = {"time": TIME_S, "device": "T13", "load_ratio": 1.25}
TEXT = json.dumps(READING).encode()


def logical(name, kind="int64", **more):
    return {"type": kind, "name": f"org.apache.kafka.connect.data.{name}", "version": 1, **more}


def struct(**fields):
    return {"type": "struct", "fields": [each | {"field": name} for name, each in fields.items()]}


TIMESTAMP, CENTS = logical("Timestamp"), logical("Decimal", "bytes", parameters={"scale": "2"})
TYPED = struct(time=TIMESTAMP, device={"type": "string"}, load_ratio=CENTS)
WRAPPED = {
    "no schema": enveloped(READING),
    "plain schema": enveloped(READING, struct(time={"type": "int64"})),
    "text": enveloped(TEXT.decode(), {"type": "string"}),
    "logical": enveloped(READING | {"time": TIME_S * 1000, "load_ratio": "fQ=="}, TYPED),  # 125
    "numeric decimal": enveloped(READING | {"time": TIME_S * 1000}, TYPED),
    "byte order mark": b"\xef\xbb\xbf" + enveloped(READING),
    "framed": framed(2**31 - 1, TEXT),
    "both": framed(1, enveloped(READING)),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_a_wrapped_reading_takes_the_fast_path(name, two_feeders, monkeypatch):
    monkeypatch.delattr(decoder, "validate")
    events, faults = unwrap_events([TEXT, WRAPPED[name]])
    readings = decoder.Decoder(read_network(two_feeders)).decode(events, "loading").readings
    assert not faults
    assert (list(readings.time_s), list(readings.load_ratio)) == ([TIME_S] * 2, [1.25] * 2)


@pytest.mark.parametrize(
    "document",
    [
        READING | {"schema": None, "payload": READING | {"load_ratio": 0}},
        READING | {"payload": "text"},
        {"schema": "v2", "payload": READING},
        {"payload": READING},
        ["schema", "payload"],
    ],
)
def test_fields_with_the_same_names_are_no_envelope(document):
    message = json.dumps(document).encode()
    assert unwrap_events([message]) == ([message], {})
    assert read_json(message) == document


def test_logical_types_are_found_at_any_depth():
    rows = {"type": "array", "items": struct(at=TIMESTAMP, day=logical("Date", "int32"))}
    schema = struct(rows=rows, values={"type": "map", "values": CENTS}, none=struct(at=TIMESTAMP))
    payload = {"rows": [{"at": 1500, "day": 31}, {"at": None}], "values": {"a": "z8c="}}
    assert read_json(enveloped(payload | {"none": None}, schema)) == {
        "rows": [{"at": "1970-01-01T00:00:01.500000+00:00", "day": "1970-02-01"}, {"at": None}],
        "values": {"a": -123.45},  # 0xcfc7 is -12345
        "none": None,
    }


def test_not_a_number_does_not_become_a_missing_value():
    [event], _ = unwrap_events([enveloped({"time": TIME_S, "wind_ms": math.nan})])
    assert math.isnan(json.loads(event)["wind_ms"])


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (framed(7, b"\x06T13"), "`gridrisk connect`"),
        (enveloped(None), "payload is null"),
        (enveloped("I/O Timeout"), "not JSON"),
        (enveloped(READING | {"time": "noon"}, TYPED), "'time' is 'noon'"),
        (enveloped(READING | {"time": True}, TYPED), "'time' is True"),
        (enveloped(READING | {"load_ratio": "1.25"}, TYPED), "'load_ratio' is '1.25'"),
        (enveloped(READING, struct(time=logical("Decimal"))), "not Kafka Connect's"),
        (b'{"schema":null,"payload":' + b"[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_wrapping_costs_only_its_message(message, words):
    events, faults = unwrap_events([enveloped(READING), message])
    assert events == [TEXT, message]
    assert list(faults) == [1]
    assert words in faults[1].reason


JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["fQ==", "", "struct", "{}"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["time", "load_ratio", "type", "fields"]), inner)
    ),
    max_leaves=5,
)


@given(JSON, JSON | st.just(TYPED) | JSON.map(lambda name: TYPED | {"fields": [name, TIMESTAMP]}))
def test_the_worker_and_connect_open_any_envelope_alike(payload, schema):
    message = enveloped(payload, schema)
    [event], faults = unwrap_events([message])
    try:
        document = read_json(message)
    except Rejected:
        assert faults
    else:
        assert json.dumps(json.loads(event)) == json.dumps(document)
